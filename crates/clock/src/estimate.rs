//! The result of estimation, which selection compares and the clock discipline follows.

use skytick_time::{Raw, Span, Tai};

use crate::guarantee::MAX_DRIFT;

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

    /// The same estimate any time later, while the oscillator's rate wanders as fast as it may.
    pub fn coasted_to(self, at: Raw) -> Self {
        let elapsed = (at - self.at).abs();
        let wander = (elapsed.secs_f64() * MAX_DRIFT).min(self.growth_to_come);
        let ramp = Span::from_secs_f64(wander / MAX_DRIFT);
        let carried = self.carried_to(at);
        Self {
            bound: carried.bound + (elapsed - ramp / 2).scaled(wander),
            growth: self.growth + wander,
            growth_to_come: self.growth_to_come - wander,
            ..carried
        }
    }

    /// This guess, with the bound that it has if `other` is right. They must be for the same instant.
    pub fn bounded_by(self, other: Self) -> Self {
        Self {
            bound: other.bound + (other.time - self.time).abs(),
            growth: other.growth + (other.rate - self.rate).abs(),
            growth_to_come: other.growth_to_come,
            ..self
        }
    }

    /// This guess, with the tighter bound if both are right.
    pub fn tightened_by(self, other: Self) -> Self {
        let by_other = self.bounded_by(other);
        if by_other.bound < self.bound { by_other } else { self }
    }

    /// This guess, with a bound that holds if either is right.
    pub fn covering(self, rival: Self) -> Self {
        let by_rival = self.bounded_by(rival);
        Self { bound: self.bound.max(by_rival.bound), growth: self.growth.max(by_rival.growth), ..self }
    }

    /// Whether both can be right. They must be for the same instant.
    pub fn agrees_with(&self, other: &Self) -> bool {
        (self.time - other.time).abs() <= self.bound + other.bound
    }

    /// Whether it shows that `time`, at the same instant, is in another second.
    pub fn names_another_second(&self, time: Tai) -> bool {
        (self.time - time).abs() > self.bound + Span::SECOND / 2
    }
}
