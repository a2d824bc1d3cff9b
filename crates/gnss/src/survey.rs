//! Survey-in and position hold. Where the antenna stands is averaged from solutions or configured, and watched for a move.

use serde::{Deserialize, Serialize};
use skytick_time::{GpsTime, Span};

use super::{Ecef, Geodetic, Solution};

/// Multipath by a window or in a street moves a solution by tens of metres, and that is not a move.
const MIN_MOVE_M: f64 = 100.0;
const MOVE_SIGMAS: f64 = 4.0;
/// This many solutions in a row make a move, and as many take it back.
const SOLUTIONS_TO_AGREE: u8 = 3;
/// Faster than a vehicle. Until the survey is done, anything slower only starts it again.
const JUMP_M_S: f64 = 50.0;
/// A survey of fewer solutions is nothing to judge by.
const MIN_SOLUTIONS: u32 = 5;
/// A gap between solutions counts towards the survey's length for no more than this.
const MAX_GAP: Span = Span::from_secs(30);
/// Broadcast orbits and the ionosphere model leave this much, however long the average.
const BEST_ACCURACY_M: f64 = 2.0;

/// A position to hold, in WGS 84 ECEF.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    pub x_m: f64,
    pub y_m: f64,
    pub z_m: f64,
    pub accuracy_m: f64,
}

impl Survey {
    /// A position that the operator gives.
    pub fn at(position: Ecef) -> Self {
        Self { x_m: position.x, y_m: position.y, z_m: position.z, accuracy_m: BEST_ACCURACY_M }
    }

    pub fn position(&self) -> Ecef {
        Ecef::new(self.x_m, self.y_m, self.z_m)
    }

    pub fn is_plausible(&self) -> bool {
        Geodetic::from_ecef(self.position()).is_plausible() && (0.0..1e4).contains(&self.accuracy_m)
    }
}

/// A weighted mean and its scatter, by West's incremental algorithm (1979).
#[derive(Default)]
struct Average {
    mean: Ecef,
    weight: f64,
    squares: f64,
    solutions: u32,
    observed: Span,
    last: Option<(GpsTime, Ecef)>,
}

impl Average {
    fn add(&mut self, solution: &Solution) {
        let weight = solution.position_sigma_m().powi(-2);
        let offset = solution.position - self.mean;
        self.weight += weight;
        self.mean += offset * (weight / self.weight);
        self.squares += weight * offset.dot(&(solution.position - self.mean));
        self.solutions = self.solutions.saturating_add(1);
        self.observed +=
            self.last.map_or(Span::ZERO, |(time, _)| (solution.time - time).clamp(Span::ZERO, MAX_GAP));
        self.last = Some((solution.time, solution.position));
    }

    /// The errors last for many minutes, so averaging is credited with no more than halving them.
    fn survey(&self) -> Survey {
        let scatter_m = (self.squares.max(0.0) / self.weight).sqrt();
        Survey { accuracy_m: (scatter_m / 2.0).max(BEST_ACCURACY_M), ..Survey::at(self.mean) }
    }
}

pub struct Surveyor {
    /// None: watch the position, but never hold it.
    length: Option<Span>,
    average: Average,
    done: Option<Survey>,
    /// Counts up with solutions elsewhere, and down with those in place.
    displaced_count: u8,
    moved_m: Option<f64>,
}

impl Surveyor {
    pub fn new(length: Option<Span>, known: Option<Survey>) -> Self {
        Self {
            length,
            average: Average::default(),
            done: known.filter(Survey::is_plausible),
            displaced_count: 0,
            moved_m: None,
        }
    }

    pub fn restart(&mut self) {
        *self = Self::new(self.length, None);
    }

    pub fn survey(&self) -> Option<Survey> {
        self.done
    }

    /// The survey, unless the latest solutions are elsewhere.
    pub fn to_hold(&self) -> Option<Survey> {
        if self.displaced_count == 0 { self.done } else { None }
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        match (self.done, self.length) {
            (Some(_), _) => 1.0,
            (None, length) => {
                length.map_or(0.0, |length| self.average.observed.secs_f64() / length.secs_f64().max(1.0))
            }
        }
    }

    pub fn moved_m(&self) -> Option<f64> {
        self.moved_m
    }

    /// Takes a solution whose position was free.
    pub fn add(&mut self, solution: &Solution) {
        let anchor = self.done.or_else(|| self.average.last.map(|_| self.average.survey()));
        let sigma_m = solution.position_sigma_m() + anchor.map_or(0.0, |anchor| anchor.accuracy_m);
        let limit_m = MIN_MOVE_M + MOVE_SIGMAS * sigma_m;
        let distance_m = anchor.map_or(0.0, |anchor| (solution.position - anchor.position()).norm());
        if distance_m > limit_m {
            let jumped = self.average.last.is_some_and(|(time, position)| {
                let reach_m = limit_m.max(JUMP_M_S * (solution.time - time).secs_f64());
                self.average.solutions >= MIN_SOLUTIONS && (solution.position - position).norm() > reach_m
            });
            if self.done.is_some() || self.displaced_count > 0 || jumped {
                self.displaced_count = SOLUTIONS_TO_AGREE.min(self.displaced_count + 1);
                if self.displaced_count == SOLUTIONS_TO_AGREE {
                    self.moved_m = Some(distance_m);
                }
                return;
            }
            self.average = Average::default();
        } else if self.displaced_count > 0 {
            // A solution too vague to tell the two places apart takes nothing back.
            if self.moved_m.is_none_or(|moved_m| distance_m < moved_m / 2.0) {
                self.displaced_count -= 1;
            }
            if self.displaced_count == 0 {
                self.moved_m = None;
            }
            return;
        }
        if self.done.is_none() {
            self.average.add(solution);
            if self.length.is_some_and(|length| self.average.observed >= length) {
                self.done = Some(self.average.survey());
            }
        }
    }
}
