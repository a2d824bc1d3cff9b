//! Finds a level that the pulses visit often and briefly, as a second mode in the histogram of their innovations.
//!
//! Two modes must have a valley between them. The test for that assumes no shape, so a long tail is not split.

use std::collections::VecDeque;

use skytick_time::Raw;

use super::hypothesis::corrected;
use super::level::{Level, MIN_STEP};
use super::levels::{Cluster, Levels};
use crate::Sample;

/// The histogram has this many pulses, and is searched after each so many.
const WINDOW: usize = 256;
const SEARCH_EVERY: usize = 16;
/// The lesser mode must exceed the valley by this many standard deviations of the two counts.
const VALLEY_SIGMAS: f64 = 3.5;
/// A mode's pulses lie within this many standard deviations of the jitter. A wider heap is outliers.
const MODE_SIGMAS: f64 = 2.5;

#[derive(Clone, Copy, Debug)]
struct Pulse {
    sample: Sample,
    apparent_offset: f64,
    /// The name of the level that it was given.
    level: Raw,
}

#[derive(Clone, Debug, Default)]
pub struct ModeSearch {
    pulses: VecDeque<Pulse>,
    since_search: usize,
}

impl ModeSearch {
    pub fn clear(&mut self) {
        self.pulses.clear();
    }

    pub fn note(&mut self, sample: Sample, apparent_offset: f64, level: &Level) {
        if self.pulses.len() == WINDOW {
            self.pulses.pop_front();
        }
        self.pulses.push_back(Pulse { sample, apparent_offset, level: level.found });
        self.since_search += 1;
    }

    /// The two modes that one known level turns out to have, the larger first. `sigma` is the jitter.
    pub fn find(&mut self, levels: &Levels, sigma: f64) -> Option<[Cluster; 2]> {
        if self.since_search < SEARCH_EVERY {
            return None;
        }
        self.since_search = 0;
        levels.all().iter().find_map(|known| {
            let own = self.pulses.iter().filter(|pulse| pulse.level == known.found);
            let offsets = own.map(|pulse| pulse.apparent_offset);
            let [main, second] = Histogram::new(offsets.collect()).two_modes(sigma)?;
            let reach = (main - second).abs() / 2.0;
            let is_latency = levels.is_latency(second);
            let take_turns = [main, second].into_iter().all(|mode| self.is_used_throughout(mode, reach));
            (is_latency && take_turns).then(|| [self.cluster(main, reach), self.cluster(second, reach)])
        })
    }

    /// The samples, each with its nearest level taken off.
    pub fn corrected_samples(&self, levels: &Levels) -> impl Iterator<Item = Sample> {
        self.pulses.iter().map(|pulse| corrected(pulse.sample, levels.nearest_offset(pulse.apparent_offset)))
    }

    /// Whether a mode has pulses both early and late in the window. A filter that has moved makes two modes too, but
    /// one after the other.
    fn is_used_throughout(&self, offset: f64, reach: f64) -> bool {
        let is_inside = |pulse: &&Pulse| (pulse.apparent_offset - offset).abs() < reach / 2.0;
        let quarter = self.pulses.len() / 4;
        let early = self.pulses.iter().take(quarter).filter(is_inside).count();
        let late = self.pulses.iter().rev().take(quarter).filter(is_inside).count();
        early.min(late) >= 2
    }

    fn cluster(&self, offset: f64, reach: f64) -> Cluster {
        let mut cluster = Cluster { offset, pulses: 0, visits: 0 };
        let mut was_inside = false;
        for pulse in &self.pulses {
            let is_inside = (pulse.apparent_offset - offset).abs() <= reach;
            cluster.pulses += usize::from(is_inside);
            cluster.visits += usize::from(is_inside && !was_inside);
            was_inside = is_inside;
        }
        cluster
    }
}

struct Histogram {
    sorted: Vec<f64>,
}

impl Histogram {
    fn new(mut values: Vec<f64>) -> Self {
        values.sort_unstable_by(f64::total_cmp);
        Self { sorted: values }
    }

    /// The values within `reach` of `centre`.
    fn around(&self, centre: f64, reach: f64) -> &[f64] {
        let from = self.sorted.partition_point(|&value| value < centre - reach);
        let to = self.sorted.partition_point(|&value| value <= centre + reach);
        &self.sorted[from..to]
    }

    /// The middle of the narrowest range that holds a quarter of the values.
    fn main_mode(&self) -> Option<f64> {
        let quarter = self.sorted.len() / 4;
        let width = |range: &[f64]| range[quarter] - range[0];
        let densest = self.sorted.windows(quarter + 1).min_by(|a, b| width(a).total_cmp(&width(b)))?;
        Some(densest[quarter / 2])
    }

    /// The centres of the main mode and of another, if there is one.
    fn two_modes(&self, sigma: f64) -> Option<[f64; 2]> {
        let main = self.main_mode()?;
        let reach = |other: f64| ((other - main).abs() / 5.0).min(MODE_SIGMAS * sigma);
        let depth = |other: f64| {
            let count = |centre: f64| self.around(centre, reach(other)).len() as f64;
            let lesser = count(main).min(count(other));
            let valley = count((main + other) / 2.0);
            (lesser - valley) / (lesser + valley).sqrt()
        };
        // Pulses that alternate between two levels seem to have a jitter of more than the step.
        let others =
            self.sorted.iter().step_by(2).filter(|&&other| (other - main).abs() > MIN_STEP.max(sigma / 2.0));
        let (second, depth) =
            others.map(|&other| (other, depth(other))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let centre = |mode: f64| {
            let values = self.around(mode, 2.0 * reach(second));
            values[values.len() / 2]
        };
        (depth > VALLEY_SIGMAS).then(|| [centre(main), centre(second)])
    }
}
