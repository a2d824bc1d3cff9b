//! What a source tells the clock.

use skytick_time::{Raw, Span, Tai};

/// "At this reading of the oscillator, the time was this."
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub at: Raw,
    pub time: Tai,
    pub kind: SampleKind,
    /// The half-width of an interval around `time` that holds the truth if the source is honest, apart from
    /// a pulse's jitter. Averaging does not shrink it. For a server it is the root distance, this hop included.
    pub error: Span,
}

/// A source is dropped after this many intervals without a sample, plus the time that a time message takes.
const MAX_MISSED_SAMPLES: i64 = 4;
const MAX_MISSED_PULSES: i64 = 3;
const MESSAGE_ALLOWANCE: Span = Span::SECOND;

impl Sample {
    /// Until when it speaks for a source that gives one in each `interval`.
    pub fn fresh_until(&self, interval: Span) -> Raw {
        let misses = if self.kind == SampleKind::Pulse { MAX_MISSED_PULSES } else { MAX_MISSED_SAMPLES };
        self.at + interval * misses + MESSAGE_ALLOWANCE
    }

    /// How much more time has passed since `earlier` than the oscillator counted.
    pub fn gain_since(&self, earlier: &Self) -> Span {
        (self.time - earlier.time) - (self.at - earlier.at)
    }
}

/// How a sample's noise behaves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SampleKind {
    /// The timestamp of a PPS edge. The estimator learns its jitter.
    Pulse,
    /// The arrival of a time message, minus the delay that is assumed for it.
    Serial,
    /// An NTP exchange, with its own round trip.
    Network { delay: Span },
}
