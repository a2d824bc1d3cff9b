//! Learns the oscillator's rate as a function of a temperature sensor, and decides whether to believe it.

use nalgebra::{Matrix4, SVector, Vector4};
use serde::{Deserialize, Serialize};
use skytick_time::{Raw, Span};

/// The crystal feels the sensor's temperature through a time constant in this range.
const LAGS_S: [f32; 8] = [4.0, 15.0, 30.0, 60.0, 120.0, 240.0, 480.0, 960.0];
/// Readings outside this are a broken sensor.
const PLAUSIBLE_C: std::ops::Range<f64> = -60.0..150.0;
/// So is one that jumps this far from the last, unless that was long ago.
const MAX_JUMP_C: f64 = 25.0;
const STALE_AFTER: Span = Span::from_secs(30);
/// An hour of history, of which the last third is kept back to test the fit on.
const MIN_POINTS: usize = 120;
/// Less variation than this says nothing for or against a curve.
const MIN_SPREAD_C: f64 = 0.25;
/// A quadratic term shows only over a wide range; over a narrow one it would be fitted to noise.
const RANGE_FOR_QUADRATIC_C: f64 = 10.0;
/// A curve has proved itself if it leaves less than this share of the variance in data that it has not seen.
const MAX_UNEXPLAINED: f64 = 0.25;

/// The temperature after a first-order low-pass filter, for each of the time constants.
pub type Lagged = SVector<f32, { LAGS_S.len() }>;

#[derive(Clone, Copy, Debug, Default)]
pub struct Thermometer {
    latest: Option<(Raw, f64)>,
    lagged: Lagged,
    /// Seconds of unbroken readings.
    run_s: f32,
}

impl Thermometer {
    pub fn add(&mut self, now: Raw, celsius: f64) {
        let has_jumped = self
            .latest
            .is_some_and(|(at, last)| (celsius - last).abs() > MAX_JUMP_C && now - at < Span::HOUR);
        if has_jumped || !PLAUSIBLE_C.contains(&celsius) {
            return;
        }
        let elapsed = self.latest.replace((now, celsius)).map_or(Span::MAX, |(at, _)| now - at);
        let seconds = (elapsed.secs_f64() as f32).max(1e-3);
        self.run_s = if elapsed > STALE_AFTER { 0.0 } else { self.run_s + seconds };
        for (value, lag_s) in self.lagged.iter_mut().zip(LAGS_S) {
            // At first a plain mean, so that the slow lags do not remember one noisy reading for an hour.
            let share = (1.0 - (-seconds / lag_s).exp()).max(seconds / (self.run_s + seconds));
            *value += (celsius as f32 - *value) * share;
        }
    }

    pub fn reading(&self, now: Raw) -> Option<f64> {
        self.latest.filter(|&(at, _)| now - at <= STALE_AFTER).map(|(_, celsius)| celsius)
    }

    pub fn lagged(&self, now: Raw) -> Option<Lagged> {
        self.reading(now).map(|_| self.lagged)
    }
}

/// The part of the rate that depends on temperature.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    pub lag_s: f32,
    /// The range that it was learned over. Outside it, it goes on straight.
    pub coolest_c: f64,
    pub warmest_c: f64,
    /// The linear and the quadratic coefficient, about the middle of the range.
    pub rate_per_c: f64,
    pub rate_per_c2: f64,
}

impl Curve {
    pub(super) fn is_plausible(&self) -> bool {
        PLAUSIBLE_C.contains(&self.coolest_c)
            && (self.coolest_c..PLAUSIBLE_C.end).contains(&self.warmest_c)
            && self.rate_per_c.abs() < 20e-6
            && self.rate_per_c2.abs() < 1e-6
    }

    fn crystal_c(&self, lagged: &Lagged) -> f64 {
        crystal_c(lagged, self.lag_s)
    }

    pub(super) fn rate(&self, lagged: &Lagged) -> f64 {
        let crystal_c = self.crystal_c(lagged);
        let middle = self.coolest_c.midpoint(self.warmest_c);
        let inside = crystal_c.clamp(self.coolest_c, self.warmest_c) - middle;
        self.rate_per_c * (crystal_c - middle)
            + self.rate_per_c2 * inside * (2.0 * (crystal_c - middle) - inside)
    }
}

/// The crystal's temperature for any time constant, as a blend of the two nearest that are kept.
fn crystal_c(lagged: &Lagged, lag_s: f32) -> f64 {
    let longer = LAGS_S.partition_point(|&kept_s| kept_s < lag_s).clamp(1, LAGS_S.len() - 1);
    let share = ((lag_s - LAGS_S[longer - 1]) / (LAGS_S[longer] - LAGS_S[longer - 1])).clamp(0.0, 1.0);
    (lagged[longer - 1] + (lagged[longer] - lagged[longer - 1]) * share).into()
}

type Point = (Lagged, f64);

fn variance(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let count = values.clone().count() as f64;
    let mean = values.clone().sum::<f64>() / count;
    values.map(|value| (value - mean).powi(2)).sum::<f64>() / count
}

/// Least squares at one lag. A term in time absorbs ageing, so that it is not blamed on temperature.
fn fit_at(points: &[Point], lag_s: f32) -> Option<(f64, Curve)> {
    let crystal_c = || points.iter().map(|(lagged, _)| crystal_c(lagged, lag_s));
    let coolest_c = crystal_c().reduce(f64::min)?;
    let warmest_c = crystal_c().reduce(f64::max)?;
    let has_quadratic = f64::from(warmest_c - coolest_c >= RANGE_FOR_QUADRATIC_C);
    let rows = crystal_c().zip(points).enumerate().map(|(index, (celsius, (_, rate)))| {
        let off_middle = celsius - coolest_c.midpoint(warmest_c);
        let when = index as f64 / points.len() as f64 - 0.5;
        (Vector4::new(1.0, when, off_middle, has_quadratic * off_middle * off_middle), rate - points[0].1)
    });
    // The small ridge on time settles a tie, when temperature itself only ramps, in temperature's favour.
    let ridge = Matrix4::from_diagonal(&Vector4::new(0.0, 1e-3 * points.len() as f64, 1e-9, 1e-9));
    let (normal, moment) = rows.clone().fold((ridge, Vector4::zeros()), |(normal, moment), (row, rate)| {
        (normal + row * row.transpose(), moment + row * rate)
    });
    let terms = normal.cholesky()?.solve(&moment);
    let curve = Curve { lag_s, coolest_c, warmest_c, rate_per_c: terms.z, rate_per_c2: terms.w };
    curve.is_plausible().then(|| (rows.map(|(row, rate)| (rate - row.dot(&terms)).powi(2)).sum(), curve))
}

fn fit(points: &[Point]) -> Option<Curve> {
    let best = |lags_s: &[f32]| {
        let fits = lags_s.iter().filter_map(|&lag_s| fit_at(points, lag_s));
        fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, curve)| curve)
    };
    let rough = best(&LAGS_S)?;
    best(&[0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.4].map(|factor| rough.lag_s * factor))
}

/// The curve to use from now on, by hold-out validation on the history.
pub fn choose_curve(points: &[Point], in_use: Option<Curve>) -> Option<Curve> {
    let (older, newer) = points.split_at(points.len() * 2 / 3);
    let spread_c = || variance(newer.iter().map(|(lagged, _)| lagged[1].into())).sqrt();
    if points.len() < MIN_POINTS || spread_c() < MIN_SPREAD_C {
        return in_use;
    }
    let total_variance = variance(newer.iter().map(|point| point.1));
    let is_validated = |curve: &Curve| {
        variance(newer.iter().map(|(lagged, rate)| rate - curve.rate(lagged)))
            < MAX_UNEXPLAINED * total_variance
    };
    let validated = fit(older).filter(is_validated).or(in_use.filter(is_validated))?;
    // The model has passed on data that it had not seen, so now all the data may refine it.
    Some(fit(points).filter(is_validated).unwrap_or(validated))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn points(rate: impl Fn(f64, usize) -> f64) -> Vec<Point> {
        let celsius = |bin: usize| 45.0 + 8.0 * (bin as f64 / 9.0).sin();
        (0..300).map(|bin| (Lagged::repeat(celsius(bin) as f32), rate(celsius(bin), bin))).collect()
    }

    #[test]
    fn a_real_dependence_is_learned_with_its_bend() {
        let curve =
            choose_curve(&points(|celsius, _| 7e-6 + 2e-7 * celsius - 4e-9 * (celsius - 45.0).powi(2)), None)
                .unwrap();
        assert!(
            (curve.rate_per_c - 2e-7).abs() < 1e-9 && (curve.rate_per_c2 + 4e-9).abs() < 1e-10,
            "{curve:?}"
        );
    }

    #[test]
    fn a_sensor_that_explains_nothing_loses_its_curve() {
        let earlier = choose_curve(&points(|celsius, _| 2e-7 * celsius), None);
        assert!(earlier.is_some());
        assert_eq!(choose_curve(&points(|_, bin| 1e-6 * (bin as f64 / 4.0).sin()), earlier), None);
    }
}
