//! Follows one source's samples, and puts them forward for the vote.

use skytick_clock::{Estimate, Estimator, Sample, SampleKind, Target};
use skytick_time::{Raw, Span};

use super::eligibility::Eligibility;
use super::intersection::Interval;
use super::sample_log::{SampleLog, SampleSummary};
use crate::{Offer, Reference, SourceId};

/// The typical error falls at once, and rises over about this many samples, so that a burst of queueing leaves it be.
const ERROR_RISE_SAMPLES: i64 = 128;
/// The mean error is taken over about this many samples.
const MEAN_ERROR_SAMPLES: i64 = 32;
/// A mean that is over this many times the error that the source now states, or its typical error, is only the memory
/// of a fault that is over.
const MOST_MEAN_TO_STATED: i64 = 3;
const MOST_MEAN_TO_TYPICAL: i64 = 10;
/// This many good samples in a row are no luck, so the mean error is at most the worst of them.
const STEADY_SAMPLES: usize = 8;

/// A source's pulses, or its other samples. They are estimated apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Track {
    pub source: SourceId,
    pub pulse: bool,
}

impl Track {
    pub fn of(source: SourceId, offer: &Offer) -> Self {
        Self { source, pulse: offer.sample.kind == SampleKind::Pulse }
    }
}

/// The estimator of one track, with its latest offer.
pub struct TrackState {
    pub estimator: Estimator,
    pub offer: Offer,
    /// Until its next sample, it has no time to give.
    pub is_withdrawn: bool,
    typical_error: Span,
    /// The means of what the source states of its error, and of what the way over the network adds.
    mean_stated: Span,
    mean_path: Span,
    latest_errors: [Span; STEADY_SAMPLES],
    samples: i64,
    log: SampleLog,
}

impl TrackState {
    pub fn new(offer: Offer, known_rate: Option<f64>) -> Self {
        let estimator = Estimator::new(offer.sample, known_rate);
        let error = error_of(offer.sample, &estimator);
        let mut log = SampleLog::default();
        log.add(offer.sample.at, Span::ZERO);
        Self {
            estimator,
            offer,
            is_withdrawn: false,
            typical_error: error,
            mean_stated: stated_error(offer.sample),
            mean_path: offer.sample.error - stated_error(offer.sample),
            latest_errors: [offer.sample.error; STEADY_SAMPLES],
            samples: 1,
            log,
        }
    }

    pub fn add(&mut self, offer: Offer) {
        if self.is_withdrawn && offer.sample.at - self.offer.sample.at < Span::SECOND / 2 {
            return;
        }
        self.is_withdrawn = false;
        self.estimator.add(offer.sample);
        self.log.add(offer.sample.at, self.estimator.innovation());
        let error = error_of(offer.sample, &self.estimator);
        let risen = self.typical_error + (error - self.typical_error) / ERROR_RISE_SAMPLES;
        self.typical_error = risen.min(error);
        self.update_means(offer.sample);
        self.offer = offer;
    }

    fn update_means(&mut self, sample: Sample) {
        let stated = stated_error(sample);
        self.samples = (self.samples + 1).min(MEAN_ERROR_SAMPLES);
        self.mean_stated += (stated - self.mean_stated) / self.samples;
        self.mean_stated = self.mean_stated.min(stated * MOST_MEAN_TO_STATED);
        self.mean_path += (sample.error - stated - self.mean_path) / self.samples;
        self.mean_path = self.mean_path.min(self.typical_error * MOST_MEAN_TO_TYPICAL);
        self.latest_errors.rotate_left(1);
        self.latest_errors[STEADY_SAMPLES - 1] = sample.error;
    }

    fn mean_error(&self) -> Span {
        let worst_lately = self.latest_errors.into_iter().fold(Span::ZERO, Span::max);
        (self.mean_stated + self.mean_path).min(worst_lately)
    }

    pub fn summary(&self, now: Raw) -> Option<SampleSummary> {
        self.log.summary(now, self.offer.interval)
    }

    pub fn is_fresh(&self, now: Raw) -> bool {
        !self.is_withdrawn && now <= self.offer.sample.fresh_until(self.offer.interval)
    }

    pub fn candidate(&self, source: SourceId, now: Raw) -> Candidate {
        let track = Track::of(source, &self.offer);
        let estimate = self.estimator.estimate(now);
        let with_readings = self.estimator.cover_readings(estimate);
        // A pulse's bound has no bursts of queueing to ride out, so a large rise counts at once.
        let least_error = if track.pulse { with_readings.bound / 2 } else { Span::ZERO };
        Candidate {
            track,
            estimate,
            with_readings,
            offer: self.offer,
            typical_error: self.typical_error.max(least_error),
            mean_error: self.mean_error(),
            eligibility: Eligibility::Voter,
        }
    }
}

/// A server's jitter is within each sample's error. A pulse's jitter and levels of latency show only in its bound.
fn error_of(sample: Sample, estimator: &Estimator) -> Span {
    if sample.kind == SampleKind::Pulse { estimator.whole_bound(sample.at) } else { sample.error }
}

/// Its error, less what the way over the network adds.
fn stated_error(sample: Sample) -> Span {
    match sample.kind {
        SampleKind::Network { delay } => sample.error - delay / 2,
        SampleKind::Pulse | SampleKind::Serial => sample.error,
    }
}

/// A source with fresh samples, by its better track.
pub struct Candidate {
    pub track: Track,
    /// What it says now.
    pub estimate: Estimate,
    /// The same, with the readings that its pulse has shifted away from.
    pub with_readings: Estimate,
    pub offer: Offer,
    pub typical_error: Span,
    pub mean_error: Span,
    pub eligibility: Eligibility,
}

impl Candidate {
    /// `own` is what it says now, alone or averaged with others. `safe` covers all that the clock must allow for but
    /// falsetickers, and `widened` covers those too.
    pub fn target(&self, own: Estimate, safe: Estimate, widened: Estimate) -> Target<Track> {
        Target {
            source: self.track,
            estimate: widened,
            own_bound: own.bound,
            widening: widened.bound - safe.bound + self.offer.widening,
            origin: self.offer.origin,
            sampled: self.offer.sample.at,
            kind: self.offer.sample.kind,
            is_corroborated: false,
            is_local_clock: self.offer.profile.reference == Reference::LocalClock,
        }
    }

    pub fn interval(&self) -> Interval {
        Interval { earliest: self.estimate.earliest(), latest: self.estimate.latest() }
    }

    /// The interval as it would be without the source's own allowance for falsetickers. That may rest on our bound.
    pub fn unwidened_interval(&self) -> Interval {
        let Offer { sample, widening, .. } = self.offer;
        if widening == Span::ZERO {
            return self.interval();
        }
        let sampled =
            Estimate { at: sample.at, time: sample.time, bound: sample.error - widening, ..self.estimate };
        let latest = sampled.carried_to(self.estimate.at);
        let bound = self.estimate.bound.min(latest.bound + (latest.time - self.estimate.time).abs());
        Interval { earliest: self.estimate.time - bound, latest: self.estimate.time + bound }
    }

    pub fn is_voter(&self) -> bool {
        self.eligibility == Eligibility::Voter
    }

    pub fn is_excluded(&self) -> bool {
        self.eligibility.exclusion().is_some()
    }

    /// What the source itself states counts at once. One slow exchange does not, while an earlier sample is tighter.
    pub fn root_distance(&self) -> Span {
        let sample = self.offer.sample;
        stated_error(sample).max(sample.error.min(self.estimate.bound))
    }
}
