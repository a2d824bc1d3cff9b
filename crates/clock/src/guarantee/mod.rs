//! The error bound. The filter gives the best guess of the time. This module says how wrong any guess can be.
//!
//! # Assumptions
//!
//! 1. **Tolerance.** The oscillator's rate is within [`TOLERANCE`] of nominal.
//! 2. **Wander.** Its rate changes by at most 0.25 ppm for each second, and 16.5 ppm in all. A step of 1.5 ppm is always
//!    allowed for (`wander`).
//! 3. **Stated errors.** The true time is within the error that a sample states. For a pulse, that is the allowance
//!    for its fixed delay. Changes of that delay under 8 us are a part of it.
//! 4. **Jitter.** The jitter is measured from the pulses. Beyond its stated error, at least one of these holds:
//!    - Neither of the last two pulses is early by more than the jitter, and one of them was not held up.
//!    - The rate has not stepped during the last five pulses, and the truth lies between their middle one and their
//!      earliest, to within the jitter.
//! 5. **Shifts.** A pulse's delay may also shift at once, by any amount. One of the levels that it has been on is
//!    right. `readings` and `small_shifts` name the cases in which a level is given up without proof. A shift in a gap
//!    of the pulses is taken as drift, if the oscillator could have made it.
//! 6. **No masking.** A fault of a sample does not cancel one of the oscillator exactly. So a pulse that comes in line
//!    hides no step of the rate, and a drifting delay of time messages hides no error of the rate.
//!
//! A second oscillator adds two more, which `holdover::second` names.
//!
//! # The argument
//!
//! - By 3 and 4, a sample gives a `Mark`: an interval that held the true time at one instant.
//! - Two marks limit the mean rate between them. By 1 and 2, that limits the rate at any other time (`rate`).
//! - Those rates carry a mark to the present. That gives `Limits`: the earliest and the latest that it can be now.
//! - The bound of a guess is its distance to the further limit. It grows as fast as the further of the rates allows.
//!   In holdover, those rates go on widening by 2.
//!
//! The limits do not use the filter's time or rate. So a filter that is misled makes the bound wider, and not wrong.
//! It has two ways in. The jitter is measured after its levels of latency are taken off, and what it doubts itself
//! is covered as further readings.
//!
//! A sample outside the limits shows that an assumption has failed:
//!
//! - A server has broken 3, or has stopped breaking it. Its earlier marks are dropped (`intervals`). The vote and the
//!   clock discipline decide whether to believe it.
//! - A single pulse was held up, or is a stray. It is left out, and the limits go on widening (`pulses`). Nothing holds
//!   a pulse up so that it comes early, so an early one is covered until the next.
//! - Several pulses that agree show a shift. Nothing tells which level is right, so both are kept as *readings*, and the
//!   bound covers them all. A shift that is too small to show among the jitter is covered at all times.
//!
//! Noise has no hard limit, so 4 fails now and then. The limits then still hold by the room that 2 leaves, unless the
//! oscillator does its worst in the same seconds.

mod intervals;
mod limits;
mod mark;
mod pulses;
mod rate;
mod readings;
mod small_shifts;
mod wander;

pub use self::intervals::IntervalGuarantee;
pub use self::mark::LEAST_SHIFT;
pub use self::pulses::{FIRST_PULSE_ALLOWANCE, PulseGuarantee};
pub use self::readings::{Jump, MAX_LEVEL_DISTANCE, SETTLING};
pub use self::wander::{MAX_DRIFT, TOLERANCE, WIDEST_WANDER};
