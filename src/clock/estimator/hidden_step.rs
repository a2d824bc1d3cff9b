//! Watches for a step of the latency that is too small, beside the jitter, to give outliers.
//!
//! The filter follows such a step as if the oscillator had moved, and overshoots it. The bound must allow for that.

use crate::time::{Raw, Span};

/// A step is suspected when most of the last three pulses miss the prediction by this many jitters, on one side.
const SUSPECT_JITTERS: i64 = 3;
/// A larger step gives outliers, which the tracker and the levels deal with.
const LARGEST_JITTERS: i64 = 6;
/// An ordinary change of frequency, 1.5 ppm, makes three pulses miss by this much. Only the rest counts as a step.
const DUE_TO_FREQUENCY: Span = Span::from_nanos(4500);
/// Held-up pulses may come back, so the bound allows for a step this long.
pub const SHIFT_DOUBT: Span = Span::from_secs(90);

#[derive(Clone, Copy, Debug, Default)]
pub struct HiddenStep {
    innovations: [Span; 3],
    size: Span,
    seen: Raw,
}

impl HiddenStep {
    pub fn note(&mut self, at: Raw, innovation: Span, jitter: Span) {
        self.innovations.rotate_left(1);
        self.innovations[2] = innovation;
        let mut sorted = self.innovations;
        sorted.sort();
        let median = sorted[1].abs();
        let size = median.min(jitter * LARGEST_JITTERS) - DUE_TO_FREQUENCY;
        if median > jitter * SUSPECT_JITTERS && size >= self.size(at) {
            self.size = size;
            self.seen = at;
        }
    }

    /// The step that the filter may lately have followed.
    pub fn size(&self, at: Raw) -> Span {
        if at - self.seen < SHIFT_DOUBT { self.size } else { Span::ZERO }
    }
}
