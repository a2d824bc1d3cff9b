//! Learns how noisy a source is, from the samples alone, so that the filters' own errors cannot feed back.

use std::collections::VecDeque;

use super::noise::Noise;
use super::recent::Recent;
use crate::{Sample, SampleKind};

/// Enough for a steady median; short enough to follow a change of load within a minute or two.
const WINDOW: usize = 128;
/// With fewer values than this, the largest is a safer guide than the median.
const FEW: usize = 5;
/// Two strays can spoil six second differences. This many, each this many times the median, show that the
/// noise has risen. There may be a small one among them, by chance.
const RISEN_RUN: usize = 7;
const RISEN_BY: f64 = 5.0;
/// A counter ticks no finer than this, and a perfect pulse must not give the filter a variance of zero.
const FINEST_PULSE_NS: f64 = 5.0;
const FINEST_PACKET_NS: f64 = 1000.0;
/// What is assumed until there are three samples.
const FIRST_PULSE_NS: f64 = 1e4;
const FIRST_SERIAL_NS: f64 = 1e7;

/// One guess at the shape of the noise. Each has an IMM filter, and the best at foreseeing samples leads.
#[derive(Clone, Copy, Debug)]
pub struct NoiseShape {
    /// The share of the variance that is one-sided latency.
    one_sided: f64,
    /// The median absolute second difference of such noise, in standard deviations (found by simulation).
    median_ratio: f64,
}

const SHAPES: [NoiseShape; 3] = [
    NoiseShape { one_sided: 0.0, median_ratio: 1.652 },
    NoiseShape { one_sided: 0.8, median_ratio: 1.44 },
    NoiseShape { one_sided: 0.998, median_ratio: 1.305 },
];

impl NoiseShape {
    /// Only an interrupt's noise has a sharp edge that marks the truth.
    pub fn all_for(kind: SampleKind) -> &'static [Self] {
        if kind == SampleKind::Pulse { &SHAPES } else { &SHAPES[..1] }
    }
}

/// Recent second differences, and round trips.
#[derive(Clone, Debug, Default)]
pub struct Scatter {
    differences: Window,
    delays: Window,
}

/// The latest values, in order of arrival and in order of size.
#[derive(Clone, Debug, Default)]
struct Window {
    arrived: VecDeque<f64>,
    sorted: Vec<f64>,
}

impl Window {
    fn push(&mut self, value: f64, most: usize) {
        if self.arrived.len() == most
            && let Some(oldest) = self.arrived.pop_front()
        {
            self.sorted.remove(self.sorted.partition_point(|&other| other < oldest));
        }
        self.arrived.push_back(value);
        self.sorted.insert(self.sorted.partition_point(|&other| other < value), value);
    }

    fn quantile(&self, share: f64) -> Option<f64> {
        self.sorted.get((self.sorted.len().saturating_sub(1) as f64 * share).ceil() as usize).copied()
    }

    fn typical(&self) -> Option<f64> {
        self.quantile(if self.sorted.len() < FEW { 1.0 } else { 0.5 })
    }
}

impl Scatter {
    /// Learns from the newest of `recent`.
    pub fn add(&mut self, recent: &Recent) {
        if let Some(Sample { kind: SampleKind::Network { delay }, .. }) = recent.samples().back() {
            // A route can change, so the least delay is that of a short window.
            self.delays.push(delay.nanos_f64(), WINDOW / 4);
        }
        if let Some(first) = recent.count().checked_sub(3) {
            self.differences.push(recent.second_difference(first), WINDOW);
        }
    }

    /// Forgets the quieter past if the noise has suddenly risen, which the median would take a minute to show.
    pub fn heed_rise(&mut self, kind: SampleKind) -> bool {
        let latest = self.differences.arrived.iter().rev().take(RISEN_RUN + 1);
        let has_risen =
            latest.filter(|&&it| it > RISEN_BY * self.typical_difference(kind)).count() >= RISEN_RUN;
        if has_risen {
            let arrived = std::mem::take(&mut self.differences).arrived;
            for &difference in arrived.range(arrived.len() - RISEN_RUN..) {
                self.differences.push(difference, WINDOW);
            }
        }
        has_risen
    }

    /// The median absolute second difference.
    pub fn typical_difference(&self, kind: SampleKind) -> f64 {
        let first = if kind == SampleKind::Pulse { FIRST_PULSE_NS } else { FIRST_SERIAL_NS };
        self.differences.typical().unwrap_or(first).max(FINEST_PULSE_NS)
    }

    /// How many second differences that rests on.
    pub fn count(&self) -> usize {
        self.differences.sorted.len()
    }

    /// The standard deviation of a typical sample.
    pub fn sigma(&self, kind: SampleKind, shape: NoiseShape) -> f64 {
        let SampleKind::Network { delay } = kind else {
            return self.typical_difference(kind) / shape.median_ratio;
        };
        let least = self.delays.quantile(0.0).unwrap_or_default();
        let queueing = match self.delays.sorted.len() {
            ..FEW => delay.nanos_f64(),
            _ => self.delays.quantile(0.25).unwrap_or_default() - least,
        };
        // The lower quartile speaks for the samples that met no queue, and for the server's own noise.
        let unexplained = self.differences.quantile(0.25).unwrap_or_default() / 2.0;
        (queueing / 2.0).max(unexplained).max(FINEST_PACKET_NS)
    }

    pub fn noise(&self, kind: SampleKind, shape: NoiseShape) -> Noise {
        let sigma = self.sigma(kind, shape);
        // Queueing on one leg moves the offset by half of what it adds to the round trip.
        let queued = match (kind, self.delays.quantile(0.0)) {
            (SampleKind::Network { delay }, Some(least)) => (delay.nanos_f64() - least) / 2.0,
            _ => 0.0,
        };
        Noise {
            variance: sigma * sigma * (1.0 - shape.one_sided) + queued * queued,
            latency: sigma * shape.one_sided.sqrt(),
            one_sided: !matches!(kind, SampleKind::Network { .. }),
        }
    }
}
