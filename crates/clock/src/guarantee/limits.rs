//! Where the true time and the true rate can be, and the bound that follows for a guess.

use skytick_time::{Raw, Span, Tai};

use super::mark::Mark;
use super::rate::Rate;
use super::wander::WIDEST_WANDER;
use crate::Estimate;

/// The earliest and the latest that the true time can be at one instant.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub earliest: Tai,
    pub latest: Tai,
    pub(super) rate: Rate,
}

impl Limits {
    /// Carries a mark to `at`.
    pub(super) fn of(mark: Mark, rate: Rate, at: Raw) -> Self {
        let time = rate.carry(mark, at);
        let error = mark.error + rate.reach(mark.at, at);
        Self { earliest: time - error, latest: time + error, rate }
    }

    /// The limits that hold if either does.
    pub fn with(self, other: Self) -> Self {
        Self { earliest: self.earliest.min(other.earliest), latest: self.latest.max(other.latest), ..self }
    }

    /// The limits that hold if both do. If they cannot, these stand.
    pub fn within(self, other: Self) -> Self {
        let both = Self {
            earliest: self.earliest.max(other.earliest),
            latest: self.latest.min(other.latest),
            ..self
        };
        if both.earliest <= both.latest { both } else { self }
    }

    pub fn widened(self, earlier: Span, later: Span) -> Self {
        Self { earliest: self.earliest - earlier, latest: self.latest + later, ..self }
    }

    pub fn touches(&self, earliest: Tai, latest: Tai) -> bool {
        self.earliest <= latest && earliest <= self.latest
    }

    /// The most that `time` can be wrong.
    pub fn bound_of(&self, time: Tai) -> Span {
        (time - self.earliest).max(self.latest - time)
    }

    /// Gives a guess for the same instant its bound. The growth holds until the next update, a second later.
    pub fn bound(&self, guess: Estimate) -> Estimate {
        debug_assert!(self.earliest <= self.latest, "{self:?}");
        let wander = self.rate.wander_over(guess.at, guess.at + Span::SECOND);
        Estimate {
            bound: self.bound_of(guess.time),
            growth: (guess.rate - self.rate.mean).abs() + self.rate.error + wander,
            growth_to_come: WIDEST_WANDER - wander,
            ..guess
        }
    }
}
