//! Time from the arrival of the messages alone, for when there is no PPS.

use std::collections::VecDeque;

use skytick_clock::{Sample, SampleKind};
use skytick_time::{Raw, Reading, Span, State};

use super::arrivals::Arrivals;
use super::time_message::TimeMessage;

/// Most receivers start to send within a quarter of a second of this. Their earliest messages take under a second.
pub const USUAL_DELAY: Span = Span::from_millis(200);
const UNKNOWN_DELAY_ERROR: Span = Span::from_millis(800);
/// The delay is trusted when no message is to be expected this much earlier.
const SETTLING_MARGIN: Span = Span::from_millis(200);
/// A delay that has changed by this much may have crossed the whole second that its error allows.
const LARGEST_DELAY_CHANGE: Span = Span::from_millis(500);
/// A delay that shortens at once by more than this was probably over a second.
const LARGEST_SHORTENING: Span = Span::from_millis(700);
/// A lag up to this is left in the sample, and a longer one is cut down to under twice this.
const LAG_KEPT: Span = Span::from_millis(50);
/// The present delay is the shortest among this many messages, so that a stall of the host is no change.
const RECENT_MESSAGES: usize = 8;
/// The delay is measured only against a clock at least this good.
const GOOD_CLOCK: Span = Span::from_millis(200);
const LEAST_MEASUREMENTS: u32 = 16;
/// For what a measured delay may yet do, as when more satellites lengthen the receiver's work.
const MARGIN: Span = Span::from_millis(25);
/// The extremes of the delay are forgotten over about this many messages.
const MEMORY: i64 = 2000;
/// A measured delay is only another source's earlier word. It gives way when that has been taken back for this long.
const LONGEST_CONTRADICTION: Span = Span::from_secs(600);

/// What the delay has been, against a better clock.
#[derive(Clone, Copy, Debug)]
struct Calibration {
    shortest: Span,
    longest: Span,
    clock_bound: Span,
    count: u32,
    /// Since when every other source has disagreed with the time that it gives.
    contradicted: Option<Raw>,
}

impl Calibration {
    fn delay(&self) -> Span {
        (self.shortest + self.longest) / 2
    }

    /// How far a message may be from the earliest, and still be as they were measured.
    fn tolerance(&self) -> Span {
        self.longest - self.shortest + MARGIN
    }

    fn error(&self) -> Span {
        self.tolerance() + self.clock_bound
    }
}

#[derive(Clone, Debug, Default)]
pub struct SerialTime {
    /// The message that arrived earliest, once the oscillator's possible error since is allowed for.
    earliest: Option<TimeMessage>,
    /// How much later than that each recent message came.
    lags: VecDeque<Span>,
    is_settled: bool,
    /// Whether the clock has followed these messages, and has had them arrive well after their seconds began.
    has_led_clock: bool,
    calibration: Option<Calibration>,
}

impl SerialTime {
    /// How much longer the message took than the earliest did. It is negative for a new earliest.
    fn lag_of(&self, message: &TimeMessage) -> Span {
        self.earliest.map_or(Span::ZERO, |earliest| message.lag_behind(&earliest))
    }

    /// How much longer than its lag the message may really have taken. The lag leaves out the most that the oscillator
    /// can have gained, and it may as well have lost that.
    fn lag_doubt(&self, message: &TimeMessage) -> Span {
        self.earliest.map_or(Span::ZERO, |earliest| message.drift_since(&earliest) * 2)
    }

    /// Whether the message is so early that those which gave time may have been over a second late.
    pub fn is_contradicted_by(&self, message: &TimeMessage, clock: Reading) -> bool {
        let (true, Some(earliest)) = (self.is_settled, self.earliest) else { return false };
        // A delay that shrinks slowly takes the clock along, until the messages come before its bound allows.
        if self.has_led_clock && clock.state.is_synchronised() && clock.tai + clock.bound < message.second {
            return true;
        }
        let drift = message.drift_since(&earliest);
        let fits_good_clock = clock.state.is_synchronised()
            && clock.bound < GOOD_CLOCK
            && clock.tai + clock.bound >= message.second;
        message.delay_change_since(&earliest) + drift < -LARGEST_SHORTENING && !fits_good_clock
    }

    /// For a clock that follows these messages.
    pub fn note_follower(&mut self, message: TimeMessage, clock: Reading) {
        let longest_delay = clock.tai + clock.bound - message.second;
        self.has_led_clock |= clock.state == State::Locked && longest_delay > LARGEST_DELAY_CHANGE;
    }

    pub fn add(&mut self, message: TimeMessage) {
        let lag = self.lag_of(&message);
        if lag <= Span::ZERO {
            self.earliest = Some(message);
        }
        if self.lags.len() == RECENT_MESSAGES {
            self.lags.pop_front();
        }
        self.lags.push_back(lag.max(Span::ZERO));
    }

    /// Starts from the messages that are kept, as soon as they allow it.
    pub fn settle(&mut self, arrivals: &Arrivals) {
        if self.is_settled {
            return;
        }
        self.earliest = None;
        arrivals.messages().for_each(|&message| self.add(message));
        let Some(earliest) = self.earliest else { return };
        let delays: Vec<Span> = arrivals.messages().map(|it| it.delay_change_since(&earliest)).collect();
        self.is_settled = arrivals.rule_out_earlier(&delays, SETTLING_MARGIN);
    }

    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// Whether every recent message has come so much later than they used to that none can be dated.
    pub fn has_fallen_behind(&self) -> bool {
        self.lags.len() == RECENT_MESSAGES && self.lags.iter().all(|&lag| lag > LARGEST_DELAY_CHANGE)
    }

    /// Whether this one has.
    pub fn is_behind(&self, message: &TimeMessage) -> bool {
        self.lag_of(message) > LARGEST_DELAY_CHANGE
    }

    fn do_messages_scatter(&self) -> bool {
        let extremes = self.lags.iter().min().zip(self.lags.iter().max());
        extremes.is_some_and(|(&shortest, &longest)| longest - shortest > LARGEST_DELAY_CHANGE)
    }

    /// Measures the delay, if the clock knows the time better than these messages could have told it.
    pub fn calibrate(&mut self, message: TimeMessage, clock: Reading) {
        self.has_led_clock = false;
        let delay = clock.tai - message.second;
        let own_error = self.measured().map_or(UNKNOWN_DELAY_ERROR, |known| known.error());
        let is_independent = clock.bound < GOOD_CLOCK.min(own_error - MARGIN / 2);
        if clock.state != State::Locked || !is_independent || !(-clock.bound..Span::SECOND).contains(&delay) {
            return;
        }
        let first = Calibration {
            shortest: delay,
            longest: delay,
            clock_bound: clock.bound,
            count: 0,
            contradicted: None,
        };
        let known = self.calibration.get_or_insert(first);
        known.shortest = delay.min(known.shortest + (delay - known.shortest) / MEMORY);
        known.longest = delay.max(known.longest + (delay - known.longest) / MEMORY);
        known.clock_bound += (clock.bound - known.clock_bound) / i64::from(LEAST_MEASUREMENTS);
        known.count = known.count.saturating_add(1);
    }

    /// Drops a measured delay that the messages no longer keep to.
    pub fn check_calibration(&mut self, message: &TimeMessage) {
        let Some(known) = self.measured() else { return };
        let has_shortened = self.lag_of(message) < -known.tolerance();
        let has_lengthened = self.lags.iter().all(|&lag| lag > known.tolerance());
        if has_shortened || has_lengthened {
            self.calibration = None;
        }
    }

    /// Takes whether every other source disagrees with the time that these messages give.
    pub fn hear_others(&mut self, now: Raw, is_contradicted: bool) {
        let Some(known) = &mut self.calibration else { return };
        if !is_contradicted {
            known.contradicted = None;
        } else if now - *known.contradicted.get_or_insert(now) > LONGEST_CONTRADICTION {
            self.calibration = None;
        }
    }

    pub fn forget_calibration(&mut self) {
        self.calibration = None;
    }

    fn measured(&self) -> Option<Calibration> {
        self.calibration.filter(|known| known.count >= LEAST_MEASUREMENTS)
    }

    pub fn measured_delay(&self) -> Option<Span> {
        self.measured().map(|known| known.delay())
    }

    /// When the message would have arrived, had it been as quick as the earliest.
    pub fn earliest_arrival(&self, message: &TimeMessage) -> Raw {
        message.arrived - self.lag_of(message).max(Span::ZERO)
    }

    pub fn sample(&self, message: TimeMessage) -> Option<Sample> {
        if !self.is_settled || self.has_fallen_behind() {
            return None;
        }
        let lag = self.lag_of(&message).max(Span::ZERO);
        let (delay, error) = match self.measured().filter(|known| known.error() < UNKNOWN_DELAY_ERROR) {
            Some(known) if lag <= known.tolerance() => (known.delay(), known.error()),
            Some(known) => (known.shortest + lag, known.error() + self.lag_doubt(&message)),
            None => {
                // Steady messages are taken to come within their second. Of those that scatter, only the earliest is.
                let doubt = if self.do_messages_scatter() { self.lag_doubt(&message) } else { Span::ZERO };
                (USUAL_DELAY + lag - kept_part(lag), UNKNOWN_DELAY_ERROR + kept_part(lag) + doubt)
            }
        };
        Some(Sample { at: message.arrived, time: message.second + delay, kind: SampleKind::Serial, error })
    }
}

/// The part of a lag that is left in a sample as noise. Without any, the samples would all repeat the earliest
/// message, and the estimator would take its allowance for drift to be the oscillator's frequency.
fn kept_part(lag: Span) -> Span {
    if lag <= LAG_KEPT { lag } else { LAG_KEPT.scaled(2.0 - LAG_KEPT.secs_f64() / lag.secs_f64()) }
}

#[cfg(test)]
mod tests {
    use skytick_time::Tai;

    use super::*;

    #[test]
    fn a_late_message_long_after_the_earliest_gives_a_sample_that_holds_the_truth() {
        let usual = Span::from_millis(10);
        let message = |second: i64, delay: Span| {
            TimeMessage::new(Raw::default() + Span::from_secs(second) + delay, Tai::from_secs(second))
        };
        let measured = Calibration {
            shortest: usual,
            longest: usual,
            clock_bound: Span::ZERO,
            count: 100,
            contradicted: None,
        };
        let mut serial =
            SerialTime { is_settled: true, calibration: Some(measured), ..SerialTime::default() };
        serial.add(message(0, usual));
        let late = message(200, Span::from_millis(450));
        serial.add(late);
        let sample = serial.sample(late).unwrap();
        let truth = Tai::from_secs(200) + Span::from_millis(450);
        assert!((sample.time - truth).abs() <= sample.error, "{sample:?}");
    }
}
