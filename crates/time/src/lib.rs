//! A type for each kind of time, and the timescale that maps the oscillator to UTC.
//!
//! Instants are integer nanoseconds; floats hold only small differences.

mod instant;
mod interval;
mod leap;
mod span;
mod timescale;

pub use instant::{GpsTime, Raw, Tai, UnixTime};
pub use interval::{Chord, Interval, Order};
pub use leap::{Leap, LeapState};
pub use span::Span;
pub use timescale::{LeapWarning, Origin, PHI, Reading, STEPOUT, State, Timescale};

#[cfg(feature = "calendar")]
mod gps;
#[cfg(feature = "calendar")]
mod leap_table;
#[cfg(feature = "calendar")]
mod ntp;
#[cfg(feature = "calendar")]
mod utc;

#[cfg(feature = "calendar")]
pub use {
    leap_table::{Announcement, FalseLeap, LeapNews, LeapTable},
    ntp::NtpTimestamp,
    utc::UtcLabel,
};
