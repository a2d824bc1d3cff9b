//! Follows one source. A filter gives the best guess of its time and frequency, and the `guarantee` gives the bound.
//!
//! An IMM filter gives most weight to the model of the oscillator that predicts best. So the time is averaged over
//! minutes when it can be, and follows within seconds when it must.
//!
//! Latency can only make a timestamp late, so the true time is near the earliest timestamps and not at their mean.
//! Three IMM filters take none, most or all of the noise to be latency, and the likeliest leads.
//!
//! | file | job |
//! |---|---|
//! | `latency` | takes each PPS timestamp's level of interrupt latency off it |
//! | `tracker` | starts the filter, and starts it again when outliers prove it wrong |
//! | `filter`, `imm`, `noise` | the filter: an IMM filter for each shape of noise |
//! | `recent`, `scatter` | the latest samples, and the size of their noise |

mod filter;
mod imm;
mod latency;
mod noise;
mod recent;
mod scatter;
#[cfg(test)]
mod tests;
mod tracker;

use skytick_time::{Raw, Span, Tai};

use self::latency::PulseTracker;
use self::tracker::Tracker;
use super::guarantee::{IntervalGuarantee, Jump, PulseGuarantee};
use super::{Estimate, Sample, SampleKind};

/// A sample this soon after the last is a repeat of it, or out of order.
const MIN_INTERVAL: Span = Span::from_millis(1);

/// The estimator of one source's samples, all of one kind.
#[derive(Clone, Debug)]
pub struct Estimator {
    method: Method,
    latest_at: Raw,
}

#[derive(Clone, Debug)]
enum Method {
    Pulses(Box<PulseTracker>, PulseGuarantee),
    /// For NTP exchanges and time messages.
    Coarse(Box<Tracker>, IntervalGuarantee),
}

impl Estimator {
    /// `known_rate` is the oscillator's, as known from elsewhere.
    pub fn new(first: Sample, known_rate: Option<f64>) -> Self {
        let tracker = Tracker::new(first, known_rate);
        let method = match first.kind {
            SampleKind::Pulse => {
                Method::Pulses(Box::new(PulseTracker::new(tracker)), PulseGuarantee::new(first))
            }
            SampleKind::Serial | SampleKind::Network { .. } => {
                Method::Coarse(Box::new(tracker), IntervalGuarantee::new(first, known_rate))
            }
        };
        Self { method, latest_at: first.at }
    }

    fn tracker(&self) -> &Tracker {
        match &self.method {
            Method::Pulses(pulses, _) => pulses.tracker(),
            Method::Coarse(tracker, _) => tracker,
        }
    }

    /// How late the latest sample came against the prediction.
    pub fn innovation(&self) -> Span {
        self.tracker().innovation()
    }

    /// The standard deviation of a typical sample.
    pub fn jitter(&self) -> Span {
        self.tracker().jitter()
    }

    /// Samples out of order are ignored.
    pub fn add(&mut self, sample: Sample) {
        if sample.at - self.latest_at < MIN_INTERVAL {
            return;
        }
        self.latest_at = sample.at;
        match &mut self.method {
            Method::Pulses(pulses, guarantee) => {
                pulses.add(sample);
                let scatter = pulses.tracker().scatter().typical_difference(sample.kind);
                guarantee.add(sample.into(), Span::from_nanos_f64(scatter));
            }
            Method::Coarse(tracker, guarantee) => {
                tracker.add(sample, 0.0);
                guarantee
                    .add(sample, Span::from_nanos_f64(tracker.scatter().typical_difference(sample.kind)));
            }
        }
    }

    /// What the source says now. The vote compares these.
    pub fn estimate(&self, at: Raw) -> Estimate {
        match &self.method {
            Method::Pulses(pulses, guarantee) => guarantee.limits(at).bound(pulses.guess(at)),
            Method::Coarse(tracker, guarantee) => guarantee.bound(tracker.guess(at)),
        }
    }

    /// That estimate as the clock is to follow it. If the source's pulse has shifted, it covers the earlier readings too.
    pub fn cover_readings(&self, estimate: Estimate) -> Estimate {
        match &self.method {
            Method::Pulses(pulses, guarantee) => {
                guarantee.cover_readings(estimate, pulses.other_levels(&estimate))
            }
            Method::Coarse(..) => estimate,
        }
    }

    /// The bound with those readings.
    pub fn whole_bound(&self, at: Raw) -> Span {
        self.cover_readings(self.estimate(at)).bound
    }

    /// The largest jump of its pulse that is still unexplained.
    pub fn jump(&self) -> Option<Jump> {
        match &self.method {
            Method::Pulses(_, guarantee) => guarantee.jump(),
            Method::Coarse(..) => None,
        }
    }

    /// The owner has said that the pulses are right as they come now.
    pub fn vouch(&mut self, at: Raw) {
        if let Method::Pulses(_, guarantee) = &mut self.method {
            guarantee.vouch(at);
        }
    }

    /// Drops each earlier reading for whose earliest and latest time `is_ruled_out` holds. Returns whether any went.
    pub fn rule_out(&mut self, at: Raw, is_ruled_out: impl Fn(Tai, Tai) -> bool) -> bool {
        match &mut self.method {
            Method::Pulses(_, guarantee) => guarantee.rule_out(at, is_ruled_out),
            Method::Coarse(..) => false,
        }
    }
}
