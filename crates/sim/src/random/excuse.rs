//! When a served time may be outside its bound, and by how much.
//!
//! Each excuse has a twin: a world that gives the machine the same input, and in which the served time is right. No time
//! server can tell the two apart. The excuse covers the difference between the twins' true times, and no more.
//! docs/simulation.md has the same list.

use std::fmt;

use skytick_time::{Span, State, UtcLabel};

use super::calendar::Calendar;
use super::evidence::{Evidence, Lie, Source};
use crate::World;
use crate::offsets::Offsets;

/// A leap second that nothing has announced counts from this long before it until this long after.
const BEFORE_LEAP: Span = Span::from_secs(3);
const AFTER_LEAP: Span = Span::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// In the twin, the wrong sources are right, and no more of the others are wrong than are wrong here.
    NoHonestMajority,
    /// In the twin, the pulse is right, and the oscillator has drifted or the pulse was never seen elsewhere.
    PulseOffset,
    /// In the twin, that server's own clock is right.
    LocalClock,
    /// In the twin, there is no leap second. The input differs only once a source has shown it.
    UnannouncedLeap,
    /// In the twin, the leap second does come. It excuses nothing before that midnight.
    UnrefutedLeap,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoHonestMajority => "the honest sources are no majority",
            Self::PulseOffset => "a pulse is off, and was not seen to jump",
            Self::LocalClock => "there is only a server's local clock",
            Self::UnannouncedLeap => "nothing has announced the leap second",
            Self::UnrefutedLeap => "nothing could refute the leap second",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Excuse {
    pub cause: Cause,
    pub size: Offsets,
    /// How fast a clock that has followed the cause goes on drifting.
    pub drift: f64,
}

/// One machine's excuses.
#[derive(Clone, Copy, Debug, Default)]
pub struct Excuses {
    pub for_time: Option<Excuse>,
    /// For a warning of a leap second that will not come. In the twin, it does come. By itself it excuses no wrong time.
    pub for_leap_warning: bool,
    /// Whether the second before ended with no cause, and with all that is served right.
    is_over: bool,
}

impl Excuses {
    /// Decides for the second that has passed. An excuse outlasts its cause until what is served is right again.
    pub fn decide(&mut self, evidence: &Evidence, world: &World, calendar: &Calendar) {
        let causes = [
            wrong_majority(evidence),
            pulse_offset(evidence),
            local_clock(evidence, self.for_time.is_some()),
            unannounced_leap(evidence, world, calendar),
            unrefuted_leap(world).filter(|_| self.for_leap_warning && !calendar.has_list),
        ];
        // The errors of several causes add up.
        let mut present = causes.into_iter().flatten().reduce(|one, other| Excuse {
            size: one.size.plus(other.size),
            drift: one.drift + other.drift,
            ..one
        });
        // A time that is seconds wrong can lie on the other side of a leap second.
        let may_cross_leap = |it: &&mut Excuse| {
            calendar.leap.is_some()
                && it.cause != Cause::UnannouncedLeap
                && it.size.largest() >= Span::SECOND / 2
        };
        present.iter_mut().filter(may_cross_leap).for_each(|it| it.size = it.size.widened(Span::SECOND));

        let earlier =
            self.for_time.map(|it| Excuse { size: it.size.widened(Span::SECOND.scaled(it.drift)), ..it });
        self.for_time = match (earlier, present) {
            (Some(earlier), Some(present)) => Some(Excuse {
                size: earlier.size.with(present.size),
                drift: earlier.drift.max(present.drift),
                ..present
            }),
            (Some(_), None) if self.is_over => None,
            _ => earlier.or(present),
        };

        self.is_over = self.for_time.is_some() && present.is_none() && is_right_again(world);

        let has_wrong_day =
            calendar.leap.is_some() && self.for_time.is_some_and(|it| it.size.largest() >= Span::SECOND / 2);
        self.for_leap_warning = has_wrong_day
            || (!calendar.has_list && cannot_refute_leap(evidence))
            || (self.for_leap_warning && (world.warns_of_leap() || evidence.honest().next().is_none()));
    }
}

fn sum_up(cause: Cause, lies: impl Iterator<Item = Lie>) -> Option<Excuse> {
    let excuses = lies.map(|lie| Excuse { cause, size: lie.size, drift: lie.drift });
    excuses.reduce(|one, other| Excuse {
        size: one.size.with(other.size),
        drift: one.drift.max(other.drift),
        cause,
    })
}

fn is_wrong(source: &&Source) -> bool {
    source.lie.is_some()
}

fn wrong_majority(evidence: &Evidence) -> Option<Excuse> {
    let wrong = evidence.sources().filter(is_wrong);
    let excuse = sum_up(Cause::NoHonestMajority, wrong.clone().filter_map(|source| source.lie))?;
    if wrong.clone().any(|source| source.is_trusted) {
        return Some(excuse);
    }
    let (wrong_count, honest_count) = (wrong.clone().count(), evidence.honest().count());
    if honest_count > wrong_count || evidence.honest().any(|source| source.is_trusted) {
        return None;
    }
    let prediction_decides = honest_count == wrong_count
        && wrong.clone().all(|source| source.lie.is_some_and(|lie| lie.is_plain_jump));
    if !prediction_decides {
        return Some(excuse);
    }
    // The twin is left only with a lie that the honest sources allow.
    let widest = evidence.honest().chain(wrong).map(|source| source.width).max().unwrap_or_default();
    Some(Excuse { size: excuse.size.at_most(widest * 2), drift: 0.0, ..excuse })
}

fn pulse_offset(evidence: &Evidence) -> Option<Excuse> {
    let off = evidence.sources().filter(|source| source.pulse_lie.is_some());
    let excuse = sum_up(Cause::PulseOffset, off.clone().filter_map(|source| source.pulse_lie))?;
    if off.clone().any(|source| source.is_trusted) {
        return Some(excuse);
    }
    // It is out of use once it leaves the interval of a receiver that outranks it.
    let outranking = evidence.honest().filter(|source| source.is_trusted && source.has_pulse);
    if let Some(width) = outranking.map(|source| source.width).max() {
        return Some(Excuse { size: excuse.size.at_most(width), drift: 0.0, ..excuse });
    }
    let misleading = evidence.sources().filter(|source| source.lies().next().is_some()).count();
    if evidence.honest().count() <= misleading {
        return Some(excuse);
    }
    // It is outvoted once it leaves the honest sources' intervals.
    let widest = evidence.honest().map(|source| source.width).max().unwrap_or_default();
    Some(Excuse { size: excuse.size.at_most(widest * 2), ..excuse })
}

/// A machine that `is_misled` has lost its holdover.
fn local_clock(evidence: &Evidence, is_misled: bool) -> Option<Excuse> {
    let clocks = evidence.sources().filter_map(|source| source.local_clock);
    sum_up(Cause::LocalClock, clocks)
        .filter(|_| evidence.honest().next().is_none() && (is_misled || !evidence.can_hold_over()))
}

/// Whether a list, or more honest sources than there are wrong ones, say if a leap second is coming.
pub fn knows_of_leaps(evidence: &Evidence, calendar: &Calendar) -> bool {
    calendar.has_list || truthful_speakers(evidence) > misleading_speakers(evidence)
}

fn truthful_speakers(evidence: &Evidence) -> usize {
    evidence
        .honest()
        .filter(|source| source.speaks_of_leaps && !evidence.announces_false_leap(source))
        .count()
}

fn misleading_speakers(evidence: &Evidence) -> usize {
    evidence.sources().filter(|source| is_wrong(source) || evidence.announces_false_leap(source)).count()
}

fn cannot_refute_leap(evidence: &Evidence) -> bool {
    evidence.sources().any(|source| evidence.announces_false_leap(source))
        && truthful_speakers(evidence) <= misleading_speakers(evidence)
}

fn unannounced_leap(evidence: &Evidence, world: &World, calendar: &Calendar) -> Option<Excuse> {
    let is_at_hand = (-BEFORE_LEAP..=AFTER_LEAP).contains(&(world.host.time() - calendar.leap?));
    let size = Offsets::up_to(Span::from_secs(calendar.leap_step_s.into()));
    let excuse = Excuse { cause: Cause::UnannouncedLeap, size, drift: 0.0 };
    (is_at_hand && !knows_of_leaps(evidence, calendar)).then_some(excuse)
}

/// For a machine that could not refute a false notice.
fn unrefuted_leap(world: &World) -> Option<Excuse> {
    let since_midnight =
        UtcLabel::from_unix(world.outside.leaps.to_unix(world.host.time()) + BEFORE_LEAP).time_of_day;
    let excuse =
        Excuse { cause: Cause::UnrefutedLeap, size: Offsets::default().widened(Span::SECOND), drift: 0.0 };
    (since_midnight <= BEFORE_LEAP + AFTER_LEAP).then_some(excuse)
}

fn is_right_again(world: &World) -> bool {
    let row = world.row();
    let is_system_clock_right =
        world.host.maximum_error().is_none_or(|bound| row.system_error.abs() <= bound);
    row.state == State::Locked
        && row.served.is_some_and(|(error, bound)| error.abs() <= bound)
        && is_system_clock_right
        && world.ptp_lapse().is_none()
}
