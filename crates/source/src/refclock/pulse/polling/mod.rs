//! Times a GPIO's edge by reading its level in a loop, which takes no interrupt.
//!
//! The last reading of the old level and the first of the new bracket the edge. A narrow bracket gives the time.
//! It also measures how late the kernel's timestamps are, and those carry on when the poller is preempted.
//!
//! | what the poller saw | the time of the pulse |
//! |---|---|
//! | a bracket of the usual width | its middle |
//! | none for one or two pulses | the timestamp, if it agrees with the latest brackets; else the pulse is left out |
//! | none for longer | the timestamp less the measured delay, whose spread goes into the bound |
//! | none for an hour, or none yet | the timestamp less `pps_delay_s` |
//!
//! The bound grows by 1.5 us for a pulse that is left out, and by more for several in a row. After a gap in the pulses,
//! the measured delay may have moved. So the allowance for the fixed delay then counts too, until the next bracket.

mod agreement;
mod history;
mod state;

use std::collections::VecDeque;

use self::agreement::{Agreement, MAX_DELAY, WatchResult};
use self::history::{PolledEdges, Spans};
pub use self::state::PollingState;
use skytick_time::{Raw, Span};

use super::pin::{Bracket, PinRegister, Watch, WatchRequest};
use crate::refclock::settings::Settings;
use crate::refclock::timing::NumberedPulse;

/// The pin is watched from this long before the timestamp is due, to this long after: at most 0.25% of a core.
/// The lead covers the lateness of the thread's waking.
const LEAD: Span = Span::from_millis(2);
const TRAIL: Span = Span::from_micros(500);
/// Two timestamps that are further than this from a second apart do not predict the next.
const MAX_PERIOD_ERROR: Span = Span::from_millis(1);
/// Polling wakes the Pi 5's RP1, which shortens the interrupt's delay. So to measure the usual delay, one pulse in
/// so many is left alone: often until there are enough measurements, and then seldom.
const REST_EVERY_AT_FIRST: u32 = 5;
const REST_EVERY: u32 = 16;
pub const ENOUGH_DELAYS: usize = 16;
/// A pulse may wait for its number, and its watch with it.
const WATCHES_KEPT: usize = 8;
/// A bracket is two readings. One on a Pi 5 crosses PCIe, and takes about 1 us.
const MAX_WIDTH: Span = Span::from_micros(6);
/// What no bracket shows: the receiver's own error, and some tens of metres of antenna cable.
const UNSEEN_DELAY: Span = Span::from_nanos(250);
/// A timestamp stands in for a bracket if it is this near to where the latest brackets put the edge.
const STAND_IN_WITHIN: Span = Span::from_micros(1);
/// The latest brackets predict the edge for this long, which is four pulses.
const PREDICTED_FOR: Span = Span::from_millis(4500);
/// Two pulses in a row may be left out. With a third, the source would count as lost.
const SKIPPED_FOR: Span = Span::from_millis(2500);
/// A measured delay is this much in doubt beyond its spread, and is used for this long after the last bracket.
const DELAY_ERROR: Span = Span::from_micros(1);
const DELAY_LIFETIME: Span = Span::HOUR;
/// Without a narrow bracket for this long, the status says that the poller is preempted.
const PREEMPTED_AFTER: Span = Span::from_secs(30);
/// After a failure, polling is tried again this much later. At boot, the register may not have its permissions yet.
const RETRY_AFTER: Span = Span::from_secs(300);
/// The estimator takes this long to learn how noisy the kernel's timestamps are, when they take over from brackets.
const HANDOVER: Span = Span::from_secs(128);

/// When a pulse's edge came, as far as polling knows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EdgeTime {
    Known {
        at: Raw,
        error: Span,
    },
    /// By the measured delay, which may have moved unseen during a gap in the pulses.
    Unchecked {
        at: Raw,
        error: Span,
    },
    /// The pulse is better left out.
    Skip,
    /// The kernel's timestamp must do.
    Unknown,
}

/// How late the kernel stamps a pulse that is not polled.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeasuredDelay {
    pub usual: Span,
    /// How far from that the delay has been seen to move, with the measurement's own error.
    pub error: Span,
    pub pulses: usize,
}

#[derive(Clone, Debug)]
struct Failure {
    state: PollingState,
    at: Raw,
    /// How far the kernel's timestamps scattered around the brackets, if those were in use.
    scatter: Span,
}

#[derive(Clone, Debug, Default)]
pub struct Polling {
    register: Option<PinRegister>,
    /// It stands until the polled edges have earned trust.
    failure: Option<Failure>,
    latest_stamp: Option<Raw>,
    pulses_since_rest: u32,
    /// Each with its end.
    watches: VecDeque<(Raw, Watch)>,
    first_watch: Option<Raw>,
    agreement: Agreement,
    edges: PolledEdges,
    /// The latest edge that a bracket gave, or a timestamp that stood in for one.
    latest_exact: Option<Raw>,
    /// The latest pulse that was timed, and whether the pulses have had a gap since the latest bracket.
    latest_timed: Option<Raw>,
    has_had_gap: bool,
    widths: Spans,
    polled_delays: Spans,
    unpolled_delays: Spans,
}

impl Polling {
    pub fn new(register: Option<PinRegister>) -> Self {
        Self { register, ..Self::default() }
    }

    /// After a suspend, nothing that was timed before can be compared with the present.
    pub fn restart(&mut self) {
        *self = Self { agreement: self.agreement.for_next_try(), ..Self::new(self.register.take()) };
    }

    /// Takes the kernel's timestamp of a pulse. Returns what to watch for the next.
    pub fn plan(&mut self, stamp: Raw, settings: &Settings) -> Option<WatchRequest> {
        let period = stamp - self.latest_stamp.replace(stamp)?;
        let is_resting = self.failure.as_ref().is_some_and(|failure| stamp - failure.at < RETRY_AFTER);
        if is_resting || ruled_out(settings).is_some() || (period - Span::SECOND).abs() > MAX_PERIOD_ERROR {
            return None;
        }
        let rest_every =
            if self.unpolled_delays.count() < ENOUGH_DELAYS { REST_EVERY_AT_FIRST } else { REST_EVERY };
        self.pulses_since_rest = self.pulses_since_rest.saturating_add(1);
        // A rest just after a missed edge would leave two pulses in a row without a bracket.
        if self.pulses_since_rest >= rest_every && !self.has_missed(stamp) {
            self.pulses_since_rest = 0;
            return None;
        }
        let due = stamp + period;
        Some(WatchRequest { register: self.register.clone()?, from: due - LEAD, until: due + TRAIL })
    }

    /// The watch for the pulse that the kernel stamped at this time, with its end.
    fn watch_for(&self, stamp: Raw) -> Option<(Raw, Watch)> {
        self.watches.iter().copied().find(|&(end, _)| (end - stamp).abs() < Span::SECOND / 2)
    }

    fn has_missed(&self, stamp: Raw) -> bool {
        self.watch_for(stamp).is_some_and(|(_, watch)| watch.bracket.is_none_or(|width| width > MAX_WIDTH))
    }

    pub fn add_watch(&mut self, end: Raw, watch: Watch) {
        let is_sound = |span: Span| (Span::ZERO..Span::SECOND).contains(&span);
        if is_sound(watch.length) && watch.bracket.is_none_or(is_sound) {
            self.first_watch.get_or_insert(end);
            self.watches.push_front((end, watch));
            self.watches.truncate(WATCHES_KEPT);
        }
    }

    pub fn note_unreadable(&mut self, now: Raw, reason: String) {
        self.fail(PollingState::Unreadable(reason), now);
    }

    fn fail(&mut self, state: PollingState, at: Raw) {
        let usual_delay = if self.agreement.is_trusted() { self.polled_delays.median() } else { None };
        let scatter = usual_delay.map_or(Span::ZERO, |usual| self.polled_delays.spread_around(usual));
        self.restart();
        self.failure = Some(Failure { state, at, scatter });
    }

    /// The noise of the kernel's timestamps that the estimator does not know of yet, as it has seen only brackets.
    pub fn unlearned_scatter(&self, now: Raw) -> Span {
        let Some(failure) = &self.failure else { return Span::ZERO };
        let share_learned = (now - failure.at).secs_f64() / HANDOVER.secs_f64();
        failure.scatter.scaled(1.0 - share_learned.clamp(0.0, 1.0))
    }

    /// Call it once for each pulse, in order.
    pub fn time_edge(&mut self, pulse: NumberedPulse, settings: &Settings) -> EdgeTime {
        if ruled_out(settings).is_some() {
            return EdgeTime::Unknown;
        }
        let previous = self.latest_timed.replace(pulse.at);
        self.has_had_gap |= previous.is_some_and(|previous| pulse.at - previous > PREDICTED_FOR);
        let watch = self.watch_for(pulse.at);
        match watch.map_or(WatchResult::Missed, |(end, watch)| WatchResult::of(watch, end, pulse.at)) {
            WatchResult::Edge(bracket) if self.is_narrow(bracket) => return self.by_bracket(pulse, bracket),
            WatchResult::Edge(_) => {}
            WatchResult::Missed => return self.by_unpolled_stamp(pulse),
            WatchResult::Disagrees(disagreement) => {
                if self.agreement.note_disagreement(disagreement) {
                    self.fail(PollingState::Disagrees(disagreement), pulse.at);
                }
            }
        }
        self.by_stamp(pulse)
    }

    /// A bracket that is much wider than most had an interruption in it, at a point that is not known.
    fn is_narrow(&mut self, bracket: Bracket) -> bool {
        if bracket.width > MAX_WIDTH {
            return false;
        }
        self.widths.add(bracket.width);
        self.widths.median().is_some_and(|usual| bracket.width <= usual * 2)
    }

    /// The pin is sampled at some point of each reading, so the middle of a bracket can be off by a quarter of it.
    fn bracket_error(&self) -> Span {
        UNSEEN_DELAY + self.widths.median().unwrap_or_default() / 4
    }

    fn by_bracket(&mut self, pulse: NumberedPulse, bracket: Bracket) -> EdgeTime {
        self.agreement.note_agreement();
        self.has_had_gap = false;
        self.edges.add(pulse.second, bracket.middle());
        self.polled_delays.add(pulse.at - bracket.middle());
        if !self.agreement.is_trusted() {
            return EdgeTime::Unknown;
        }
        self.failure = None;
        self.exactly(bracket.middle(), Span::ZERO)
    }

    fn by_unpolled_stamp(&mut self, pulse: NumberedPulse) -> EdgeTime {
        let time = self.by_stamp(pulse);
        let delay = self.predicted_edge(pulse).map(|edge| pulse.at - edge);
        if let Some(delay) = delay.filter(|delay| (-DELAY_ERROR..MAX_DELAY).contains(delay)) {
            self.unpolled_delays.add(delay);
        }
        time
    }

    /// Where the latest brackets put the pulse's edge, if they are recent enough to say.
    fn predicted_edge(&self, pulse: NumberedPulse) -> Option<Raw> {
        let is_recent = pulse.at - self.edges.latest()? < PREDICTED_FOR;
        if is_recent && self.agreement.is_trusted() { self.edges.predict(pulse.second) } else { None }
    }

    fn by_stamp(&mut self, pulse: NumberedPulse) -> EdgeTime {
        if let Some(predicted) = self.predicted_edge(pulse) {
            if let Some(at) = self.stand_in(pulse, predicted) {
                return self.exactly(at, STAND_IN_WITHIN);
            }
            // For a short while, the oscillator is a better guide than a timestamp whose delay is in doubt.
            if self.latest_exact.is_some_and(|latest| pulse.at - latest < SKIPPED_FOR) {
                return EdgeTime::Skip;
            }
        }
        let Some(MeasuredDelay { usual, error, .. }) = self.measured_delay(pulse.at) else {
            return EdgeTime::Unknown;
        };
        let at = pulse.at - usual;
        if self.has_had_gap { EdgeTime::Unchecked { at, error } } else { EdgeTime::Known { at, error } }
    }

    /// The edge by the kernel's timestamp. The delay may have moved since it was measured, so the timestamp can
    /// only confirm the prediction.
    fn stand_in(&self, pulse: NumberedPulse, predicted: Raw) -> Option<Raw> {
        // Among timestamps that scatter more, one would confirm a wrong prediction by chance.
        if self.polled_delays.usual_change()? > STAND_IN_WITHIN {
            return None;
        }
        let delays =
            [self.unpolled_delays.latest(), self.polled_delays.latest(), self.unpolled_delays.median()];
        let mut edges = delays.into_iter().flatten().map(|delay| pulse.at - delay);
        edges.find(|&at| (at - predicted).abs() < STAND_IN_WITHIN)
    }

    fn exactly(&mut self, at: Raw, doubt: Span) -> EdgeTime {
        self.latest_exact = Some(at);
        EdgeTime::Known { at, error: self.bracket_error() + doubt }
    }

    pub fn measured_delay(&self, now: Raw) -> Option<MeasuredDelay> {
        if now - self.edges.latest()? > DELAY_LIFETIME {
            return None;
        }
        let usual = self.unpolled_delays.median()?;
        let spread = self.unpolled_delays.spread_around(usual).max(self.polled_delays.spread_around(usual));
        // The latest bracket may be the only sign that the delay has shifted.
        let shift = self
            .polled_delays
            .latest()
            .zip(self.polled_delays.median())
            .map(|(latest, usual)| latest - usual);
        let error = spread.max(shift.unwrap_or_default().abs()) + DELAY_ERROR + self.bracket_error();
        Some(MeasuredDelay { usual, error, pulses: self.unpolled_delays.count() })
    }

    pub fn state(&self, settings: &Settings) -> PollingState {
        if let Some(state) = ruled_out(settings) {
            return state;
        }
        if let Some(failure) = &self.failure {
            return failure.state.clone();
        }
        let Some((first, &(latest, _))) = self.first_watch.zip(self.watches.front()) else {
            return if self.register.is_some() { PollingState::Checking } else { PollingState::Unsupported };
        };
        if latest - self.edges.latest().unwrap_or(first) > PREEMPTED_AFTER {
            PollingState::Preempted
        } else if self.agreement.is_trusted() {
            PollingState::InUse
        } else {
            PollingState::Checking
        }
    }
}

/// The state that the settings impose, if they rule polling out.
fn ruled_out(settings: &Settings) -> Option<PollingState> {
    match settings.pulse_delay {
        _ if !settings.pulse_polling => Some(PollingState::Disabled),
        Some(delay) if !(Span::ZERO..=MAX_DELAY).contains(&delay) => Some(PollingState::OtherDelay),
        _ => None,
    }
}
