//! Timestamps a receiver's pulse: by a PPS device, by polling its GPIO, or by a network card.

pub mod card;
pub mod pin;
pub mod polling;
pub mod pps;
