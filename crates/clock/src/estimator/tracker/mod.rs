//! Runs the filter on a source's samples.

mod restart;

use nalgebra::Vector3;
use skytick_time::{Raw, Span};

use super::filter::{Filter, FrequencyPrior};
use super::imm::{Fit, StateEstimate};
use super::noise::Noise;
use super::recent::{KEPT, Recent};
use super::scatter::{NoiseShape, Scatter};
use crate::guarantee::TOLERANCE;
use crate::{Estimate, Sample, SampleKind};

/// The spread of frequency, in ppb, before any is known, and when one was saved or measured.
const UNKNOWN_FREQUENCY_SIGMA_PPB: f64 = 150e3;
const KNOWN_FREQUENCY_SIGMA_PPB: f64 = 10e3;
/// Outliers in a row that restart the filter, if they agree with each other.
pub const OUTLIERS_TO_RESTART: usize = 4;
/// A shift is undone by one the other way that comes within this time.
const RETURN_WITHIN: Span = Span::from_secs(90);

/// What a sample did to the filter.
#[derive(Clone, Copy, Debug)]
pub enum Outcome {
    /// The filter took it, and had foreseen it this well.
    Filtered(Fit),
    /// The filter has few samples, and ran again over all of them.
    WarmingUp,
    /// It ended a run of outliers, from which the filter has started again.
    Restarted,
    /// It cannot be compared with the samples before it, so the filter has started again from it.
    Discontinuity,
}

#[derive(Clone, Debug)]
pub struct Tracker {
    filter: Filter,
    /// The filter's conclusion, which is asked for more often than it changes.
    state: StateEstimate,
    scatter: Scatter,
    /// The latest samples since the filter started.
    recent: Recent,
    /// Outliers in a row.
    outliers: usize,
    /// A bit for each of the last eight samples, which is set if it was an outlier.
    outlier_history: u8,
    /// How late the latest sample seemed, in nanoseconds.
    innovation: f64,
    /// When a restart last moved the phase, and how far.
    last_shift: Option<(Raw, Span)>,
    /// When such a shift last undid the one before it.
    returned_at: Option<Raw>,
    prior: FrequencyPrior,
}

impl Tracker {
    pub fn new(first: Sample, known_rate: Option<f64>) -> Self {
        let mut recent = Recent::default();
        recent.push(first);
        let mut scatter = Scatter::default();
        scatter.add(&recent);
        // A pulse measures frequency so quickly that a saved one could only mislead it.
        let is_known = known_rate.is_some() && first.kind != SampleKind::Pulse;
        let prior = FrequencyPrior {
            mean: known_rate.unwrap_or(0.0) * 1e9,
            sigma: if is_known { KNOWN_FREQUENCY_SIGMA_PPB } else { UNKNOWN_FREQUENCY_SIGMA_PPB },
        };
        let filter = Filter::new(first, &scatter, prior, 0.0);
        Self {
            state: filter.state(),
            filter,
            scatter,
            recent,
            outliers: 0,
            outlier_history: 0,
            innovation: 0.0,
            last_shift: None,
            returned_at: None,
            prior,
        }
    }

    /// `extra_variance` is for a sample that is known to be noisier than most, in square nanoseconds.
    pub fn add(&mut self, sample: Sample, extra_variance: f64) -> Outcome {
        let is_discontinuity = self.is_discontinuity(&sample);
        if is_discontinuity {
            self.forget_all_but(0);
            // A server whose time jumps may have drifted there, or be coming back from a drift.
            if matches!(sample.kind, SampleKind::Network { .. }) {
                self.prior.sigma = UNKNOWN_FREQUENCY_SIGMA_PPB;
            }
        }
        self.recent.push(sample);
        self.scatter.add(&self.recent);
        // A few spikes spoil as many second differences as a rise of the noise does, but leave most samples ordinary.
        let may_have_risen = self.outliers > 1 && self.outlier_history.count_ones() > u8::BITS / 2;
        if may_have_risen && sample.kind == SampleKind::Pulse && self.scatter.heed_rise(sample.kind) {
            self.outliers = 0;
        }
        let mut outcome = if self.is_warming_up() {
            self.rerun();
            if is_discontinuity { Outcome::Discontinuity } else { Outcome::WarmingUp }
        } else {
            Outcome::Filtered(self.take(sample, extra_variance))
        };
        // Without a restart, a filter that begins on an outlier, or misses a jump, rejects all that follow.
        if self.outliers_agree() || !self.filter.state().is_sound() {
            self.restart();
            outcome = Outcome::Restarted;
        }
        self.state = self.filter.state();
        outcome
    }

    /// Moves the state by `change`, when the samples so far turn out to have been biased.
    pub fn correct(&mut self, change: Vector3<f64>) {
        self.filter.correct(change);
        self.state.mean += change;
    }

    /// The machine's load has changed, so the frequency may well be about to.
    pub fn expect_jolt(&mut self) {
        self.filter.expect_jolt();
    }

    /// Learns the size of the noise anew, from a better version of the latest samples.
    pub fn relearn_noise(&mut self, samples: impl Iterator<Item = Sample>) {
        self.scatter = Scatter::default();
        self.recent = Recent::default();
        for sample in samples {
            self.recent.push(sample);
            self.scatter.add(&self.recent);
        }
        self.outliers = 0;
        self.filter.restart_contest();
    }

    fn take(&mut self, sample: Sample, extra_variance: f64) -> Fit {
        let fit =
            self.filter.update(sample, &self.scatter, extra_variance + self.variance_of_timing(&sample));
        self.innovation = fit.innovation;
        self.outlier_history = (self.outlier_history << 1) | u8::from(fit.is_outlier());
        if fit.is_outlier() {
            self.outliers += 1;
        } else {
            self.outliers = 0;
        }
        fit
    }

    /// A kernel's timestamp among polled edges must not weigh as much as they do.
    fn variance_of_timing(&self, sample: &Sample) -> f64 {
        if sample.kind == SampleKind::Pulse && self.recent.has_more_exact_than(sample) {
            (sample.error.nanos_f64() / 2.0).powi(2)
        } else {
            0.0
        }
    }

    /// The estimate, with its bound left open.
    pub fn guess(&self, at: Raw) -> Estimate {
        let latest = self.latest();
        let age = at - latest.at;
        let predicted = self.state.predict(age.secs_f64());
        // The rate is for the second to come.
        let rate = (predicted.frequency() + self.state.drift() / 2.0) * 1e-9;
        Estimate {
            at,
            time: latest.time + age + Span::from_nanos_f64(predicted.phase()),
            rate: rate.clamp(-TOLERANCE, TOLERANCE),
            rate_sigma: self.state.frequency_sigma() * 1e-9,
            sigma: Span::from_nanos_f64(predicted.phase_variance().sqrt()),
            bound: Span::MAX,
            growth: 0.0,
            growth_to_come: 0.0,
        }
    }

    /// The state that is expected at `sample`, with phase counted from it. That phase is the sample's innovation.
    pub fn predict(&self, sample: &Sample) -> StateEstimate {
        let mut predicted = self.state.predict((sample.at - self.latest().at).secs_f64());
        predicted.mean.x -= sample.gain_since(self.latest()).nanos_f64();
        predicted
    }

    pub fn latest(&self) -> &Sample {
        &self.filter.latest
    }

    pub fn recent(&self) -> &Recent {
        &self.recent
    }

    /// While this holds, the filter runs again from its first sample with the latest size of the noise.
    pub fn is_warming_up(&self) -> bool {
        self.recent.count() < KEPT
    }

    /// Whether the size of the noise rests on enough samples to tell what is unusual.
    pub fn is_settled(&self) -> bool {
        self.scatter.count() > 2 * KEPT
    }

    /// Whether there were enough samples to tell that the phase has moved. The size of the noise may be newer than they are.
    fn has_history(&self) -> bool {
        self.is_settled() || self.filter.count > 2 * KEPT
    }

    /// In parts per billion.
    pub fn frequency(&self) -> f64 {
        self.state.frequency()
    }

    pub fn scatter(&self) -> &Scatter {
        &self.scatter
    }

    /// The shape of noise that fits best.
    fn shape(&self) -> NoiseShape {
        self.filter.shape()
    }

    pub fn noise(&self) -> Noise {
        self.scatter.noise(self.latest().kind, self.shape())
    }

    pub fn jitter(&self) -> Span {
        Span::from_nanos_f64(self.scatter.sigma(self.latest().kind, self.shape()))
    }

    pub fn innovation(&self) -> Span {
        Span::from_nanos_f64(self.innovation)
    }

    /// When the phase last shifted, if that was lately and undid the shift before it.
    pub fn returned_at(&self) -> Option<Raw> {
        self.returned_at.filter(|&at| self.latest().at - at < RETURN_WITHIN)
    }
}
