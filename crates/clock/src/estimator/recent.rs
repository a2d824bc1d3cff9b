//! The latest samples of one run, and what they show without a filter.

use std::collections::VecDeque;

use skytick_time::Span;

use crate::Sample;

/// Samples kept.
pub const KEPT: usize = 16;
/// A sample whose error is this many times less than another's has been timed in a better way.
pub const MORE_EXACT_BY: i64 = 3;

/// The oldest comes first.
#[derive(Clone, Debug, Default)]
pub struct Recent {
    samples: VecDeque<Sample>,
}

impl Recent {
    pub fn push(&mut self, sample: Sample) {
        self.forget_all_but(KEPT - 1);
        self.samples.push_back(sample);
    }

    pub fn forget_all_but(&mut self, keep: usize) {
        self.samples.drain(..self.samples.len().saturating_sub(keep));
    }

    pub fn samples(&self) -> &VecDeque<Sample> {
        &self.samples
    }

    pub fn count(&self) -> usize {
        self.samples.len()
    }

    /// The time between the last two samples.
    pub fn last_gap(&self) -> Option<Span> {
        let before = self.samples.iter().nth_back(1)?;
        Some(self.samples.back()?.at - before.at)
    }

    /// Of the three samples from the index `first`: how far the middle one lies off the line through the outer two. It is
    /// in nanoseconds, and scaled as a second difference is.
    pub fn second_difference(&self, first: usize) -> f64 {
        let [a, b, c] = [0, 1, 2].map(|next| &self.samples[first + next]);
        let share = (b.at - a.at).secs_f64() / (c.at - a.at).secs_f64();
        let off_line = b.gain_since(a).nanos_f64() - c.gain_since(a).nanos_f64() * share;
        off_line.abs() * (6.0 / (1.0 + share.powi(2) + (1.0 - share).powi(2))).sqrt()
    }

    /// Whether one of them was timed in a better way than `sample`.
    pub fn has_more_exact_than(&self, sample: &Sample) -> bool {
        self.samples.iter().any(|other| other.error * MORE_EXACT_BY < sample.error)
    }

    /// Whether one of them was timed as well as `sample`.
    pub fn has_as_exact_as(&self, sample: &Sample) -> bool {
        self.samples.iter().any(|other| other.error <= sample.error * MORE_EXACT_BY)
    }
}
