//! A second that a receiver has named, and when its message arrived.

use skytick_clock::TOLERANCE;
use skytick_time::{Raw, Span, Tai};

/// A receiver aims its epochs at the second with its own clock, which strays a few milliseconds.
const EPOCH_TOLERANCE: Span = Span::from_millis(20);

/// The second had begun by the time of `arrived`. That is all that a message proves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeMessage {
    pub arrived: Raw,
    pub second: Tai,
    /// How far into the second its epoch was.
    pub fraction: Span,
    /// Whether it may name too late a second, as it does with an old leap-second count. Such a message gives no time.
    pub is_provisional: bool,
}

impl TimeMessage {
    /// An epoch at a fraction past the second counts as having arrived that much sooner.
    pub fn new(arrived: Raw, epoch: Tai) -> Self {
        let second = Tai::from_secs((epoch + EPOCH_TOLERANCE).secs());
        let fraction = epoch - second;
        Self { arrived: arrived - fraction, second, fraction, is_provisional: false }
    }

    /// How much longer this message took to arrive than `earlier` did.
    pub fn delay_change_since(&self, earlier: &Self) -> Span {
        (self.arrived - earlier.arrived) - (self.second - earlier.second)
    }

    /// The same, less all that the oscillator's error could account for.
    pub fn lag_behind(&self, earlier: &Self) -> Span {
        self.delay_change_since(earlier) - self.drift_since(earlier)
    }

    /// The most that the oscillator can have gained or lost between the two arrivals.
    pub fn drift_since(&self, earlier: &Self) -> Span {
        (self.arrived - earlier.arrived).abs().scaled(TOLERANCE)
    }
}
