//! The kernel's interfaces. All `unsafe` code is here, each block with its reason.

pub mod mapping;
pub mod raw_clock;
pub mod time_namespace;

#[cfg(feature = "daemon")]
pub mod child;
#[cfg(feature = "daemon")]
pub mod clock;

#[cfg(feature = "daemon")]
pub mod files;
#[cfg(feature = "daemon")]
pub mod gpio;
#[cfg(feature = "daemon")]
pub mod holders;
#[cfg(feature = "daemon")]
pub mod inventory;
#[cfg(feature = "daemon")]
pub mod memory;
#[cfg(feature = "daemon")]
pub mod net;
#[cfg(feature = "daemon")]
pub mod pps;
#[cfg(feature = "daemon")]
pub mod random;
#[cfg(feature = "daemon")]
pub mod sandbox;
#[cfg(feature = "daemon")]
pub mod serial;
#[cfg(feature = "daemon")]
pub mod signal_mask;
#[cfg(feature = "daemon")]
pub mod steer;
#[cfg(feature = "daemon")]
pub mod sysfs;
#[cfg(feature = "daemon")]
pub mod terminal;
#[cfg(feature = "daemon")]
pub mod usb;
