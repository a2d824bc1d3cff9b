//! Limits the oscillator's rate by pairs of marks.
//!
//! Marks that are far apart measure the mean rate well, but it has had more time to wander since. So every pair with the
//! latest mark is tried, and the one that leaves the least doubt is kept.

use skytick_time::{Raw, Span, Tai};

use super::mark::{LEAST_SHIFT, Mark};
use super::wander::{MAX_STEP, TOLERANCE, WIDEST_WANDER, wander};

/// A crystal ages, so nothing older than this is used.
const OLDEST: Span = Span::DAY;
/// A mark is dropped once its neighbours are closer together than this share of their age. A day takes some 50 marks.
const THINNING: f64 = 0.4;

/// The mean rate from one instant to another, in TAI seconds for each raw second, less one.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub mean: f64,
    pub error: f64,
    /// How far it has surely moved from the mean just before. While that goes on, a step comes on top of it.
    trend: f64,
    from: Raw,
    to: Raw,
}

impl Rate {
    fn unknown(at: Raw) -> Self {
        Self { mean: 0.0, error: TOLERANCE, trend: 0.0, from: at, to: at }
    }

    fn between(earlier: Mark, later: Mark) -> Self {
        let elapsed = later.at - earlier.at;
        let gain = later.time - earlier.time - elapsed;
        // The latency may have changed between them. The room for a step of the rate covers a part of that.
        let latency = (LEAST_SHIFT - elapsed.scaled(MAX_STEP)).max(Span::ZERO);
        Self {
            mean: gain.secs_f64() / elapsed.secs_f64(),
            error: (earlier.error + later.error + latency).secs_f64() / elapsed.secs_f64(),
            trend: 0.0,
            from: earlier.at,
            to: later.at,
        }
    }

    /// How far the mean rate over another stretch of time can differ from the one that was measured.
    pub fn wander_over(&self, from: Raw, to: Raw) -> f64 {
        let apart = ((from - self.from).abs() + (to - self.to).abs()) / 2;
        (wander(apart) + self.trend).min(WIDEST_WANDER)
    }

    /// The mark's time at `at`, if the mean rate has held.
    pub fn carry(&self, mark: Mark, at: Raw) -> Tai {
        let elapsed = at - mark.at;
        mark.time + elapsed + elapsed.scaled(self.mean)
    }

    /// How far from that the oscillator can have gone.
    pub fn reach(&self, from: Raw, to: Raw) -> Span {
        (to - from).abs().scaled(self.error + self.wander_over(from, to))
    }
}

/// The marks of one unbroken run, and the best rate that they give.
#[derive(Clone, Debug)]
pub struct RateGauge {
    /// The oldest comes first.
    marks: Vec<Mark>,
    best: Rate,
}

impl RateGauge {
    pub fn new(at: Raw) -> Self {
        Self { marks: Vec::new(), best: Rate::unknown(at) }
    }

    pub fn rate(&self) -> Rate {
        self.best
    }

    /// Picks the rate that is best for `now`. A mark that is no later than the last one is ignored.
    pub fn add(&mut self, mark: Mark, now: Raw) {
        if self.marks.last().is_some_and(|last| mark.at <= last.at) {
            return;
        }
        self.marks.retain(|earlier| mark.at - earlier.at < OLDEST);
        if mark.at - self.best.to > OLDEST {
            self.best = Rate::unknown(mark.at);
        }
        let doubt = |rate: &Rate| rate.error + rate.wander_over(now, now + Span::SECOND);
        let pairs = self.marks.iter().map(|&earlier| (earlier, Rate::between(earlier, mark)));
        let best = pairs.min_by(|one, other| doubt(&one.1).total_cmp(&doubt(&other.1)));
        if let Some((earlier, rate)) =
            best.filter(|(_, rate)| doubt(rate) < doubt(&Rate { trend: 0.0, ..self.best }))
        {
            self.best = Rate { trend: self.trend_to(rate, earlier), ..rate };
        }
        self.marks.push(mark);
        self.thin(mark.at);
    }

    /// Compares a rate with the one over about as long a time before its `first` mark.
    fn trend_to(&self, rate: Rate, first: Mark) -> f64 {
        let start = self.marks.iter().rfind(|mark| first.at - mark.at >= rate.to - rate.from);
        let before = start.map(|&start| Rate::between(start, first));
        before.map_or(0.0, |before| ((rate.mean - before.mean).abs() - rate.error - before.error).max(0.0))
    }

    /// The noise has proved to be at least this large, so a shift of that size may lie behind any mark.
    pub fn widen_marks(&mut self, least_error: Span) {
        self.marks.iter_mut().for_each(|mark| mark.error = mark.error.max(least_error));
    }

    /// The marks so far cannot be compared with those to come. The rate that they gave still stands.
    pub fn forget_marks(&mut self) {
        self.marks.clear();
    }

    /// Of two neighbours that crowd each other, the less exact one goes.
    fn thin(&mut self, now: Raw) {
        let is_crowded = |three: &[Mark]| three[2].at - three[0].at < (now - three[2].at).scaled(THINNING);
        if let Some(first) = self.marks.windows(3).position(is_crowded) {
            let is_first_worse = self.marks[first].error > self.marks[first + 1].error * 2;
            self.marks.remove(if is_first_worse { first } else { first + 1 });
        }
    }
}
