//! A GPS stratum-1 time server, and for programs on its host, time that they can reason with.
//!
//! - [`bound`] gives the time as an interval that holds the truth.
//! - [`order`] has logical clocks, ordered delivery, mutual exclusion and snapshots, for what the interval cannot decide.
//!
//! A program that wants only these builds without the daemon and its dependencies:
//!
//! ```toml
//! skytick = { version = "0.3", default-features = false }
//! ```

#![warn(missing_docs)]

#[cfg(feature = "daemon")]
mod cli;

#[cfg(feature = "daemon")]
pub use cli::main;
#[doc(inline)]
pub use {skytick_bound as bound, skytick_order as order};
