//! Receiver autonomous integrity monitoring (RAIM), with fault detection and exclusion.
//!
//! A chi-square test on the weighted residuals detects a fault. Satellites are then left out until the test passes.
//! The protection level bounds the error in time that could pass unnoticed (Walter and Enge, "Weighted RAIM for
//! Precision Approach", 1995).

use std::ops::Range;

use skytick_time::Span;

use super::least_squares::{BIAS, Fit, GALILEO, Problem};
use super::{Mode, NoSolution, SPEED_OF_LIGHT_M_S, SatelliteFit, Solution};

/// The normal quantile for one false alarm in a thousand epochs.
const FALSE_ALARM_SIGMAS: f64 = 3.09;
/// The two-sided normal quantile for one miss in ten million.
const PROTECTION_SIGMAS: f64 = 5.33;
const MAX_EXCLUSIONS: usize = 3;

/// The chi-square quantile, by Wilson and Hilferty's approximation. It is within 3% from one degree of freedom up.
fn threshold(redundancy: usize) -> f64 {
    let spread = 2.0 / (9.0 * redundancy as f64);
    redundancy as f64 * (1.0 - spread + FALSE_ALARM_SIGMAS * spread.sqrt()).powi(3)
}

/// The test statistic over its threshold. None if there is nothing to test with.
fn test_ratio(fit: &Fit) -> Option<f64> {
    (fit.redundancy > 0).then(|| fit.chi_square() / threshold(fit.redundancy))
}

/// The solution from the largest set of ranges that passes the test.
pub fn solve(problem: &Problem<'_>) -> Result<Solution, NoSolution> {
    let failure = match problem.solve(&[]) {
        Ok(fit) if test_ratio(&fit).is_none_or(|test_ratio| test_ratio <= 1.0) => {
            return Ok(solution(problem, &fit, &[]));
        }
        Ok(fit) => NoSolution::Inconsistent { rms_m: fit.residual_rms_m() },
        // One range that is milliseconds off can carry the estimate into space.
        Err(failure) => failure,
    };
    let mut excluded = Vec::new();
    while excluded.len() < MAX_EXCLUSIONS {
        let without =
            (0..problem.ranges.len()).filter(|index| !excluded.contains(index)).filter_map(|index| {
                let fit = problem.solve(&[&excluded[..], &[index]].concat()).ok()?;
                // The rest must outnumber those left out and still check each other, or any few ranges would pass.
                let is_sound =
                    fit.redundancy > excluded.len() && fit.rows[index].look.elevation >= problem.mask_rad;
                is_sound.then_some((index, fit))
            });
        let Some((index, fit)) = without.min_by(|a, b| a.1.chi_square().total_cmp(&b.1.chi_square())) else {
            break;
        };
        excluded.push(index);
        if test_ratio(&fit).is_some_and(|test_ratio| test_ratio <= 1.0) {
            return Ok(solution(problem, &fit, &excluded));
        }
    }
    Err(failure)
}

/// A protection level, in metres: the largest error in some of the unknowns that a fault on one satellite causes before
/// the test fires, plus the noise.
fn protection_m(fit: &Fit, unknowns: Range<usize>) -> Option<f64> {
    let mut worst_slope: f64 = 0.0;
    for row in fit.used() {
        let influence = fit.covariance * row.gradient / row.variance_m2;
        let seen_in_residuals = (1.0 - row.gradient.dot(&influence)).max(1e-9);
        let size = unknowns.clone().map(|unknown| influence[unknown].powi(2)).sum::<f64>().sqrt();
        worst_slope = worst_slope.max(size * (row.variance_m2 / seen_in_residuals).sqrt());
    }
    let variance_m2: f64 = unknowns.map(|unknown| fit.covariance[(unknown, unknown)]).sum();
    let noise_m = PROTECTION_SIGMAS * variance_m2.sqrt();
    // A range that nothing checks, such as the only one of GPS, gives a slope that bounds nothing.
    (fit.redundancy > 0 && worst_slope < 1e4)
        .then(|| worst_slope * threshold(fit.redundancy).sqrt() + noise_m)
}

fn solution(problem: &Problem<'_>, fit: &Fit, excluded: &[usize]) -> Solution {
    let nanos = |unknown: usize| fit.state[unknown] / SPEED_OF_LIGHT_M_S * 1e9;
    let satellites =
        problem.ranges.iter().zip(&fit.rows).enumerate().map(|(index, (range, row))| SatelliteFit {
            satellite: range.observation.satellite,
            elevation_deg: row.look.elevation.to_degrees(),
            azimuth_deg: row.look.azimuth.to_degrees(),
            strength_dbhz: range.observation.strength_dbhz,
            residual_m: row.residual_m,
            used: row.used,
            excluded: excluded.contains(&index),
        });
    Solution {
        time: problem.tag - Span::from_nanos_f64(nanos(BIAS)),
        position: fit.state.xyz(),
        clock_bias_ns: nanos(BIAS),
        galileo_offset_ns: fit.has_galileo_offset.then(|| nanos(GALILEO)),
        mode: if problem.held.is_some() { Mode::Hold } else { Mode::Free },
        satellites: satellites.collect(),
        dop: fit.dop,
        covariance: fit.covariance.fixed_view::<4, 4>(0, 0).into(),
        residual_rms_m: fit.residual_rms_m(),
        time_protection: protection_m(fit, BIAS..BIAS + 1)
            .map(|metres| Span::from_secs_f64(metres / SPEED_OF_LIGHT_M_S)),
        position_protection_m: if problem.held.is_some() { Some(0.0) } else { protection_m(fit, 0..BIAS) },
        gps_minus_utc: None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thresholds_match_the_chi_square_table() {
        for (redundancy, tabled) in [(1, 10.828), (2, 13.816), (5, 20.515), (20, 45.315)] {
            assert!((threshold(redundancy) / tabled - 1.0).abs() < 0.031);
        }
    }
}
