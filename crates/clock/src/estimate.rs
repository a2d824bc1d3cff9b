//! The result of estimation, which selection compares and the clock discipline follows.

use skytick_time::{Raw, Span, Tai};

/// A time with a wider bound than this cannot show which second it is, nor tell a wrong leap count from a right one.
pub const WIDEST_BOUND_TO_COUNT: Span = Span::from_millis(250);
/// A followed source with a wider bound than this rests on time messages of unknown delay.
pub const SERIAL_ONLY_BOUND: Span = Span::from_millis(500);

/// What is known of the time at one raw instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub at: Raw,
    pub time: Tai,
    /// TAI seconds for each raw second, less one, and its standard deviation.
    pub rate: f64,
    pub rate_sigma: f64,
    /// The likely size of the error, for weighing and for display.
    pub sigma: Span,
    /// The error is no larger than this, and this grows no faster than `growth`.
    pub bound: Span,
    pub growth: f64,
    /// How much faster it comes to grow in a long holdover, as the oscillator's rate wanders.
    pub growth_to_come: f64,
}

impl Estimate {
    pub fn earliest(&self) -> Tai {
        self.time - self.bound
    }

    pub fn latest(&self) -> Tai {
        self.time + self.bound
    }

    /// The same estimate a short while later.
    pub fn carried_to(self, at: Raw) -> Self {
        let elapsed = at - self.at;
        Self {
            at,
            time: self.time + elapsed + elapsed.scaled(self.rate),
            bound: self.bound + elapsed.abs().scaled(self.growth),
            ..self
        }
    }

    /// Whether both can be right. They must be for the same instant.
    pub fn agrees_with(&self, other: &Self) -> bool {
        (self.time - other.time).abs() <= self.bound + other.bound
    }
}
