//! Shifts of a PPS that interrupt latency or the jitter can explain. They need no fault, so they are covered for an hour
//! and nobody is told.

use skytick_time::{Raw, Span};

use super::limits::Limits;

/// Weak evidence is kept for this long.
pub const WEAK_LIFETIME: Span = Span::HOUR;

/// The furthest level to one side that the pulses have left.
#[derive(Clone, Copy, Debug, Default)]
struct Level {
    distance: Span,
    /// When they left it, and how long they had been on it.
    left: Raw,
    stood: Span,
}

/// Shifts to one side are not added up, as the way back between them may have gone unseen.
#[derive(Clone, Copy, Debug)]
pub struct SmallShifts {
    /// With an earlier time than the present level, and with a later one.
    earlier: Level,
    later: Level,
    /// When the pulses came to the present level.
    since: Raw,
}

impl SmallShifts {
    pub fn new(at: Raw) -> Self {
        Self { earlier: Level::default(), later: Level::default(), since: at }
    }

    pub fn age(&mut self, now: Raw) {
        let levels = [&mut self.earlier, &mut self.later].into_iter();
        levels.filter(|level| now - level.left >= WEAK_LIFETIME).for_each(|level| *level = Level::default());
    }

    /// The pulses now give a time that is later `by` so much.
    pub fn add(&mut self, at: Raw, by: Span) {
        let (behind, ahead) = if by > Span::ZERO {
            (&mut self.earlier, &mut self.later)
        } else {
            (&mut self.later, &mut self.earlier)
        };
        let left = Level { distance: by.abs(), left: at, stood: at - self.since };
        let is_return =
            (ahead.distance - left.distance).abs() < left.distance / 4 && ahead.stood > left.stood;
        if is_return {
            self.since = at - std::mem::take(ahead).stood;
            return;
        }
        ahead.distance = (ahead.distance - left.distance).max(Span::ZERO);
        if left.distance >= behind.distance {
            *behind = left;
        }
        self.since = at;
    }

    /// For each side: when the pulses left its level, and how much later a time they give now.
    pub fn all(&self) -> impl Iterator<Item = (Raw, Span)> {
        [(self.earlier.left, self.earlier.distance), (self.later.left, -self.later.distance)].into_iter()
    }

    pub fn widen(&self, present: Limits) -> Limits {
        present.widened(self.earlier.distance, self.later.distance)
    }
}
