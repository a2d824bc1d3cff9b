//! Takes one run of messages, and finds when each second that they name began.

use skytick_clock::Sample;
use skytick_time::{LeapTable, Raw, Reading, Span, Timescale};

use super::arrivals::Arrivals;
use super::pairing::{Pairing, Proof, Pulses, Unpaired};
use super::port_load::{Load, PortLoad};
use super::pulse_count::NumberedPulse;
use super::pulse_train::{Edges, JITTER};
use super::seconds::{OtherSources, Seconds};
use super::sequence::{Order, SUSPICIOUSLY_EARLY, Sequence};
use super::serial_time::{SerialTime, USUAL_DELAY};
use super::time_message::TimeMessage;

/// A pulse whose message takes much longer than this is too old to steer by.
const LONGEST_DELAY: Span = Span::from_secs(10);
/// Messages for which the proof of a new count is deferred, after the receiver's time has jumped.
const MESSAGES_AFTER_JUMP: usize = 8;
/// Steady messages settle within this many, even on a nearly full port.
const MESSAGES_TO_SETTLE: usize = 12;
/// A longer time between two messages means that one may have been missed.
const MISSED_MESSAGE: Span = Span::from_millis(1500);

/// What a message is judged with.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub edges: &'a Edges,
    pub load: &'a PortLoad,
    pub timescale: &'a Timescale,
    pub leaps: &'a LeapTable,
    /// False while the clock follows these very messages, so that it cannot measure their delay.
    pub is_clock_independent: bool,
}

/// What a message has brought, in order.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    /// Two messages have come before the seconds that they name began. All that was found so far is wrong.
    Overturned,
    /// Nothing has shown for too long whether the messages are late or the count is ahead. The pulses give no more time.
    Undecidable,
    Pulse(NumberedPulse),
    /// A pulse whose number may be wrong. It gives no time, but it shows where in the second the pulses come.
    Watched(NumberedPulse),
    /// A sample from the arrival of a message that has no pulse.
    Serial(Sample),
}

#[derive(Clone, Debug, Default)]
pub struct Numbering {
    sequence: Sequence,
    arrivals: Arrivals,
    pairing: Pairing,
    serial: SerialTime,
    /// One message that came too early. It takes a second one to overturn a count.
    contradiction: Option<TimeMessage>,
    seconds: Seconds,
    /// Whether the receiver's time jumped while its pulses were being counted.
    has_jumped: bool,
}

impl Numbering {
    pub fn add(&mut self, message: TimeMessage, evidence: Evidence<'_>) -> Vec<Finding> {
        if self.may_have_missed_leap(&message, evidence) {
            *self = Self::default();
        }
        let mut findings = Vec::new();
        match self.sequence.check(message) {
            Order::SameSecond | Order::Suspect { goes_back: false } => return findings,
            Order::Suspect { goes_back: true } => {
                self.distrust_latest();
                return findings;
            }
            Order::Next => {}
            Order::Confirms(held) => self.accept(held, evidence, &mut findings),
            Order::Skipped(held) if !self.is_earliest_by_far(&held) => {
                self.accept(held, evidence, &mut findings)
            }
            Order::Jumped(held) | Order::Skipped(held) => {
                self.restart_after_jump();
                self.accept(held, evidence, &mut findings);
            }
        }
        self.accept(message, evidence, &mut findings);
        findings
    }

    /// Whether second 60 could have gone by unheard. Every later message would then seem a second later than it is.
    fn may_have_missed_leap(&self, message: &TimeMessage, evidence: Evidence<'_>) -> bool {
        let Some(latest) = self.latest_message() else { return false };
        let delay = self.delay_by_count(message);
        let is_within_its_second = delay.is_some_and(|delay| (Span::ZERO..Span::SECOND).contains(&delay));
        let is_as_late_as_before =
            self.are_messages_late() && message.delay_change_since(&latest).abs() < Span::SECOND / 2;
        let follows_gap = message.arrived - latest.arrived > MISSED_MESSAGE && !is_as_late_as_before;
        // A full port drops messages without a pause, and their delay shows nothing.
        let may_have_missed_one = follows_gap || evidence.load.is_overloaded(message.arrived);
        may_have_missed_one
            && !is_within_its_second
            && evidence.leaps.may_miss_leap(latest.second, message.second)
    }

    fn is_earliest_by_far(&self, message: &TimeMessage) -> bool {
        self.arrivals.messages().all(|other| message.delay_change_since(other) < -SUSPICIOUSLY_EARLY)
    }

    /// Forgets every message and the count.
    fn restart(&mut self) {
        *self = Self { sequence: self.sequence.clone(), ..Self::default() };
    }

    fn restart_after_jump(&mut self) {
        let had_count = self.pairing.count().is_some();
        self.restart();
        self.has_jumped = had_count;
    }

    /// For when the edges are no longer those that were counted.
    pub fn forget_count(&mut self) {
        self.pairing = Pairing::default();
        self.contradiction = None;
        self.seconds = Seconds::default();
    }

    pub fn forget_serial_delay(&mut self) {
        self.serial.forget_calibration();
    }

    pub fn review_serial_delay(&mut self, now: Raw, is_contradicted: bool) {
        self.serial.hear_others(now, is_contradicted);
    }

    /// A message whose successor goes back in time may have been corrupt, so it is no evidence.
    fn distrust_latest(&mut self) {
        let Some(latest) = self.sequence.latest() else { return };
        self.arrivals.remove(latest);
        self.contradiction.take_if(|contradiction| *contradiction == latest);
    }

    fn accept(&mut self, message: TimeMessage, evidence: Evidence<'_>, findings: &mut Vec<Finding>) {
        let clock = evidence.timescale.read(message.arrived);
        let is_overloaded = evidence.load.is_overloaded(message.arrived);
        if self.is_contradicted_by(&message, clock) {
            if self.contradiction.replace(message).is_none() {
                self.arrivals.add(message, is_overloaded);
                return;
            }
            if self.pairing.has_pulse_moved(evidence.edges, message.arrived) {
                self.restart_after_jump();
            } else {
                self.pairing.overturn(&message);
                self.contradiction = None;
                self.seconds = Seconds::default();
                self.serial = SerialTime::default();
                findings.push(Finding::Overturned);
            }
        }
        self.arrivals.add(message, is_overloaded);
        self.drop_lone_early_message();
        self.drop_count_that_clock_refutes(&message, evidence.timescale);
        if !findings.contains(&Finding::Overturned) {
            if evidence.is_clock_independent {
                self.serial.calibrate(message, clock);
            } else {
                self.serial.note_follower(message, clock);
            }
        }
        self.serial.check_calibration(&message);
        self.serial.add(message);

        let proof = self.proof_needed(evidence.load, message.arrived);
        if proof != Proof::Unobtainable {
            self.serial.settle(&self.arrivals);
        }
        let former_count = self.pairing.count().copied();
        let pulses = match self.pairing.pair(&self.arrivals, evidence.edges, proof) {
            Pulses::Counted(pulses) => pulses,
            Pulses::Unproved(pulses) => {
                findings.extend(pulses.into_iter().map(Finding::Watched));
                Vec::new()
            }
        };
        if pulses.last().is_some_and(|&pulse| former_count.is_none_or(|former| !former.expects(pulse))) {
            // The messages' delay has been measured against other pulses or another source, which may have been wrong.
            self.seconds = Seconds::default();
            self.serial.forget_calibration();
        }
        let was_undecidable = self.is_undecidable();
        self.note_delay(&message);
        if self.is_undecidable() {
            findings.extend((!was_undecidable).then_some(Finding::Undecidable));
            findings.extend(pulses.into_iter().map(Finding::Watched));
            return;
        }
        if pulses.is_empty() && !is_overloaded && !self.are_messages_late() {
            findings.extend(self.serial.sample(message).map(Finding::Serial));
        }
        findings.extend(pulses.into_iter().map(Finding::Pulse));
    }

    /// One corrupt message must not keep the second in doubt for longer than it takes to settle.
    fn drop_lone_early_message(&mut self) {
        let gives_time =
            self.pairing.count().is_some() || (self.is_settled() && !self.serial.has_fallen_behind());
        if !gives_time && self.arrivals.drop_lone_earliest() {
            self.serial = SerialTime::default();
        }
    }

    /// Pulses are refused when they slip against the former count. That is no reason if the count was wrong.
    fn drop_count_that_clock_refutes(&mut self, message: &TimeMessage, timescale: &Timescale) {
        let Some(count) = self.pairing.count() else { return };
        let clock = timescale.read(count.due(message.second));
        let leeway = clock.bound + JITTER + count.uncertainty(message.second);
        let is_refuted = clock.state.is_synchronised() && (clock.tai - message.second).abs() > leeway;
        if self.unpaired() == Unpaired::Slipped && is_refuted {
            self.forget_count();
        }
    }

    fn is_contradicted_by(&self, message: &TimeMessage, clock: Reading) -> bool {
        match self.pairing.count() {
            Some(count) => count.delay_of(message) < Span::ZERO,
            None => self.serial.is_contradicted_by(message, clock),
        }
    }

    /// Messages agree only to the extent that some of them cannot have waited in a queue.
    fn proof_needed(&self, load: &PortLoad, now: Raw) -> Proof {
        let since = self.arrivals.messages().next().map_or(now, |oldest| oldest.arrived);
        let is_prompt = match load.since(since) {
            Load::Light => true,
            Load::NearlyFull => self.arrivals.keep_pace(self.sequence.interval()),
            Load::NoIdleTime => false,
        };
        if !is_prompt || load.is_overloaded(now) {
            Proof::Unobtainable
        } else if self.has_jumped && self.arrivals.count() <= MESSAGES_AFTER_JUMP {
            Proof::Deferred
        } else {
            Proof::Full
        }
    }

    /// The time from the message's own pulse to its arrival, if pulses are counted.
    fn delay_by_count(&self, message: &TimeMessage) -> Option<Span> {
        Some(message.arrived - self.pairing.count()?.due(message.second))
    }

    fn note_delay(&mut self, message: &TimeMessage) {
        match self.delay_by_count(message) {
            Some(delay) => self.seconds.note_message(message.arrived, delay),
            None => self.seconds = Seconds::default(),
        }
    }

    /// Whether this message seems a second or more late, or without a count, much later than the others were.
    pub fn finds_late(&self, message: &TimeMessage) -> bool {
        self.delay_by_count(message).map_or(self.serial.is_behind(message), |delay| delay >= Span::SECOND)
    }

    pub fn has_count(&self) -> bool {
        self.pairing.count().is_some()
    }

    /// Whether the count has every recent message over a second late, so that they alone would number it otherwise.
    pub fn are_messages_late(&self) -> bool {
        self.seconds.lateness().is_some()
    }

    /// Whether that has gone on for too long, with no other source to say which is right.
    pub fn is_undecidable(&self) -> bool {
        self.seconds.has_been_open_too_long()
    }

    /// Takes the other sources' estimates for `now`. If they rule the count out, the messages number the pulses anew.
    pub fn hear(&mut self, now: Raw, others: OtherSources<'_>) {
        let Some(count) = self.pairing.count() else { return };
        let second = count.nearest_second(now);
        if self.seconds.hear(second + (now - count.due(second)), others) {
            *self = Self::default();
        }
    }

    /// Whether the messages are too late to give time without a pulse.
    pub fn have_messages_fallen_behind(&self) -> bool {
        self.are_messages_late() || self.serial.has_fallen_behind()
    }

    /// The longest that the next pulse sample may be in coming.
    pub fn sample_interval(&self) -> Span {
        self.sequence.interval().max(self.seconds.longest_delay().min(LONGEST_DELAY) / 2)
    }

    pub fn latest_message(&self) -> Option<TimeMessage> {
        self.sequence.latest()
    }

    /// The latest second, and by when it had begun, once that is beyond doubt.
    pub fn resolved_second(&self) -> Option<TimeMessage> {
        let message = *self.arrivals.messages().next_back()?;
        let arrived = match self.pairing.count() {
            Some(_) if self.is_undecidable() => return None,
            Some(count) => count.due(message.second) + USUAL_DELAY,
            None if self.serial.is_settled() => self.serial.earliest_arrival(&message),
            None => return None,
        };
        Some(TimeMessage { arrived, ..message })
    }

    /// Whether more messages have come than it takes a steady receiver to settle.
    pub fn is_slow_to_settle(&self) -> bool {
        self.arrivals.messages().count() > MESSAGES_TO_SETTLE
    }

    pub fn is_settled(&self) -> bool {
        self.serial.is_settled()
    }

    pub fn unpaired(&self) -> Unpaired {
        self.pairing.unpaired()
    }

    /// From the second to the start of its message, as the PPS or another source has measured it.
    pub fn serial_delay(&self, has_pps: bool) -> Option<Span> {
        self.seconds.latest_delay().filter(|_| has_pps).or(self.serial.measured_delay())
    }
}
