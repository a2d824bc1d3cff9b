//! An interacting multiple model (IMM) filter: a Kalman filter over phase, frequency and decaying drift for each way
//! in which an oscillator behaves (Blom and Bar-Shalom, 1988).
//!
//! Phase is in nanoseconds and time in seconds, so frequency is in parts per billion.

use nalgebra::{Matrix3, Vector3};

use super::noise::Noise;

/// What a model adds to the variances each second, and how long its drift lasts.
struct Model {
    frequency_noise: f64,
    drift_noise: f64,
    drift_life_s: f64,
}

const COUNT: usize = 5;
const MODELS: [Model; COUNT] = [
    // A crystal at a steady temperature.
    Model { frequency_noise: 0.01, drift_noise: 0.0, drift_life_s: 100.0 },
    // A room that warms and cools.
    Model { frequency_noise: 0.3, drift_noise: 1e-5, drift_life_s: 1000.0 },
    // A thermostat or a fan that cycles.
    Model { frequency_noise: 0.1, drift_noise: 2e-3, drift_life_s: 2000.0 },
    // Settling after a change of load.
    Model { frequency_noise: 1.0, drift_noise: 0.3, drift_life_s: 100.0 },
    // The jolt itself, which lasts one sample and hands over to settling. Full load moves a Pi's crystal by about
    // 1.4 ppm in two minutes, which starts as a drift of 10 to 35 ppb a second.
    Model { frequency_noise: 10.0, drift_noise: 300.0, drift_life_s: 60.0 },
];
const SETTLING: usize = 3;
const JOLT: usize = 4;
/// Chances each second of passing to a given lasting model, and to the jolt.
const SWITCH_RATE: f64 = 2e-5;
const JOLT_RATE: f64 = 4e-5;
/// The chance of a jolt when the load seems to have changed.
const EXPECTED_JOLT: f64 = 0.1;
/// The spread of drift before any is seen, in ppb a second.
const FIRST_DRIFT: f64 = 2.0;
/// Drift is extrapolated this far at most: held for an hour, it gives errors of milliseconds.
const DRIFT_HORIZON_S: f64 = 30.0;

/// How every model moves over one interval. The IMM filters share it.
pub struct Transition {
    motion: [Matrix3<f64>; COUNT],
    noise: [Matrix3<f64>; COUNT],
    switch: [[f64; COUNT]; COUNT],
}

impl Transition {
    pub fn new(seconds: f64) -> Self {
        // A long interval is a short one doubled, which keeps the decay exact.
        let doublings = (seconds / 1.5).log2().ceil().max(0.0) as u32;
        let t = seconds / f64::from(doublings).exp2();
        let mut motion = MODELS.map(|model| {
            Matrix3::new(1.0, t, t * t / 2.0, 0.0, 1.0, t, 0.0, 0.0, (-t / model.drift_life_s).exp())
        });
        let mut noise = MODELS.map(|model| {
            let by_frequency = Vector3::new(t / 2.0, 1.0, 0.0);
            let by_drift = Vector3::new(t * t / 6.0, t / 2.0, 1.0);
            by_frequency * by_frequency.transpose() * (model.frequency_noise * t)
                + by_drift * by_drift.transpose() * (model.drift_noise * t)
        });
        for _ in 0..doublings {
            for (motion, noise) in motion.iter_mut().zip(&mut noise) {
                *noise += *motion * *noise * motion.transpose();
                *motion *= *motion;
            }
        }
        let exposure = seconds.clamp(1.0, 500.0);
        let switch = std::array::from_fn(|from| {
            let mut row = [SWITCH_RATE * exposure; COUNT];
            row[JOLT] = JOLT_RATE * exposure;
            let stay = if from == JOLT { SETTLING } else { from };
            row[stay] += 1.0 - row.iter().sum::<f64>();
            row
        });
        Self { motion, noise, switch }
    }
}

/// A Gaussian estimate of phase, frequency and drift.
#[derive(Clone, Copy, Debug)]
pub struct StateEstimate {
    pub mean: Vector3<f64>,
    pub covariance: Matrix3<f64>,
}

/// The matrix that carries a state forward by `seconds`.
pub fn extrapolation(seconds: f64) -> Matrix3<f64> {
    let drifting = seconds.clamp(0.0, DRIFT_HORIZON_S);
    Matrix3::new(1.0, seconds, drifting * (seconds - drifting / 2.0), 0.0, 1.0, drifting, 0.0, 0.0, 1.0)
}

impl StateEstimate {
    pub fn phase(&self) -> f64 {
        self.mean.x
    }

    pub fn phase_variance(&self) -> f64 {
        self.covariance.m11.max(0.0)
    }

    pub fn frequency(&self) -> f64 {
        self.mean.y
    }

    pub fn frequency_sigma(&self) -> f64 {
        self.covariance.m22.max(0.0).sqrt()
    }

    pub fn drift(&self) -> f64 {
        self.mean.z
    }

    /// Whether rounding has left every variance positive.
    pub fn is_sound(&self) -> bool {
        self.covariance.diagonal().iter().all(|variance| *variance > 0.0)
    }

    /// The state `seconds` later, if the oscillator does nothing new.
    pub fn predict(&self, seconds: f64) -> Self {
        let motion = extrapolation(seconds);
        Self { mean: motion * self.mean, covariance: motion * self.covariance * motion.transpose() }
    }

    /// The one Gaussian with the mean and covariance of a mixture whose weights add up to one.
    pub fn blend(parts: impl Iterator<Item = (f64, Self)> + Clone) -> Self {
        let mean: Vector3<f64> = parts.clone().map(|(weight, part)| part.mean * weight).sum();
        let spread = |part: Self| part.covariance + (part.mean - mean) * (part.mean - mean).transpose();
        Self { mean, covariance: parts.map(|(weight, part)| spread(part) * weight).sum() }
    }
}

/// How well an IMM filter foresaw a sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fit {
    pub density: f64,
    /// The probability that the sample is no outlier.
    pub ordinary: f64,
    pub innovation: f64,
}

impl Fit {
    pub fn is_outlier(&self) -> bool {
        self.ordinary <= 0.5
    }
}

/// One state estimate for each model, with the probability of each. Phase is counted from the latest sample.
#[derive(Clone, Debug)]
pub struct Imm {
    states: [StateEstimate; COUNT],
    weights: [f64; COUNT],
    is_jolt_expected: bool,
}

impl Imm {
    /// Starts at a first sample.
    pub fn new(noise: Noise, frequency: f64, frequency_sigma: f64) -> Self {
        let variances =
            [noise.variance + noise.latency.powi(2), frequency_sigma.powi(2), FIRST_DRIFT.powi(2)];
        let state = StateEstimate {
            mean: Vector3::new(noise.latency, frequency, 0.0),
            covariance: Matrix3::from_diagonal(&variances.into()),
        };
        Self { states: [state; COUNT], weights: [0.25, 0.25, 0.25, 0.25, 0.0], is_jolt_expected: false }
    }

    pub fn state(&self) -> StateEstimate {
        StateEstimate::blend(self.weights.into_iter().zip(self.states))
    }

    /// Adds `change` to every model's state.
    pub fn correct(&mut self, change: Vector3<f64>) {
        for state in &mut self.states {
            state.mean += change;
        }
    }

    /// Makes it likely that the next sample brings a jolt.
    pub fn expect_jolt(&mut self) {
        self.is_jolt_expected = true;
    }

    /// Takes a sample whose phase is `gain` beyond the last one's.
    pub fn update(&mut self, transition: &Transition, gain: f64, noise: Noise) -> Fit {
        let before = self.clone();
        let mut fit = Fit::default();
        let jolt_chance = if std::mem::take(&mut self.is_jolt_expected) { EXPECTED_JOLT } else { 0.0 };
        for model in 0..COUNT {
            let switch = |from: usize| {
                transition.switch[from][model] * (1.0 - jolt_chance)
                    + if model == JOLT { jolt_chance } else { 0.0 }
            };
            let inflow: [f64; COUNT] = std::array::from_fn(|from| before.weights[from] * switch(from));
            let prior: f64 = inflow.iter().sum();
            let mixed = StateEstimate::blend(inflow.into_iter().map(|flow| flow / prior).zip(before.states));

            let motion = &transition.motion[model];
            let mut mean = motion * mixed.mean;
            let covariance = motion * mixed.covariance * motion.transpose() + transition.noise[model];
            // A late stamp makes the phase seem lower than it is.
            mean.x -= gain;
            let likelihood = noise.likelihood(mean.x, covariance.m11);
            let reach = covariance.column(0).into_owned();
            // Rounding must not take away all of a variance.
            let curvature = likelihood.curvature.min((1.0 - 1e-10) / covariance.m11);
            let covariance = covariance - reach * reach.transpose() * curvature;
            self.states[model] = StateEstimate {
                mean: mean - reach * likelihood.slope,
                covariance: (covariance + covariance.transpose()) / 2.0,
            };
            self.weights[model] = prior * likelihood.density;
            fit.density += self.weights[model];
            fit.ordinary += self.weights[model] * likelihood.ordinary;
            fit.innovation += prior * mean.x;
        }
        self.weights = self.weights.map(|weight| weight / fit.density);
        fit.ordinary /= fit.density;
        fit
    }
}
