//! What one sample proves.

use skytick_time::{Raw, Span, Tai};

use crate::Sample;

/// A smaller shift of the timestamps is a change of interrupt latency, which their stated error covers. It is the largest
/// that has been published for a Pi.
pub const LEAST_SHIFT: Span = Span::from_micros(8);

/// "At this reading of the oscillator, the true time was within `error` of this."
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub at: Raw,
    pub time: Tai,
    pub error: Span,
}

impl From<Sample> for Mark {
    fn from(sample: Sample) -> Self {
        Self { at: sample.at, time: sample.time, error: sample.error }
    }
}
