//! A GPS stratum-1 time server, and for programs on its host, time that they can reason with.
//!
//! - [`bound`] gives the time as an interval that holds the truth.
//! - [`order`] has logical clocks, ordered delivery, mutual exclusion and snapshots, for what the interval cannot decide.
//!
//! A program that wants only these builds without the daemon and its dependencies:
//!
//! ```toml
//! skytick = { version = "0.2", default-features = false }
//! ```

// Without the daemon, only part of the time types is needed.
#![cfg_attr(not(feature = "daemon"), allow(unused))]

pub mod bound;
mod clock;
pub mod order;
#[allow(unsafe_code)]
mod os;
mod time;

#[cfg(feature = "daemon")]
mod cli;
#[cfg(feature = "daemon")]
mod compat;
#[cfg(feature = "daemon")]
mod config;
#[cfg(feature = "daemon")]
mod daemon;
#[cfg(feature = "daemon")]
mod engine;
#[cfg(any(feature = "__internals", all(test, feature = "daemon")))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "daemon")]
mod gnss;
#[cfg(feature = "daemon")]
mod ntp;
#[cfg(feature = "daemon")]
mod observe;
#[cfg(feature = "daemon")]
mod protocol;
#[cfg(feature = "daemon")]
mod ptp;
#[cfg(feature = "daemon")]
mod sim;
#[cfg(feature = "daemon")]
mod source;
#[cfg(feature = "daemon")]
mod text;

#[cfg(feature = "daemon")]
pub use cli::main;
