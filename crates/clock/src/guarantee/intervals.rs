//! The limits that follow from samples which state their whole error: NTP exchanges and time messages.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

use super::limits::Limits;
use super::mark::Mark;
use super::rate::{Rate, RateGauge};
use crate::{Estimate, Sample, SampleKind};

/// So many samples are kept, so that a burst of queueing leaves a good one. RFC 5905's clock filter keeps eight.
const KEPT: usize = 16;

#[derive(Clone, Debug)]
pub struct IntervalGuarantee {
    /// The oldest comes first. There is always one.
    marks: VecDeque<Mark>,
    gauge: RateGauge,
    /// For time messages: the rate if their delay has been steady. Their own errors would take hours to limit it.
    steady_gauge: RateGauge,
    /// The oscillator's rate as known from elsewhere, or else the nominal one.
    expected_rate: f64,
}

impl IntervalGuarantee {
    pub fn new(first: Sample, known_rate: Option<f64>) -> Self {
        let mut gauge = RateGauge::new(first.at);
        gauge.add(first.into(), first.at);
        let steady_gauge = RateGauge::new(first.at);
        Self { marks: [first.into()].into(), gauge, steady_gauge, expected_rate: known_rate.unwrap_or(0.0) }
    }

    /// `scatter` is the median of the absolute second differences of the latest samples.
    pub fn add(&mut self, sample: Sample, scatter: Span) {
        let allows_it =
            |limits: Limits| limits.touches(sample.time - sample.error, sample.time + sample.error);
        if !self.limits(sample.at).all(allows_it) {
            *self = Self::new(sample, Some(self.expected_rate));
            return;
        }
        if self.marks.len() == KEPT {
            self.marks.pop_front();
        }
        self.marks.push_back(sample.into());
        self.gauge.add(sample.into(), sample.at);
        if sample.kind == SampleKind::Serial {
            self.steady_gauge.add(Mark { error: scatter, ..sample.into() }, sample.at);
        }
    }

    /// Each sample's limits hold the truth, so the guess gets the tightest bound of them.
    pub fn bound(&self, guess: Estimate) -> Estimate {
        let tightest = self.limits(guess.at).min_by_key(|limits| limits.bound_of(guess.time));
        tightest.map_or(guess, |limits| limits.bound(guess))
    }

    fn limits(&self, at: Raw) -> impl Iterator<Item = Limits> {
        let rate = self.rate();
        self.marks.iter().map(move |&mark| Limits::of(mark, rate, at))
    }

    /// All that the messages' rate differs from the expected one may be a drift of their delay.
    fn rate(&self) -> Rate {
        let mut steady = self.steady_gauge.rate();
        steady.error += (steady.mean - self.expected_rate).abs();
        let proved = self.gauge.rate();
        if steady.error < proved.error { steady } else { proved }
    }
}
