//! The Precision Time Protocol (IEEE 1588-2008) without sockets: a two-step, end-to-end, master-only port.
//!
//! | file | job |
//! |---|---|
//! | `port` | the port's states and timers, and its answers to delay requests |
//! | `message` | the messages as bytes |
//! | `time_base` | turns a packet's timestamp into TAI |
//! | `properties` | what the port says of its clock |
//! | `bmca` | the best master clock algorithm |
//! | `management` | the answers to `pmc` |
//! | `limit` | rate limits |
//! | `unmeasured` | slaves whose delay requests get no timestamp |
//!
//! Section numbers are those of the standard.

mod bmca;
mod limit;
mod management;
pub mod message;
mod port;
mod properties;
mod settings;
mod status;
#[cfg(test)]
mod tests;
mod time_base;
mod unmeasured;

pub use port::{Destination, Port, Received, Transmit};
pub use settings::{Profile, Settings, Transport};
pub use status::{Counters, PortState, PtpStatus};
pub use time_base::{Stamp, TimeBase};
