//! Solves `|receiver - satellite| + c * bias = pseudorange` by iterated weighted least squares (Gauss-Newton).

use nalgebra::{Matrix5, Vector5};
use skytick_time::GpsTime;

use super::atmosphere::{Klobuchar, troposphere_slant, troposphere_zenith_m};
use super::ephemeris::Emission;
use super::{Dop, Ecef, Geodetic, Look, NoSolution, Observation, SPEED_OF_LIGHT_M_S, System};

/// The unknowns are x, y, z, the clock bias and Galileo's offset from it, all in metres.
pub const BIAS: usize = 3;
pub const GALILEO: usize = 4;

const MAX_ITERATIONS: usize = 20;
const CONVERGED_M: f64 = 1e-4;
/// After a step this short the estimate is near enough for elevations to mean something.
const NEAR_M: f64 = 30_000.0;
/// After a step this short the models stand, so that a satellite on the mask cannot flicker in and out.
const SETTLED_M: f64 = 0.1;
/// Past this geometric dilution of precision, a range's error is magnified too much.
const MAX_GDOP: f64 = 30.0;

/// An observation and its satellite.
#[derive(Clone, Copy)]
pub struct Range {
    pub observation: Observation,
    pub emission: Emission,
    pub accuracy_m: f64,
}

/// A known position, and how far off it may be.
#[derive(Clone, Copy)]
pub struct Held {
    pub position: Ecef,
    pub accuracy_m: f64,
}

pub struct Problem<'a> {
    pub tag: GpsTime,
    pub ranges: &'a [Range],
    pub ionosphere: Klobuchar,
    pub mask_rad: f64,
    pub held: Option<Held>,
}

/// One range's linearised equation. `gradient` is its row of the geometry matrix.
#[derive(Clone, Copy)]
pub struct Row {
    pub gradient: Vector5<f64>,
    pub residual_m: f64,
    pub variance_m2: f64,
    pub look: Look,
    pub used: bool,
    delay_m: f64,
}

pub struct Fit {
    pub state: Vector5<f64>,
    /// Zero for what was not solved for.
    pub covariance: Matrix5<f64>,
    pub dop: Dop,
    /// In the order of the ranges.
    pub rows: Vec<Row>,
    /// Ranges used beyond the number of unknowns.
    pub redundancy: usize,
    pub has_galileo_offset: bool,
}

impl Fit {
    pub fn used(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| row.used)
    }

    pub fn chi_square(&self) -> f64 {
        self.used().map(|row| row.residual_m.powi(2) / row.variance_m2).sum()
    }

    pub fn residual_rms_m(&self) -> f64 {
        (self.used().map(|row| row.residual_m.powi(2)).sum::<f64>() / self.used().count() as f64).sqrt()
    }
}

/// The errors that remain in a range: orbit and clock, the half of the ionosphere that the model misses,
/// troposphere, multipath, and tracking noise.
fn variance_m2(range: &Range, sin_elevation: f64, ionosphere_m: f64) -> f64 {
    /// The upper end of GPS's best accuracy class.
    const BEST_ORBIT_M: f64 = 2.4;
    /// The tracking noise of a cheap receiver at 30 dB-Hz. It goes with the inverse of the signal's power.
    const NOISE_AT_30_DBHZ_M2: f64 = 9.0;
    let strength = range.observation.strength_dbhz.filter(|strength| *strength > 0.0);
    let noise = strength.map_or(0.0, |dbhz| NOISE_AT_30_DBHZ_M2 * 10_f64.powf(3.0 - f64::from(dbhz) / 10.0));
    let troposphere = (0.3 / (sin_elevation + 0.1)).powi(2);
    let multipath = 0.09 * (2.0 + 1.0 / sin_elevation);
    range.accuracy_m.max(BEST_ORBIT_M).powi(2)
        + (0.5 * ionosphere_m).powi(2)
        + troposphere
        + multipath
        + noise
}

/// Inverts the normal matrix over the unknowns that `estimated` marks with a one.
fn invert(
    rows: &[Row],
    estimated: &Vector5<f64>,
    weight: impl Fn(&Row) -> f64,
) -> Result<Matrix5<f64>, NoSolution> {
    let fixed = Matrix5::from_diagonal(&estimated.map(|flag| 1.0 - flag));
    let used = rows.iter().filter(|row| row.used);
    let normal = used.fold(fixed, |sum, row| sum + row.gradient * (row.gradient.transpose() * weight(row)));
    Ok(normal.cholesky().ok_or(NoSolution::BadGeometry)?.inverse() - fixed)
}

impl Problem<'_> {
    /// Solves without the ranges at `excluded`, starting from the Earth's centre unless a position is held.
    pub fn solve(&self, excluded: &[usize]) -> Result<Fit, NoSolution> {
        let look = Look { elevation: 0.0, azimuth: 0.0 };
        let blank = Row {
            gradient: Vector5::zeros(),
            residual_m: 0.0,
            variance_m2: 1.0,
            look,
            used: true,
            delay_m: 0.0,
        };
        let mut rows: Vec<Row> =
            (0..self.ranges.len()).map(|index| Row { used: !excluded.contains(&index), ..blank }).collect();
        let mut position = self.held.map_or(Ecef::zeros(), |held| held.position);
        let mut bias_m = 0.0;
        let mut galileo_m = 0.0;
        let mut step_m = if self.held.is_some() { 0.0 } else { f64::INFINITY };
        let mut modelled = false;
        for _ in 0..MAX_ITERATIONS {
            if step_m < NEAR_M && (step_m > SETTLED_M || !modelled) {
                self.model(position, excluded, &mut rows)?;
                modelled = true;
            }
            let estimated = self.unknowns(&rows);
            let usable = rows.iter().filter(|row| row.used).count();
            let needed = estimated.sum() as usize;
            if usable < needed {
                return Err(NoSolution::TooFewSatellites { usable, needed });
            }
            galileo_m *= estimated[GALILEO];
            let mut weighted_residuals = Vector5::zeros();
            for (row, range) in rows.iter_mut().zip(self.ranges) {
                let (path_m, unit) = range.emission.path_to(&position);
                let is_galileo = f64::from(range.observation.satellite.system == System::Galileo);
                let clocks_m = bias_m + is_galileo * galileo_m - range.emission.clock_s * SPEED_OF_LIGHT_M_S;
                row.residual_m = range.observation.pseudorange_m - (path_m + clocks_m + row.delay_m);
                row.gradient =
                    Vector5::new(-unit.x, -unit.y, -unit.z, 1.0, is_galileo).component_mul(&estimated);
                if row.used {
                    weighted_residuals += row.gradient * (row.residual_m / row.variance_m2);
                }
            }
            let covariance = invert(&rows, &estimated, |row| 1.0 / row.variance_m2)?;
            let step = covariance * weighted_residuals;
            position += step.xyz();
            bias_m += step[BIAS];
            galileo_m += step[GALILEO];
            step_m = step.xyz().norm();
            if modelled && step.norm() < CONVERGED_M {
                let cofactors = invert(&rows, &estimated, |_| 1.0)?.diagonal();
                let dop = Dop { position: cofactors.xyz().sum().sqrt(), time: cofactors[BIAS].sqrt() };
                let state = Vector5::new(position.x, position.y, position.z, bias_m, galileo_m);
                let has_galileo_offset = estimated[GALILEO] > 0.0;
                let fit =
                    Fit { state, covariance, dop, rows, redundancy: usable - needed, has_galileo_offset };
                return if dop.geometric() <= MAX_GDOP { Ok(fit) } else { Err(NoSolution::BadGeometry) };
            }
        }
        Err(NoSolution::Diverged)
    }

    /// A one for each unknown that is estimated. Galileo's offset is estimated only when both systems are used.
    fn unknowns(&self, rows: &[Row]) -> Vector5<f64> {
        let uses = |system| {
            rows.iter()
                .zip(self.ranges)
                .any(|(row, range)| row.used && range.observation.satellite.system == system)
        };
        let free = f64::from(self.held.is_none());
        Vector5::new(free, free, free, 1.0, f64::from(uses(System::Gps) && uses(System::Galileo)))
    }

    /// Sets the mask, the atmosphere and the weights as seen from `position`.
    fn model(&self, position: Ecef, excluded: &[usize], rows: &mut [Row]) -> Result<(), NoSolution> {
        /// The sine of 3 degrees, which keeps the weights finite at the horizon.
        const LOWEST_SINE: f64 = 0.05;
        let antenna = Geodetic::from_ecef(position);
        if !antenna.is_plausible() {
            return Err(NoSolution::Diverged);
        }
        let axes = antenna.local_axes();
        let zenith_m = troposphere_zenith_m(antenna);
        let held_m2 = self.held.map_or(0.0, |held| held.accuracy_m.powi(2));
        for (index, (row, range)) in rows.iter_mut().zip(self.ranges).enumerate() {
            row.look = Look::along(&axes, range.emission.path_to(&position).1);
            let sine = row.look.elevation.sin().max(LOWEST_SINE);
            let ionosphere_m = self.ionosphere.delay_m(self.tag, antenna, row.look);
            row.delay_m = ionosphere_m + zenith_m * troposphere_slant(row.look);
            row.variance_m2 = variance_m2(range, sine, ionosphere_m) + held_m2;
            row.used = row.look.elevation >= self.mask_rad && !excluded.contains(&index);
        }
        Ok(())
    }
}
