//! IMM filters, one for each shape of noise, competing on the same samples.

use nalgebra::Vector3;

use super::imm::{Fit, Imm, StateEstimate, Transition};
use super::scatter::{NoiseShape, Scatter};
use crate::Sample;

/// A rival's score is its log-likelihood over about this many samples.
const MEMORY: f64 = 500.0;
/// A rival this far behind has lost the phase rather than the argument, and starts again from the leader's.
const LOST: f64 = 40.0;
/// Less than a single bad sample costs, so that one outlier cannot decide the contest.
const WORST_SAMPLE: f64 = 5.0;
/// Symmetric noise is assumed until the samples show otherwise: the wrong one-sided model is the worse mistake.
const HEAD_START: f64 = 3.0;

/// The frequency that a filter starts from, in parts per billion.
#[derive(Clone, Copy, Debug)]
pub struct FrequencyPrior {
    pub mean: f64,
    pub sigma: f64,
}

#[derive(Clone, Debug)]
struct Rival {
    shape: NoiseShape,
    imm: Imm,
    /// Zero for the leader, and negative for the rest.
    score: f64,
}

#[derive(Clone, Debug)]
pub struct Filter {
    rivals: Vec<Rival>,
    /// The sample that phase is counted from.
    pub latest: Sample,
    /// Samples taken since the start.
    pub count: usize,
}

impl Filter {
    pub fn new(first: Sample, scatter: &Scatter, prior: FrequencyPrior, extra_variance: f64) -> Self {
        let rivals = NoiseShape::all_for(first.kind).iter().zip(0..).map(|(&shape, rank)| Rival {
            shape,
            imm: Imm::new(scatter.noise(first.kind, shape).widened(extra_variance), prior.mean, prior.sigma),
            score: -HEAD_START * f64::from(rank),
        });
        Self { rivals: rivals.collect(), latest: first, count: 1 }
    }

    /// Returns how well the leader foresaw the sample.
    pub fn update(&mut self, sample: Sample, scatter: &Scatter, extra_variance: f64) -> Fit {
        let elapsed = sample.at - self.latest.at;
        let gain = sample.gain_since(&self.latest).nanos_f64();
        let transition = Transition::new(elapsed.secs_f64());
        let mut fits = [Fit::default(); 3];
        for (rival, fit) in self.rivals.iter_mut().zip(&mut fits) {
            *fit = rival.imm.update(
                &transition,
                gain,
                scatter.noise(sample.kind, rival.shape).widened(extra_variance),
            );
        }
        let leaders_fit = fits[self.leader()];
        let best = fits.iter().map(|fit| fit.density).fold(0.0, f64::max);
        for (rival, fit) in self.rivals.iter_mut().zip(fits) {
            rival.score = rival.score * (1.0 - 1.0 / MEMORY) + (fit.density / best).ln().max(-WORST_SAMPLE);
        }
        let leader = self.rivals[self.leader()].clone();
        for rival in &mut self.rivals {
            rival.score -= leader.score;
            if rival.score < -LOST {
                rival.imm = leader.imm.clone();
                rival.score = -LOST / 2.0;
            }
        }
        self.latest = sample;
        self.count += 1;
        leaders_fit
    }

    /// Adds `change` to every state.
    pub fn correct(&mut self, change: Vector3<f64>) {
        for rival in &mut self.rivals {
            rival.imm.correct(change);
        }
    }

    pub fn expect_jolt(&mut self) {
        for rival in &mut self.rivals {
            rival.imm.expect_jolt();
        }
    }

    /// Gives every rival the leader's state and an even chance, for when the noise is no longer what they were judged on.
    pub fn restart_contest(&mut self) {
        let leader = self.rivals[self.leader()].imm.clone();
        for (rival, rank) in self.rivals.iter_mut().zip(0..) {
            rival.imm = leader.clone();
            rival.score = -HEAD_START * f64::from(rank);
        }
    }

    fn leader(&self) -> usize {
        (0..self.rivals.len())
            .max_by(|&a, &b| self.rivals[a].score.total_cmp(&self.rivals[b].score))
            .unwrap_or(0)
    }

    /// The leader's shape of noise.
    pub fn shape(&self) -> NoiseShape {
        self.rivals[self.leader()].shape
    }

    /// The leader's state estimate.
    pub fn state(&self) -> StateEstimate {
        self.rivals[self.leader()].imm.state()
    }
}
