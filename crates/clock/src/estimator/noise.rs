//! The likelihood of a sample's innovation: Gaussian, plus exponential latency, plus rare outliers.
//!
//! Everything here is in nanoseconds.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

const ROOT_TWO_PI: f64 = 2.506_628_274_631_000_7;
/// The share of samples held up by something rare, such as a disabled interrupt.
const LATE_OUTLIERS: f64 = 5e-3;
/// Only a stray edge is early, and a changed oscillator is the likelier cause.
const EARLY_OUTLIERS: f64 = 1e-6;
/// Outliers spread over this many times the ordinary noise.
const OUTLIER_SPREAD: f64 = 40.0;

/// The distribution of one sample's error.
#[derive(Clone, Copy, Debug)]
pub struct Noise {
    /// The variance of the Gaussian part.
    pub variance: f64,
    /// The mean of the exponential part.
    pub latency: f64,
    /// Whether outliers are nearly always late, as an interrupt's are.
    pub one_sided: bool,
}

/// A density at one point, with the derivatives of its negative logarithm.
///
/// With a Gaussian prior, these give the exact mean and variance of the posterior (Masreliez, 1975).
#[derive(Clone, Copy, Debug)]
pub struct Likelihood {
    pub density: f64,
    pub slope: f64,
    pub curvature: f64,
    /// The probability that the sample is no outlier.
    pub ordinary: f64,
}

/// The normal density over the normal distribution function, and that plus `u`, which cancels badly far out.
fn inverse_mills(u: f64) -> (f64, f64) {
    if u < -20.0 {
        let excess = 1.0 / (-u + 2.0 / (-u + 3.0 / -u));
        return (excess - u, excess);
    }
    let ratio = (-0.5 * u * u).exp() / ROOT_TWO_PI / (0.5 * libm::erfc(-u * FRAC_1_SQRT_2));
    (ratio, ratio + u)
}

impl Noise {
    /// The standard deviation, without the outliers.
    pub fn sigma(&self) -> f64 {
        (self.variance + self.latency * self.latency).sqrt()
    }

    /// The same noise with more Gaussian variance.
    pub fn widened(self, variance: f64) -> Self {
        Self { variance: self.variance + variance, ..self }
    }

    /// How likely a sample is to seem `innovation` late, when the prediction has `predicted_variance`.
    pub fn likelihood(&self, innovation: f64, predicted_variance: f64) -> Likelihood {
        let variance = self.variance + predicted_variance;
        let sigma = variance.sqrt();
        let gauss = || (-0.5 * innovation * innovation / variance).exp() / ROOT_TWO_PI;
        let (density, slope, curvature) = if self.latency < 1e-3 * sigma {
            (gauss() / sigma, (innovation - self.latency) / variance, 1.0 / variance)
        } else {
            let u = innovation / sigma - sigma / self.latency;
            let tail = || ((0.5 * variance / self.latency - innovation) / self.latency).exp();
            let (ratio, excess) = if u > 6.0 { (0.0, u) } else { inverse_mills(u) };
            let density = if u > 6.0 { tail() } else { gauss() / ratio };
            (density / self.latency, 1.0 / self.latency - ratio / sigma, ratio * excess / variance)
        };

        // The outliers' density is taken to be flat where the sample fell, so it adds no slope.
        // An outlier adds to the prediction's error, so outliers never crowd closer than that is wide.
        let spread = (OUTLIER_SPREAD * self.sigma()).max(sigma);
        let share = if innovation > 0.0 || !self.one_sided { LATE_OUTLIERS } else { EARLY_OUTLIERS };
        let outlier = share * 2.0 * spread / (PI * (spread * spread + innovation * innovation));
        let ordinary = density / (density + outlier);
        Likelihood {
            density: density + outlier,
            slope: ordinary * slope,
            curvature: ordinary * (curvature - (1.0 - ordinary) * slope * slope),
            ordinary,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_derivatives_are_those_of_the_density() {
        let noise = Noise { variance: 50.0 * 50.0, latency: 1000.0, one_sided: true };
        let cost = |innovation: f64| -noise.likelihood(innovation, 1e4).density.ln();
        for innovation in [-300.0, -50.0, 20.0, 200.0, 2000.0] {
            let at = noise.likelihood(innovation, 1e4);
            let slope = (cost(innovation + 1.0) - cost(innovation - 1.0)) / 2.0;
            let curvature = cost(innovation + 1.0) - 2.0 * cost(innovation) + cost(innovation - 1.0);
            assert!((at.slope - slope).abs() < 1e-6, "{innovation}: {at:?} against {slope}");
            assert!((at.curvature - curvature).abs() < 1e-8, "{innovation}: {at:?} against {curvature}");
        }
    }

    #[test]
    fn a_wild_sample_has_no_pull() {
        for innovation in [-1e18, -1e7, 1e7, 1e18] {
            let at = Noise { variance: 1.0, latency: 30.0, one_sided: true }.likelihood(innovation, 4.0);
            assert!(at.density > 0.0 && at.slope == 0.0 && at.curvature == 0.0, "{at:?}");
        }
    }
}
