//! Watches the receiver's clock bias. A crystal moves it smoothly, so a jump or a kink comes from the signals.
//!
//! A receiver also resets its own clock by whole milliseconds, and that must raise no alarm. RXM-RAWX flags such a
//! reset. In other formats, a step counts as one if it is whole milliseconds and brings the bias nearer to zero.

use std::collections::VecDeque;

use skytick_time::{GpsTime, Span};

use super::{IntegrityAlarm, Measurements, Solution};

const MILLISECOND_NS: f64 = 1e6;
/// What multipath and a change of satellites can do to the bias, beyond its formal error.
const MIN_STEP_NS: f64 = 300.0;
const STEP_SIGMAS: f64 = 5.0;
/// An uncompensated crystal in a draught changes its rate by about this much, in ns/s each second.
const WANDER_NS_S2: f64 = 30.0;
/// A change of rate, in ns/s, that names the event a drag and not a jump.
const DRAG_NS_S: f64 = 200.0;
/// Faster epochs are passed over, as a rate from them would be mostly noise.
const SPACING: Span = Span::from_millis(900);
/// After a longer silence the receiver may have restarted, with any bias.
const MAX_GAP: Span = Span::from_secs(5);
/// The line through this many points predicts the next.
const POINTS: usize = 5;
/// This many points in a row off the line are an event, if they lie on a line of their own.
const POINTS_TO_AGREE: usize = 3;
/// This many are an event even if they do not.
const MOST_OUTLIERS: usize = 2 * POINTS_TO_AGREE;
/// An event that nobody clears stands this long, so that a false alarm does not stop a lone server for good.
const ALARM_HOLD: Span = Span::from_secs(6 * 3600);

#[derive(Clone, Copy)]
struct Point {
    tag: GpsTime,
    /// With the receiver's own resets taken out.
    bias_ns: f64,
    sigma_ns: f64,
}

fn rate_ns_s(from: &Point, to: &Point) -> f64 {
    (to.bias_ns - from.bias_ns) / (to.tag - from.tag).secs_f64()
}

/// How far the bias has been moved from its earlier line.
#[derive(Clone, Copy)]
struct Event {
    at: GpsTime,
    offset_ns: f64,
    rate_ns_s: f64,
}

/// How far a point is from the line's prediction, and how far it may be.
#[derive(Clone, Copy)]
struct Residual {
    value_ns: f64,
    limit_ns: f64,
}

impl Residual {
    /// Against the line through `first` and `last`.
    fn of(point: &Point, first: &Point, last: &Point) -> Self {
        let base_s = (last.tag - first.tag).secs_f64();
        let ahead_s = (point.tag - last.tag).secs_f64();
        let reach = ahead_s / base_s;
        let sigma_ns = point.sigma_ns.hypot(last.sigma_ns * (1.0 + reach)).hypot(first.sigma_ns * reach);
        Self {
            value_ns: point.bias_ns - last.bias_ns - rate_ns_s(first, last) * ahead_s,
            limit_ns: MIN_STEP_NS
                + STEP_SIGMAS * sigma_ns
                + WANDER_NS_S2 / 2.0 * ahead_s * (ahead_s + base_s),
        }
    }

    fn fits(&self) -> bool {
        self.value_ns.abs() <= self.limit_ns
    }
}

#[derive(Default)]
pub struct ClockMonitor {
    /// The latest points that fitted. The line runs through the first and the last.
    line: VecDeque<Point>,
    /// Points in a row that the line predicted. Some formats' bias is not smooth, and then nothing can be said.
    predicted: usize,
    /// Points in a row that did not fit.
    outliers: Vec<Point>,
    /// The sum of the receiver's own clock resets.
    resets_ns: f64,
    from_code_phases: bool,
    reset_flagged: bool,
    event: Option<Event>,
}

impl ClockMonitor {
    /// Forgets the clock's line, but not an event.
    pub fn restart(&mut self) {
        *self = Self { event: self.event, from_code_phases: self.from_code_phases, ..Self::default() };
    }

    pub fn expire(&mut self, now: GpsTime) {
        self.event = self.event.filter(|event| (now - event.at).abs() < ALARM_HOLD);
    }

    pub fn alarm(&self) -> Option<IntegrityAlarm> {
        // A bias that falls is time that runs ahead.
        self.event.map(|event| match -event.rate_ns_s {
            rate if rate.abs() > DRAG_NS_S => IntegrityAlarm::TimeDrag { ppm: rate / 1000.0 },
            _ => IntegrityAlarm::TimeJump { by: Span::from_nanos_f64(-event.offset_ns) },
        })
    }

    /// Takes every epoch, solved or not, since any of them may carry the flag of a reset.
    pub fn add(&mut self, measurements: &Measurements, solution: Option<&Solution>) {
        self.reset_flagged |= measurements.clock_reset == Some(true);
        let Some(solution) = solution else { return };
        let tag = solution.time + Span::from_nanos_f64(solution.clock_bias_ns);
        self.expire(tag);
        let gap = self.outliers.last().or(self.line.back()).map(|last| tag - last.tag);
        let usual = self.line.iter().zip(self.line.iter().skip(1)).map(|(a, b)| b.tag - a.tag).min();
        if gap.is_some_and(|gap| (Span::ZERO..SPACING).contains(&gap)) {
            return;
        }
        let is_gap = |gap| gap < Span::ZERO || usual.is_some_and(|usual| gap > MAX_GAP.max(usual * 2));
        if gap.is_some_and(is_gap) || self.from_code_phases != measurements.modulo_millisecond {
            self.from_code_phases = measurements.modulo_millisecond;
            self.restart();
        }
        let flagged = std::mem::take(&mut self.reset_flagged);
        let mut point = Point {
            tag,
            bias_ns: solution.clock_bias_ns - self.resets_ns,
            sigma_ns: solution.time_sigma_ns(),
        };
        let Some(mut residual) = self.residual(&point) else { return self.line.push_back(point) };

        // A receiver resets by whole milliseconds, towards zero. The flag may have been in an epoch that was lost.
        let whole_ns = (residual.value_ns / MILLISECOND_NS).round() * MILLISECOND_NS;
        let has_lost_epoch = gap.zip(usual).is_some_and(|(gap, usual)| gap > usual + SPACING);
        let may_lack_flag = measurements.clock_reset.is_none() || has_lost_epoch;
        let is_towards_zero =
            solution.clock_bias_ns.abs() < (solution.clock_bias_ns - whole_ns).abs() + residual.limit_ns;
        let is_unflagged_reset = may_lack_flag && is_towards_zero && self.outliers.is_empty();
        if flagged || self.from_code_phases || is_unflagged_reset {
            self.resets_ns += whole_ns;
            point.bias_ns -= whole_ns;
            residual.value_ns -= whole_ns;
        }
        self.add_point(point, residual, flagged);
    }

    fn add_point(&mut self, point: Point, residual: Residual, is_flagged_reset: bool) {
        let is_explained = is_flagged_reset && self.outliers.is_empty();
        let is_line_unproven = self.predicted < POINTS_TO_AGREE && self.event.is_none();
        if residual.fits() {
            self.outliers.clear();
            self.predicted = POINTS.min(self.predicted + 1);
            self.line.push_back(point);
            self.line.drain(..self.line.len().saturating_sub(POINTS));
        } else if is_explained || is_line_unproven {
            self.restart();
        } else {
            self.outliers.push(point);
            if self.do_outliers_agree() || self.outliers.len() == MOST_OUTLIERS {
                self.record_event(residual);
            }
        }
    }

    /// Outliers with a further jump among them would give a rate that the bias never had.
    fn do_outliers_agree(&self) -> bool {
        let [.., first, middle, last] = &self.outliers[..] else { return false };
        Residual::of(last, first, middle).fits()
    }

    fn residual(&self, point: &Point) -> Option<Residual> {
        if self.line.len() < 2 {
            return None;
        }
        let (first, last) = self.line.front().zip(self.line.back())?;
        Some(Residual::of(point, first, last))
    }

    /// The latest outliers become the line. An event that undoes the standing one clears it.
    fn record_event(&mut self, residual: Residual) {
        let mut outliers = std::mem::take(&mut self.outliers);
        outliers.drain(..outliers.len() - POINTS_TO_AGREE);
        let (Some(first), Some(last), [from, .., to]) = (self.line.front(), self.line.back(), &outliers[..])
        else {
            return;
        };
        let rate_change_ns_s =
            Some(rate_ns_s(from, to) - rate_ns_s(first, last)).filter(|change| change.abs() > DRAG_NS_S);
        let (moved_ns, rate_before) = self.event.map_or((0.0, 0.0), |event| {
            (event.offset_ns + event.rate_ns_s * (to.tag - event.at).secs_f64(), event.rate_ns_s)
        });
        let event = Event {
            at: to.tag,
            offset_ns: moved_ns + residual.value_ns,
            rate_ns_s: rate_before + rate_change_ns_s.unwrap_or(0.0),
        };
        // The rate of a drag is known to a few percent, and so is how far it has moved the bias.
        let tolerance_ns =
            2.0 * residual.limit_ns + if rate_before == 0.0 { 0.0 } else { moved_ns.abs() / 10.0 };
        let undone =
            self.event.is_some() && event.offset_ns.abs() < tolerance_ns && event.rate_ns_s.abs() < DRAG_NS_S;
        self.event = (!undone).then_some(event);
        self.line = outliers.into();
    }
}
