//! The protocols that receivers speak. Bytes become vendor-neutral reports, and the set-up dialogues write commands.

mod big_endian;
mod candidates;
mod decoder;
mod diagnosis;
mod epoch;
mod flags;
mod framer;
mod interface;
mod list;
pub mod nmea;
pub mod oncore;
mod pulse_fault;
mod report;
pub mod rinex;
pub mod rtcm;
mod setup;
mod sky;
mod stream;
pub mod tsip;
pub mod ubx;

pub use decoder::Decoder;
pub use diagnosis::{Diagnosis, NoTime};
pub use epoch::LEAP_ANSWER_LIFE;
pub use flags::Flag;
pub use framer::{Framer, frames_by_name};
pub use list::PROTOCOL_NAMES;
pub use pulse_fault::PulseFault;
pub use report::{
    Antenna, Command, DateFault, Epoch, Family, Identity, Interference, Jamming, LeapCount, NextPulse, Reply,
    Report, SatelliteView,
};
pub use setup::{BITS_PER_BYTE, ReceiverKind, Setup, Starter};
pub use stream::Counters;

/// GPS began in 1980, and nanoseconds in 64 bits end in 2262.
const YEARS: std::ops::Range<i32> = 1980..2200;
const WEEKS: std::ops::Range<i32> = 0..11_400;
