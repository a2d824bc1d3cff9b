//! The levels that a PPS has left by a jump. Each is a reading of the time that has not been ruled out.
//!
//! A reading goes when the pulses return to it or to an earlier one, when other sources rule it out, or when the owner
//! vouches for the receiver. A level that lasted only the first minutes after a fix is weak evidence, as the receiver may
//! have been correcting itself. It also goes after an hour.

use skytick_time::{Raw, Span, Tai};

use super::limits::Limits;
use super::small_shifts::{SmallShifts, WEAK_LIFETIME};

/// Latency moves a timestamp by no more than this, which is six times the largest shift that has been published for a Pi.
pub const MAX_LEVEL_DISTANCE: Span = Span::from_micros(50);
/// By this long after a fix, a receiver has heard all that the satellites send (IS-GPS-200, section 20.3.2).
pub const SETTLING: Span = Span::from_secs(750);
/// Beyond this many readings, the latest ones are kept as one that spans them.
const MOST: usize = 8;

/// The pulses now give a time that is later `by` so much, give or take `doubt`.
#[derive(Clone, Copy, Debug)]
pub struct Shift {
    pub at: Raw,
    pub by: Span,
    pub doubt: Span,
    /// How much of that the jitter could have made.
    pub noise: Span,
}

/// A shift that neither the oscillator, nor latency, nor jitter could make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Jump {
    pub at: Raw,
    /// How much later a time the pulses give than before it.
    pub by: Span,
}

#[derive(Clone, Copy, Debug)]
struct Reading {
    /// Its time less that of the present level, and the error of that.
    offset: Span,
    doubt: Span,
    /// When the pulses left it, and how long they had been on it.
    left: Raw,
    stood: Span,
}

#[derive(Clone, Debug)]
pub struct Readings {
    /// The oldest comes first.
    earlier: Vec<Reading>,
    small_shifts: SmallShifts,
    /// When the pulses came to the present level.
    since: Raw,
    /// The widest leeway that a recent pulse had, as after a gap. A smaller shift may have come with it unseen.
    widest_leeway: (Raw, Span),
}

impl Readings {
    pub fn new(at: Raw) -> Self {
        Self {
            earlier: Vec::new(),
            small_shifts: SmallShifts::new(at),
            since: at,
            widest_leeway: (at, Span::ZERO),
        }
    }

    pub fn age(&mut self, now: Raw) {
        self.earlier.retain(|reading| reading.stood >= SETTLING || now - reading.left < WEAK_LIFETIME);
        self.small_shifts.age(now);
    }

    pub fn note_leeway(&mut self, at: Raw, leeway: Span) {
        let (then, widest) = self.widest_leeway;
        if leeway >= widest || at - then > SETTLING {
            self.widest_leeway = (at, leeway);
        }
    }

    /// Whether pulses that have moved `by` so much are nearer to an earlier reading than to where they were.
    pub fn may_return_by(&self, by: Span) -> bool {
        self.earlier
            .iter()
            .any(|reading| reading.is_near(by) && reading.miss(by).abs() < reading.offset.abs() / 2)
    }

    /// The pulses have moved `by` so much without a shift, as in a gap. They may have returned to a reading that was no
    /// further away, so that one is weak evidence from now on.
    pub fn note_drift(&mut self, at: Raw, by: Span) {
        for reading in self.earlier.iter_mut().filter(|reading| by.abs() > reading.offset.abs()) {
            (reading.left, reading.stood) = (at, Span::ZERO);
        }
    }

    /// The present level's seconds have been renumbered. The earlier readings keep theirs, as the jump may be the cause.
    pub fn renumber(&mut self, by: Span) {
        self.earlier.iter_mut().for_each(|reading| reading.offset -= by);
    }

    pub fn shift(&mut self, shift: Shift) {
        let tolerance = |reading: &Reading| reading.doubt + shift.doubt + MAX_LEVEL_DISTANCE;
        let is_return = |reading: &Reading| {
            reading.is_near(shift.by) && reading.miss(shift.by).abs() <= tolerance(reading)
        };
        if let Some(index) = self.earlier.iter().position(is_return) {
            self.return_to(index, shift);
        } else if shift.by.abs() > MAX_LEVEL_DISTANCE.max(shift.doubt) + shift.noise {
            self.leave(shift);
        } else {
            self.small_shifts.add(shift.at, shift.by);
        }
    }

    fn return_to(&mut self, index: usize, shift: Shift) {
        let regained = self.earlier[index];
        self.earlier.truncate(index);
        for reading in &mut self.earlier {
            reading.offset -= regained.offset;
            reading.doubt = (reading.doubt - regained.doubt).abs();
        }
        self.since = shift.at - regained.stood;
        if regained.miss(shift.by).abs() > regained.doubt + shift.doubt {
            self.small_shifts.add(shift.at, regained.miss(shift.by));
        }
    }

    fn leave(&mut self, shift: Shift) {
        let (then, widest) = self.widest_leeway;
        let since = if widest > shift.by.abs() { self.since.max(then) } else { self.since };
        let mut left =
            Reading { offset: Span::ZERO, doubt: Span::ZERO, left: shift.at, stood: shift.at - since };
        if self.earlier.len() == MOST
            && let Some(last) = self.earlier.pop()
        {
            left.doubt = last.offset.abs() + last.doubt;
            left.stood = left.stood.max(last.stood);
        }
        self.earlier.push(left);
        for reading in &mut self.earlier {
            reading.offset -= shift.by;
            reading.doubt += shift.doubt;
        }
        self.since = shift.at;
    }

    /// The limits that hold whichever reading is right.
    pub fn widen(&self, present: Limits) -> Limits {
        let present = self.small_shifts.widen(present);
        self.earlier.iter().map(|reading| reading.limits(present)).fold(present, Limits::with)
    }

    /// Moves a guess from the `present` level to the one that has stood the longest. Levels of latency are left to the
    /// filter, and so is a guess that has not followed the jump.
    pub fn on_likeliest(&self, guess: Tai, present: Tai, now: Raw) -> Tai {
        let rivals = self.earlier.iter().filter(|reading| reading.stood > now - self.since);
        match rivals.max_by_key(|reading| reading.stood) {
            Some(reading) if (guess - present).abs() < reading.offset.abs() / 2 => guess + reading.offset,
            _ => guess,
        }
    }

    /// The `noise` is as it is known now. A shift that passed for noise at first may prove too large for that.
    pub fn jump(&self, noise: Span) -> Option<Jump> {
        let jumps = self.earlier.iter().map(|reading| Jump { at: reading.left, by: -reading.offset });
        let small = self.small_shifts.all().map(|(at, by)| Jump { at, by });
        let too_large = small.filter(|shift| shift.by.abs() > MAX_LEVEL_DISTANCE + noise);
        jumps.chain(too_large).max_by_key(|jump| jump.by.abs())
    }

    /// The present level is right.
    pub fn vouch(&mut self, at: Raw) {
        self.earlier.clear();
        self.small_shifts = SmallShifts::new(at);
    }

    pub fn rule_out(&mut self, present: Limits, is_ruled_out: impl Fn(Tai, Tai) -> bool) -> bool {
        let before = self.earlier.len();
        self.earlier.retain(|reading| {
            let limits = reading.limits(present);
            !is_ruled_out(limits.earliest, limits.latest)
        });
        self.earlier.len() < before
    }
}

impl Reading {
    /// How far a move `by` so much ends from it. The pulses may come back under another second's number.
    fn miss(&self, by: Span) -> Span {
        let miss = by - self.offset;
        miss - Span::from_secs(miss.round_secs())
    }

    fn is_near(&self, by: Span) -> bool {
        self.miss(by).abs() < by.abs() / 2
    }

    fn limits(&self, present: Limits) -> Limits {
        present.widened(self.doubt - self.offset, self.doubt + self.offset)
    }
}
