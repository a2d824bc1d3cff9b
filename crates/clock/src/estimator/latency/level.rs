//! What is known of one level of latency. Everything here is in nanoseconds.

use nalgebra::Vector3;
use skytick_time::Raw;

/// Levels are at least this far apart, which is about one fetch from main memory. Smaller steps are a counter's ticks.
pub const MIN_STEP: f64 = 100.0;
/// Before its visits are counted, a level is taken to last for this many pulses.
const ASSUMED_STAY: f64 = 20.0;
/// A level's own jitter is averaged over this many pulses.
const JITTER_PULSES: f64 = 64.0;
/// It is heeded beyond this many times the variance of the pulses in general, which chance alone seldom gives.
const NOISIER_BY: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Level {
    /// How much later a pulse on this level is stamped than one on the first level that was known.
    pub offset: f64,
    pub offset_variance: f64,
    /// How far the filter's state would have moved if the offset had been one nanosecond more.
    pub sensitivity: Vector3<f64>,
    /// The variance of the pulses on this level.
    pub jitter_variance: f64,
    /// Fading counts of its pulses, and of the times that the pulses came to it from another level.
    pub pulses: f64,
    pub visits: f64,
    pub last_pulse: Raw,
    /// When it was found. That names it among the hypotheses.
    pub found: Raw,
}

impl Level {
    pub fn new(offset: f64, offset_variance: f64, at: Raw) -> Self {
        Self {
            offset,
            offset_variance,
            sensitivity: Vector3::zeros(),
            jitter_variance: 0.0,
            pulses: 0.0,
            visits: 0.0,
            last_pulse: at,
            found: at,
        }
    }

    /// The probability that a pulse on this level is followed by one on another.
    pub fn leaving(&self) -> f64 {
        (self.visits.max(1.0) / (self.pulses + ASSUMED_STAY)).min(0.99)
    }

    /// The variance that a pulse on this level has beyond `usual_variance`.
    pub fn extra_jitter(&self, usual_variance: f64) -> f64 {
        (self.jitter_variance - NOISIER_BY * usual_variance).max(0.0)
    }

    /// The variance that the error of the offset adds to an innovation. It is the less, the more that the filter
    /// already rests on this level.
    pub fn offset_doubt(&self) -> f64 {
        self.offset_variance * (1.0 - self.sensitivity.x).powi(2)
    }

    /// Learns from the difference between two innovations in a row. One outlier can raise the variance only a little.
    pub fn learn_jitter(&mut self, difference: f64, usual_variance: f64) {
        let variance = (difference * difference / 2.0).min(6.0 * self.jitter_variance.max(usual_variance));
        self.jitter_variance += (variance - self.jitter_variance) / (self.pulses + 4.0).min(JITTER_PULSES);
    }
}
