//! Random draws that reach zero and the ends of their ranges, where faults like to hide.

use std::ops::RangeInclusive;

use skytick_time::Span;

/// How often a draw is zero, and how often it is at each end of its range.
const ZERO_CHANCE: f64 = 0.15;
const END_CHANCE: f64 = 0.04;

#[derive(Clone, Debug)]
pub struct Dice(fastrand::Rng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// Dice of their own for one part of a world, so that taking another part out does not change its draws.
    pub fn fork(&mut self) -> Self {
        Self(self.0.fork())
    }

    pub fn seed(&mut self) -> [u8; 32] {
        std::array::from_fn(|_| self.0.u8(..))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.f64() < probability
    }

    pub fn index(&mut self, count: usize) -> usize {
        self.0.u32(..count as u32) as usize
    }

    /// Repeat a choice to make it likelier.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.index(choices.len())]
    }

    pub fn uniform(&mut self, range: RangeInclusive<f64>) -> f64 {
        range.start() + (range.end() - range.start()) * self.0.f64()
    }

    /// Each order of magnitude is as likely as another.
    pub fn scale(&mut self, range: RangeInclusive<f64>) -> f64 {
        let exponent = self.uniform(-END_CHANCE..=1.0 + END_CHANCE).clamp(0.0, 1.0);
        range.start() * (range.end() / range.start()).powf(exponent)
    }

    pub fn scale_or_zero(&mut self, range: RangeInclusive<f64>) -> f64 {
        if self.chance(ZERO_CHANCE) { 0.0 } else { self.scale(range) }
    }

    /// The range is in seconds.
    pub fn span(&mut self, range: RangeInclusive<f64>) -> Span {
        Span::from_secs_f64(self.scale(range))
    }

    pub fn span_or_zero(&mut self, range: RangeInclusive<f64>) -> Span {
        Span::from_secs_f64(self.scale_or_zero(range))
    }

    /// Either 1 or -1.
    pub fn sign(&mut self) -> f64 {
        self.pick(&[1.0, -1.0])
    }

    pub fn normal(&mut self) -> f64 {
        crate::normal(&mut self.0)
    }
}
