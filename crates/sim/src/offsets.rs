//! A range of errors around zero: the size of a lie, of an excuse, or of what went past a bound.

use std::fmt;

use skytick_time::Span;

/// How far behind the truth, and how far ahead of it. Neither is negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offsets {
    behind: Span,
    ahead: Span,
}

impl Offsets {
    /// From zero to `error`, which is clock minus truth.
    pub fn up_to(error: Span) -> Self {
        Self { behind: (-error).max(Span::ZERO), ahead: error.max(Span::ZERO) }
    }

    /// The smallest range that holds both.
    pub fn with(self, other: Self) -> Self {
        Self { behind: self.behind.max(other.behind), ahead: self.ahead.max(other.ahead) }
    }

    /// The errors of two causes that add up.
    pub fn plus(self, other: Self) -> Self {
        Self { behind: self.behind + other.behind, ahead: self.ahead + other.ahead }
    }

    pub fn widened(self, by: Span) -> Self {
        self.plus(Self { behind: by, ahead: by })
    }

    pub fn at_most(self, limit: Span) -> Self {
        Self { behind: self.behind.min(limit), ahead: self.ahead.min(limit) }
    }

    pub fn largest(self) -> Span {
        self.behind.max(self.ahead)
    }

    pub fn covers(self, other: Self) -> bool {
        self.with(other) == self
    }
}

impl fmt::Display for Offsets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} behind to {} ahead", self.behind, self.ahead)
    }
}
