//! The clocks against random histories, and the algorithms against every interleaving of three processes.
//!
//! Each process makes up to two requests or snapshots. The search looks for two holders of the lock, a deadlock and an
//! inconsistent cut.

mod clocks;
mod exclusion;
mod messages;
mod network;
mod search;
mod snapshot;
