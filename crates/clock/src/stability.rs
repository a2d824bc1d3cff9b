//! The Allan deviation of the raw oscillator against PPS, kept in fixed memory.

use super::Sample;

/// Averaging times of 1, 4, 16 and so on to 4096 s.
const LEVELS: usize = 7;
/// Each figure is a mean over about this many of the latest intervals.
const MEMORY: u32 = 256;
/// With fewer, a figure is too rough to show.
const MIN_COUNT: u32 = 4;

#[derive(Clone, Copy, Debug, Default)]
struct Level {
    /// The last two pulses on this level's grid, older first.
    earlier: [Option<Sample>; 2],
    variance: f64,
    count: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Stability([Level; LEVELS]);

fn tau_s(level: usize) -> i64 {
    1 << (2 * level)
}

impl Stability {
    pub fn add(&mut self, pulse: Sample) {
        let second = |sample: Sample| (sample.time - skytick_time::Tai::default()).round_secs();
        for (index, level) in self.0.iter_mut().enumerate() {
            let tau_s = tau_s(index);
            if second(pulse) % tau_s != 0 {
                continue;
            }
            if let [Some(a), Some(b)] = level.earlier
                && second(pulse) - second(b) == tau_s
                && second(b) - second(a) == tau_s
            {
                let second_difference =
                    (pulse.at - b.at) - (b.at - a.at) - ((pulse.time - b.time) - (b.time - a.time));
                level.count = (level.count + 1).min(MEMORY);
                let variance = (second_difference.secs_f64() / tau_s as f64).powi(2) / 2.0;
                level.variance += (variance - level.variance) / f64::from(level.count);
            }
            level.earlier = [level.earlier[1], Some(pulse)];
        }
    }

    /// Averaging times in seconds, with their deviations.
    pub fn deviations(&self) -> impl Iterator<Item = (i64, f64)> {
        let known = self.0.iter().enumerate().filter(|(_, level)| level.count >= MIN_COUNT);
        known.map(|(index, level)| (tau_s(index), level.variance.sqrt()))
    }
}

#[cfg(test)]
mod tests {
    use skytick_time::{Raw, Span, Tai};

    use super::*;
    use crate::SampleKind;

    #[test]
    fn a_steady_drift_gives_the_textbook_deviation() {
        let mut stability = Stability::default();
        for second in 0..200 {
            // A drift of 2e-9 a second, whose Allan deviation is drift * tau / sqrt(2).
            let at = Raw::from_secs(second) + Span::from_nanos(second * second);
            stability.add(Sample {
                at,
                time: Tai::from_secs(second),
                kind: SampleKind::Pulse,
                error: Span::ZERO,
            });
        }
        let found: Vec<_> = stability.deviations().collect();
        assert_eq!(found.len(), 3);
        for (tau_s, deviation) in found {
            assert!((deviation / (2e-9 * tau_s as f64 / 2f64.sqrt()) - 1.0).abs() < 1e-9);
        }
    }
}
