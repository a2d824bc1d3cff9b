//! Holds back a receiver's time while it may rest on an old leap-second count.
//!
//! After a cold start a receiver makes UTC with the count in its firmware, until the satellites send theirs.

use skytick_clock::{SERIAL_ONLY_BOUND, WIDEST_BOUND_TO_COUNT};
use skytick_time::{LeapTable, Raw, Reading, Span, State, Tai, Timescale};

use super::time_message::TimeMessage;
use crate::Context;
use crate::refclock::timing::USUAL_DELAY;

/// The navigation message repeats its UTC page every 12.5 minutes (IS-GPS-200, 20.3.2).
const PAGE_CYCLE: Span = Span::from_secs(750);
/// A cold start takes longer than this, so a shorter gap in the fix cannot hide one.
const SHORTEST_RESTART: Span = Span::from_secs(15);
/// No message is taken to start later in its second than this before the next.
const IDLE_AT_LEAST: Span = Span::from_millis(40);
/// A receiver's delay usually changes by less than this.
const STEADY_DELAY: Span = Span::from_millis(300);
/// Messages that a witness must agree with.
const MESSAGES_WITNESSED: u32 = 3;
/// Messages that were ahead and have crept into agreement may only be a second late. Then it takes this many.
const MESSAGES_WITNESSED_AFTER_CREEP: u32 = 30;

/// What the receiver's own output says about its count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CountEvidence {
    Confirmed,
    None,
    /// It says that it has not heard the count, or states a wrong one. Waiting alone does not confirm that.
    Denied,
}

/// A stretch of fix that no cold start can have interrupted.
#[derive(Clone, Copy, Debug)]
struct UnbrokenFix {
    start: Raw,
    latest: Raw,
}

#[derive(Clone, Debug, Default)]
pub struct LeapGate {
    /// The clock that the daemon kept before it was restarted.
    earlier_clock: Option<Timescale>,
    learned_delay: Option<LearnedDelay>,
    fix: Option<UnbrokenFix>,
    witnessed: u32,
    /// The latest message of this fix that was ahead of a witness.
    last_ahead: Option<TimeMessage>,
    /// Whether the messages have come to agree without the jump of a second that a new count makes.
    has_crept: bool,
    disagreement_s: Option<i64>,
    is_waiting: bool,
}

/// A clock that only messages have set, and how late they came by it. It knows the time too vaguely to be a witness.
/// But its error is their delay, which cancels, so it does show whether they name the seconds as they did.
#[derive(Clone, Copy, Debug)]
struct LearnedDelay {
    clock: Timescale,
    delay: Span,
}

impl LearnedDelay {
    fn of(clock: &Timescale, delay: Span) -> Option<Self> {
        let is_serial_only = clock.state == State::Locked && clock.bound > SERIAL_ONLY_BOUND;
        is_serial_only.then_some(Self { clock: *clock, delay })
    }

    fn seconds_ahead(&self, message: TimeMessage) -> Option<i64> {
        let reading = self.clock.read(message.arrived);
        let ahead = self.delay - (reading.tai - message.second);
        let is_clear = (ahead - Span::from_secs(ahead.round_secs())).abs() < STEADY_DELAY;
        (is_clear && reading.bound - self.clock.bound < WIDEST_BOUND_TO_COUNT).then(|| ahead.round_secs())
    }
}

impl LeapGate {
    pub fn new(earlier_clock: Option<Timescale>) -> Self {
        let learned_delay = earlier_clock.and_then(|clock| LearnedDelay::of(&clock, USUAL_DELAY));
        Self { earlier_clock, learned_delay, ..Self::default() }
    }

    /// Drops what other clocks have said. The time that the fix has lasted still counts.
    pub fn forget_witnesses(&mut self) {
        *self = Self { fix: self.fix, is_waiting: self.is_waiting, ..Self::default() };
    }

    pub fn is_waiting(&self) -> bool {
        self.is_waiting
    }

    /// By how many seconds the messages are ahead of a witness.
    pub fn disagreement_s(&self) -> Option<i64> {
        self.disagreement_s
    }

    pub fn time_left(&self) -> Span {
        self.fix.map_or(PAGE_CYCLE, |fix| PAGE_CYCLE - (fix.latest - fix.start))
    }

    /// Whether the message may be used. Our clock does not depend on this receiver's present count.
    pub fn admits(&mut self, message: TimeMessage, evidence: CountEvidence, context: Context<'_>) -> bool {
        let clock = context.timescale;
        self.extend_fix(message.arrived);
        if evidence != CountEvidence::Confirmed && !self.is_witnessed() {
            self.hear_witness(message, context);
        }
        self.is_waiting = match evidence {
            CountEvidence::Confirmed => false,
            _ if self.is_witnessed() => false,
            CountEvidence::Denied => true,
            CountEvidence::None => self.time_left() > Span::ZERO,
        };
        // A message that has just jumped says nothing about the usual delay.
        let delay = clock.tai_at(message.arrived) - message.second;
        if !self.is_waiting && (delay - USUAL_DELAY).abs() < STEADY_DELAY {
            self.learned_delay = LearnedDelay::of(clock, delay).or(self.learned_delay);
        }
        !self.is_waiting
    }

    fn is_witnessed(&self) -> bool {
        let needed = if self.has_crept { MESSAGES_WITNESSED_AFTER_CREEP } else { MESSAGES_WITNESSED };
        self.witnessed >= needed
    }

    fn extend_fix(&mut self, now: Raw) {
        match &mut self.fix {
            Some(fix) if now - fix.latest <= SHORTEST_RESTART => fix.latest = now,
            _ => {
                self.fix = Some(UnbrokenFix { start: now, latest: now });
                self.witnessed = 0;
                self.last_ahead = None;
                self.disagreement_s = None;
            }
        }
    }

    fn hear_witness(&mut self, message: TimeMessage, context: Context<'_>) {
        let is_current = |clock: &Timescale| shares_our_count(clock, context.leaps, message.second);
        let witnesses =
            [context.timescale].into_iter().chain(&self.earlier_clock).filter(|it| is_current(it));
        let learned_delay = self.learned_delay.filter(|learned| is_current(&learned.clock));
        let best = witnesses
            .map(|witness| witness.read(message.arrived))
            .filter(|reading| reading.state.is_synchronised() && reading.bound < WIDEST_BOUND_TO_COUNT)
            .min_by_key(|reading| reading.bound);
        let ahead_s = match best {
            Some(reading) => Some(seconds_ahead(message, reading)),
            None => learned_delay.and_then(|learned| learned.seconds_ahead(message)),
        };
        if ahead_s.is_some_and(|ahead_s| ahead_s > 0) {
            self.last_ahead = Some(message);
        }
        if self.witnessed == 0 {
            let least_jump = Span::SECOND - STEADY_DELAY;
            self.has_crept =
                self.last_ahead.is_some_and(|ahead| message.delay_change_since(&ahead) < least_jump);
        }
        match ahead_s {
            Some(0) => self.witnessed += 1,
            // A message that seems behind may be merely late. One that seems ahead cannot be.
            Some(..0) if self.disagreement_s.is_none_or(|before| before < 0) => {}
            _ => self.witnessed = 0,
        }
        self.disagreement_s = ahead_s.filter(|&ahead_s| ahead_s != 0);
    }
}

/// A clock that has missed a leap second agrees with a receiver that has missed it too. One that knew of a leap second
/// which the saved state lacks agrees with a receiver's GPS time, and would pass our old count with it.
fn shares_our_count(clock: &Timescale, leaps: &LeapTable, time: Tai) -> bool {
    !leaps.may_miss_leap(clock.reference_time, time)
        && clock.leap.tai_minus_utc_at(time) == leaps.state_at(time).tai_minus_utc_s
}

fn seconds_ahead(message: TimeMessage, witness: Reading) -> i64 {
    let delay = witness.tai - message.second;
    // An old count puts the message a second ahead, which must not pass for a short delay.
    if (witness.bound - IDLE_AT_LEAST..Span::SECOND).contains(&delay) {
        return 0;
    }
    -(delay - witness.bound).nanos().div_euclid(Span::SECOND.nanos())
}
