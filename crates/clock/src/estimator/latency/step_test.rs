//! Tells a step in the timestamps from a bend, by least squares on the latest pulses.
//!
//! When the frequency changes faster than the filter expects, the filter lags, and a step would explain some of the
//! lag. This test knows nothing of the filter, so it cannot be misled in that way.

use std::collections::VecDeque;

use nalgebra::{Matrix3, Vector3};

use crate::Sample;

/// The pulses that are kept. At most half of them may come after the step.
const WINDOW: usize = 32;
pub const MAX_PULSES_SINCE: usize = WINDOW / 2;
/// A bend may have begun this many pulses before it was taken for a step.
const BEND_BEGAN_WITHIN: usize = 12;
/// A shape wins if its sum of squares is less by this many variances of the jitter. A bend has many beginnings to
/// choose from, and a true step often comes with a bend, so it needs more.
const STEP_MARGIN: f64 = 9.0;
const BEND_MARGIN: f64 = 25.0;
/// A pulse that is later than both its neighbours by this many times the jitter is left out.
const SPIKE_SIGMAS: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Step,
    /// A sudden change of frequency, or of drift.
    Bend,
    Unclear,
}

#[derive(Clone, Copy, Debug)]
struct Pulse {
    sample: Sample,
    /// The offset of the level that it was given, in nanoseconds.
    offset: f64,
}

/// A pulse as the test sees it. Time is in seconds, and the rest in nanoseconds.
#[derive(Clone, Copy, Debug)]
struct Point {
    time: f64,
    residual: f64,
    is_after_step: bool,
}

#[derive(Clone, Debug, Default)]
pub struct StepTest {
    pulses: VecDeque<Pulse>,
}

impl StepTest {
    pub fn clear(&mut self) {
        self.pulses.clear();
    }

    pub fn note(&mut self, sample: Sample, offset: f64) {
        if self.pulses.len() == WINDOW {
            self.pulses.pop_front();
        }
        self.pulses.push_back(Pulse { sample, offset });
    }

    /// Judges a step that came `since` pulses ago, from the level with `from_offset`. `frequency` is in parts per
    /// billion, and `sigma` is the jitter.
    pub fn judge(&self, since: usize, from_offset: f64, frequency: f64, sigma: f64) -> Change {
        if since > MAX_PULSES_SINCE || self.pulses.len() < since + MAX_PULSES_SINCE / 2 {
            return Change::Unclear;
        }
        let points = without_spikes(&self.points(since, from_offset, frequency), sigma);
        let step = misfit(&points, |point| f64::from(point.is_after_step));
        let before_step = points.iter().filter(|point| !point.is_after_step);
        let bend_from = |start: f64| {
            let elapsed = move |point: &Point| (point.time - start).max(0.0);
            misfit(&points, elapsed).min(misfit(&points, |point| elapsed(point).powi(2)))
        };
        let bend = before_step
            .rev()
            .take(BEND_BEGAN_WITHIN)
            .map(|point| bend_from(point.time))
            .fold(f64::MAX, f64::min);
        // Where neither fits, the noise is larger than was thought.
        let variance = (sigma * sigma).max(step.min(bend) / points.len() as f64);
        match (bend - step) / variance {
            advantage if advantage > STEP_MARGIN => Change::Step,
            advantage if advantage < -BEND_MARGIN => Change::Bend,
            _ => Change::Unclear,
        }
    }

    /// The pulses with their levels taken off, as if the latest `since` had stayed on the level with `from_offset`.
    fn points(&self, since: usize, from_offset: f64, frequency: f64) -> Vec<Point> {
        let Some(latest) = self.pulses.back() else { return Vec::new() };
        let point = |(index, pulse): (usize, &Pulse)| {
            let is_after_step = index + since >= self.pulses.len();
            let time = (pulse.sample.time - latest.sample.time).secs_f64();
            let offset = if is_after_step { from_offset } else { pulse.offset };
            let residual = frequency * time - pulse.sample.gain_since(&latest.sample).nanos_f64() - offset;
            Point { time, residual, is_after_step }
        };
        self.pulses.iter().enumerate().map(point).collect()
    }
}

fn without_spikes(points: &[Point], sigma: f64) -> Vec<Point> {
    let mut kept: Vec<Point> = Vec::new();
    for (index, point) in points.iter().enumerate() {
        // Two spikes may come in a row.
        let next = points[index + 1..].iter().take(2).map(|next| next.residual).reduce(f64::min);
        let neighbours = next.map(|next| kept.last().map_or(next, |previous| previous.residual.max(next)));
        if neighbours.is_none_or(|neighbours| point.residual < neighbours + SPIKE_SIGMAS * sigma) {
            kept.push(*point);
        }
    }
    kept
}

/// The sum of squares that is left by the best straight line plus a multiple of `shape`.
fn misfit(points: &[Point], shape: impl Fn(&Point) -> f64) -> f64 {
    let terms = |point: &Point| Vector3::new(1.0, point.time, shape(point));
    let normal: Matrix3<f64> = points.iter().map(|point| terms(point) * terms(point).transpose()).sum();
    let moments: Vector3<f64> = points.iter().map(|point| terms(point) * point.residual).sum();
    let Some(inverse) = normal.try_inverse() else { return f64::MAX };
    let best = inverse * moments;
    points.iter().map(|point| (point.residual - best.dot(&terms(point))).powi(2)).sum()
}
