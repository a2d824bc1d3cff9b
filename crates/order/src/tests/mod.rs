//! The clocks against random histories, and the algorithms against every interleaving of three processes.

mod clocks;
mod exclusion;
mod messages;
mod network;
mod search;
mod snapshot;
