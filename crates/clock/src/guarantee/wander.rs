//! What is assumed of the oscillator. Each rate is a fraction: seconds a second.

use skytick_time::{PHI, Span};

/// The largest error of its rate: a little over the 500 ppm that the kernel can correct (MAXFREQ).
pub const TOLERANCE: f64 = 600e-6;
/// The largest change that comes at once. Full load moves a Pi's crystal by 1.4 ppm, and takes two minutes for it.
pub const MAX_STEP: f64 = 1.5e-6;
/// The fastest lasting change, for each second: RFC 5905's PHI within a minute, as when a Pi's fan starts.
pub const MAX_DRIFT: f64 = PHI / 60.0;
/// The largest change over any length of time: both of those together.
pub const WIDEST_WANDER: f64 = PHI + MAX_STEP;

/// The most that the rate changes in this time.
pub fn wander(elapsed: Span) -> f64 {
    (elapsed.secs_f64() * MAX_DRIFT).clamp(MAX_STEP, WIDEST_WANDER)
}
