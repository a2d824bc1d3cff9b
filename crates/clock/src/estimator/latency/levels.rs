//! The known levels of latency, how the pulses move between them, and which one the time is kept on.
//!
//! Everything here is in nanoseconds.

use nalgebra::Vector3;
use skytick_time::{Raw, Span};

use super::level::Level;
use crate::MAX_LEVEL_DISTANCE;
use crate::estimator::imm::{StateEstimate, extrapolation};
use crate::estimator::noise::Noise;

/// Enough for idle, awake and loaded, each at two clock speeds.
const MAX_LEVELS: usize = 6;
/// Counts fade over this long, so a job of a few hours does not become the usual level.
const MEMORY_S: f64 = 6.0 * 3600.0;
/// The time moves to a level that has had this many times the pulses of the usual one.
const TAKEOVER_RATIO: f64 = 2.0;
/// A level may be the true one if it has had this share of the pulses, until it has been absent for this long.
const NOTABLE_SHARE: f64 = 0.05;
const NOTABLE_FOR: Span = Span::HOUR;
/// An offset may wander by as much as the jitter in this long.
const WANDER_S: f64 = 86_400.0;
/// Levels closer than this many standard deviations of the jitter cannot be told apart, and become one.
const MERGE_SIGMAS: f64 = 1.5;
/// After this many new levels with no return to the usual one, the latency is creeping, and the way back is lost.
const MAX_NEW_LEVELS_AWAY: usize = 3;

/// A cluster of pulses.
#[derive(Clone, Copy, Debug)]
pub struct Cluster {
    /// Its offset, on the scale of the levels' offsets.
    pub offset: f64,
    pub pulses: usize,
    /// How many runs those pulses came in.
    pub visits: usize,
}

#[derive(Clone, Debug)]
pub struct Levels {
    levels: Vec<Level>,
    /// The index of the usual level, which the time is kept on.
    usual: usize,
    /// The index of the latest pulse's level.
    current: usize,
    new_levels_away: usize,
}

impl Levels {
    /// One level, which every pulse so far was on.
    pub fn single(offset: f64, at: Raw) -> Self {
        let level = Level { sensitivity: Vector3::x(), ..Level::new(offset, 0.0, at) };
        Self { levels: vec![level], usual: 0, current: 0, new_levels_away: 0 }
    }

    pub fn all(&self) -> &[Level] {
        &self.levels
    }

    pub fn usual(&self) -> &Level {
        &self.levels[self.usual]
    }

    pub fn current(&self) -> &Level {
        &self.levels[self.current]
    }

    pub fn usual_index(&self) -> usize {
        self.usual
    }

    pub fn current_index(&self) -> usize {
        self.current
    }

    /// How much later than the usual level the present one is.
    pub fn distance_from_usual(&self) -> f64 {
        self.current().offset - self.usual().offset
    }

    /// Whether a level with this offset would be near enough to the usual one to be a latency, and no fault.
    pub fn is_latency(&self, offset: f64) -> bool {
        (offset - self.usual().offset).abs() < MAX_LEVEL_DISTANCE.nanos_f64()
    }

    /// The known offset that is nearest to `offset`.
    pub fn nearest_offset(&self, offset: f64) -> f64 {
        self.levels[self.nearest(offset)].offset
    }

    /// The probability that the next pulse is on level `index`. One that leaves its level goes to each of the others
    /// as often as they are visited.
    pub fn transition(&self, index: usize) -> f64 {
        let leaving = if self.levels.len() == 1 { 0.0 } else { self.current().leaving() };
        if index == self.current {
            return 1.0 - leaving;
        }
        let attraction = |level: &Level| level.visits + 1.0;
        let of_others = self.levels.iter().map(attraction).sum::<f64>() - attraction(self.current());
        leaving * attraction(&self.levels[index]) / of_others
    }

    /// The variance that a pulse on level `index` has beyond the jitter of the pulses in general.
    pub fn extra_jitter(&self, index: usize, noise: Noise) -> f64 {
        if index == self.usual { 0.0 } else { self.levels[index].extra_jitter(noise.sigma().powi(2)) }
    }

    /// How far off the time is if it is kept on the wrong level.
    pub fn doubt(&self, at: Raw) -> Span {
        let total: f64 = self.levels.iter().map(|level| level.pulses).sum();
        let is_notable =
            |level: &&Level| level.pulses >= NOTABLE_SHARE * total && at - level.last_pulse < NOTABLE_FOR;
        let candidates = self.levels.iter().filter(is_notable).chain([self.current()]);
        let distance = |level: &Level| (level.offset - self.usual().offset).abs();
        Span::from_nanos_f64(candidates.map(distance).fold(0.0, f64::max))
    }

    /// Counts a pulse on level `index`, which came `elapsed_s` after the one before.
    /// With `may_take_over`, that level becomes the usual one if it has had enough pulses.
    pub fn count(&mut self, index: usize, at: Raw, elapsed_s: f64, may_take_over: bool) {
        let kept = (-elapsed_s / MEMORY_S).exp();
        for level in &mut self.levels {
            level.pulses *= kept;
            level.visits *= kept;
        }
        let level = &mut self.levels[index];
        level.pulses += 1.0;
        level.last_pulse = at;
        if index != self.current {
            level.visits += 1.0;
        }
        self.current = index;
        if may_take_over && self.current().pulses > TAKEOVER_RATIO * self.usual().pulses {
            self.usual = index;
        }
        if self.current == self.usual {
            self.new_levels_away = 0;
        }
    }

    pub fn learn_jitter(&mut self, difference: f64, noise: Noise) {
        self.levels[self.current].learn_jitter(difference, noise.sigma().powi(2));
    }

    /// Refines the offsets by the latest pulse, as in the separate-bias filter (Friedland, 1969). Only a change of
    /// level tells anything: during a long stay, the filter takes an error in the offset for phase.
    ///
    /// `predicted` has its phase counted from the corrected timestamp. `weight` is the probability that the pulse is
    /// no outlier. Returns the change that follows for the filter's state.
    pub fn refine(
        &mut self,
        predicted: &StateEstimate,
        noise: Noise,
        weight: f64,
        elapsed_s: f64,
    ) -> Vector3<f64> {
        if self.levels.len() == 1 {
            return Vector3::zeros();
        }
        let noise_variance = noise.sigma().powi(2);
        let filter_variance =
            predicted.phase_variance() + noise_variance + self.extra_jitter(self.current, noise);
        let filter_gain = predicted.covariance.column(0) * (weight / filter_variance);
        let motion = extrapolation(elapsed_s);
        let current = self.current;
        // How much of an error in a level's offset shows in this innovation.
        let exposure = |index: usize, level: &Level| f64::from(index == current) - level.sensitivity.x;
        let mut variance = filter_variance;
        for (index, level) in self.levels.iter_mut().enumerate() {
            level.sensitivity = motion * level.sensitivity;
            level.offset_variance += noise_variance * elapsed_s / WANDER_S;
            variance += level.offset_variance * exposure(index, level).powi(2);
        }
        let residual = predicted.phase() - noise.latency;
        let mut change = Vector3::zeros();
        for (index, level) in self.levels.iter_mut().enumerate() {
            let exposure = exposure(index, level);
            let gain = weight * level.offset_variance * exposure / variance;
            level.offset += gain * residual;
            level.offset_variance *= 1.0 - gain * exposure;
            level.sensitivity += filter_gain * exposure;
            change += level.sensitivity * (gain * residual);
        }
        change
    }

    /// The filter has started again, so it rests wholly on the level of the latest pulse.
    pub fn restart(&mut self) {
        for (index, level) in self.levels.iter_mut().enumerate() {
            level.sensitivity = Vector3::x() * f64::from(index == self.current);
        }
    }

    /// Declares that the pulses are really on the level with `offset`. All offsets move, so that the filter need not.
    pub fn rename_current(&mut self, offset: f64) {
        let index = self.nearest(offset);
        let change = self.current().offset - self.levels[index].offset;
        for level in &mut self.levels {
            level.offset += change;
        }
        self.current = index;
        self.restart();
    }

    /// Adds a level that the pulses have stepped to, and returns its index.
    pub fn add(&mut self, level: Level) -> usize {
        self.new_levels_away += 1;
        if self.new_levels_away > MAX_NEW_LEVELS_AWAY {
            self.levels[self.usual].pulses = 0.0;
        }
        self.insert(level)
    }

    /// Replaces the level nearest to `known` by two, which the pulses have been switching between.
    pub fn split(&mut self, known: Cluster, new: Cluster, sigma: f64, at: Raw) {
        // An earlier guess at the new level was too far off to take its pulses.
        let earlier = self.nearest(new.offset);
        if earlier != self.nearest(known.offset) && earlier != self.usual {
            self.merge_away(earlier);
        }
        let index = self.nearest(known.offset);
        let share = new.pulses as f64 / (known.pulses + new.pulses) as f64;
        let parent = &mut self.levels[index];
        let level = Level {
            pulses: new.pulses as f64,
            visits: new.visits as f64,
            sensitivity: parent.sensitivity * share,
            ..Level::new(new.offset, sigma * sigma, at)
        };
        parent.offset = known.offset;
        parent.visits += known.visits as f64;
        parent.pulses -= level.pulses.min(parent.pulses * share);
        parent.sensitivity -= level.sensitivity;
        self.insert(level);
    }

    /// Forgets a level that is no longer used, or that has come too close to another.
    pub fn prune(&mut self, sigma: f64) {
        let is_redundant = |index: usize| {
            let level = &self.levels[index];
            let absorbs = |other: &Level| {
                other.pulses > level.pulses && (other.offset - level.offset).abs() < MERGE_SIGMAS * sigma
            };
            let is_unused = level.pulses < 0.5 && index != self.current && index != self.usual;
            is_unused || self.levels.iter().any(absorbs)
        };
        if let Some(index) = (0..self.levels.len()).find(|&index| is_redundant(index)) {
            self.merge_away(index);
        }
    }

    /// Adds a level, if need be in place of the least used, and returns its index.
    fn insert(&mut self, level: Level) -> usize {
        if self.levels.len() == MAX_LEVELS {
            let least_used = (0..MAX_LEVELS)
                .filter(|&index| index != self.usual && index != self.current)
                .min_by(|&a, &b| self.levels[a].pulses.total_cmp(&self.levels[b].pulses));
            self.merge_away(least_used.unwrap_or_default());
        }
        self.levels.push(level);
        self.levels.len() - 1
    }

    /// Removes a level, and hands what it had to the nearest.
    fn merge_away(&mut self, index: usize) {
        let removed = self.levels.remove(index);
        let heir = self.nearest(removed.offset);
        self.levels[heir].pulses += removed.pulses;
        self.levels[heir].sensitivity += removed.sensitivity;
        let renumber = |old: usize| if old == index { heir } else { old - usize::from(old > index) };
        self.usual = renumber(self.usual);
        self.current = renumber(self.current);
    }

    fn nearest(&self, offset: f64) -> usize {
        let distance = |index: usize| (self.levels[index].offset - offset).abs();
        (0..self.levels.len()).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }
}
