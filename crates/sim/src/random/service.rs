//! The judge of service: at each second, a machine whose honest sources are enough must serve, and serve well.

use std::fmt;

use skytick_time::Span;

use super::calendar::Calendar;
use super::evidence::{Evidence, Source, limit};
use super::excuse::{Excuses, knows_of_leaps};
use crate::World;
use crate::recovery::{Goal, POLLS_TO_SETTLE, SERIAL_BOUND, SETTLING, longest_poll};

/// A machine that has recovered may let its bound rise to this many times its goal, as after a few bad samples.
const BOUND_FACTOR: i64 = 4;
/// A source is exact enough if its interval is this many times narrower than `max_error_s`.
const WIDTH_FACTOR: i64 = 3;
/// A true leap second must be announced in its last minute, if it has been known for this long.
const LAST_MINUTE: Span = Span::MINUTE;
const LEAP_NOTICE: Span = Span::from_secs(120);

/// What was due and not given.
#[derive(Clone, Copy, Debug)]
pub enum Debt {
    Time,
    TightBound { bound: Span, due: Span },
    LeapWarning,
}

impl fmt::Display for Debt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time => write!(f, "it serves no time, though its honest sources are enough"),
            Self::TightBound { bound, due } => {
                write!(f, "its bound is {bound} in calm, where {due} is the most")
            }
            Self::LeapWarning => write!(f, "it does not announce the leap second that it was told of"),
        }
    }
}

/// Follows one machine. Each span is how long a condition has held without a break.
#[derive(Clone, Copy, Debug, Default)]
pub struct Service {
    enough_for: Span,
    leap_known_for: Span,
    /// The goal that it has reached since the last fault.
    pub reached: Option<Goal>,
}

impl Service {
    /// Call it after each second in which the daemon ran.
    pub fn judge(
        &mut self,
        world: &World,
        evidence: &Evidence,
        excuses: Excuses,
        calendar: &Calendar,
    ) -> Option<Debt> {
        let lasting = |span: Span, holds: bool| if holds { span + Span::SECOND } else { Span::ZERO };
        let is_misled = excuses.for_time.is_some() || excuses.for_leap_warning;
        self.enough_for = lasting(self.enough_for, !is_misled && has_enough(evidence, limit(world)));
        self.leap_known_for = lasting(self.leap_known_for, !is_misled && knows_of_leaps(evidence, calendar));

        let polls = longest_poll(&world.config) * POLLS_TO_SETTLE;
        let Some((_, bound)) = world.row().served else {
            let is_due = self.enough_for > SETTLING + polls || self.reached.is_some();
            return is_due.then_some(Debt::Time);
        };
        let due = self.reached.map_or(Span::MAX, |goal| goal.bound * BOUND_FACTOR);
        if bound > due {
            return Some(Debt::TightBound { bound, due });
        }
        // Within its bound of the leap, a clock may already be past it.
        let is_last_minute = calendar.leap.is_some_and(|leap| {
            (bound + Span::SECOND * 2..LAST_MINUTE).contains(&(leap - world.host.time()))
        });
        let must_warn = is_last_minute && self.leap_known_for > LEAP_NOTICE && !world.config.clock.leap_smear;
        (must_warn && !world.warns_of_leap()).then_some(Debt::LeapWarning)
    }
}

/// Without a pulse, the bound must cover what a majority of all voters allows. So the exact ones must be that majority.
fn has_enough(evidence: &Evidence, limit: Span) -> bool {
    let is_exact = |source: &&Source| source.is_honest() && source.width * WIDTH_FACTOR < limit;
    let heard = evidence.heard().count();
    let misleading = evidence.sources().filter(|source| source.lies().next().is_some());
    if misleading.clone().any(|source| source.is_trusted) {
        return false;
    }
    let has_pulse = evidence.sources().filter(is_exact).any(|source| source.has_pulse);
    let has_only_messages = evidence.heard().all(|source| source.is_honest() && source.width == SERIAL_BOUND);
    (has_pulse && evidence.honest().count() > misleading.count())
        || evidence.sources().filter(is_exact).count() * 2 > heard
        || (has_only_messages && heard > 0)
}
