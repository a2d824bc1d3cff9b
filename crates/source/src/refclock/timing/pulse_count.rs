//! The running count of pulses: when, on the raw clock, each numbered second begins.

use skytick_clock::{TOLERANCE, WIDEST_WANDER};
use skytick_time::{Raw, Span, Tai};

use super::pulse_train::{JITTER, Train};
use super::time_message::TimeMessage;

/// A count is kept through twice the wander that the error bound allows for, as nothing is lost by that.
const FREQUENCY_WANDER: f64 = 2.0 * WIDEST_WANDER;
/// The frequency is measured over between one and two of these.
const BASELINE: Span = Span::from_secs(300);

/// A pulse, and the second that it marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NumberedPulse {
    pub at: Raw,
    pub second: Tai,
}

#[derive(Clone, Copy, Debug)]
pub struct PulseCount {
    /// The start of the baseline, and the pulse that will take its place.
    oldest: NumberedPulse,
    next_oldest: NumberedPulse,
    latest: NumberedPulse,
}

impl PulseCount {
    /// Numbers a train so that its last pulse marks `second`.
    pub fn new(train: Train, second: Tai) -> Self {
        let oldest = NumberedPulse { at: train.first, second: second - Span::from_secs(train.seconds) };
        Self { oldest, next_oldest: oldest, latest: NumberedPulse { at: train.last, second } }
    }

    pub fn extend(&mut self, pulse: NumberedPulse) {
        if pulse.second <= self.latest.second {
            return;
        }
        self.latest = pulse;
        if pulse.second - self.next_oldest.second >= BASELINE {
            self.oldest = self.next_oldest;
            self.next_oldest = pulse;
        }
    }

    pub fn latest(&self) -> NumberedPulse {
        self.latest
    }

    fn baseline(&self) -> Span {
        (self.latest.second - self.oldest.second).max(Span::SECOND)
    }

    /// When the pulse of `second` came, or will come.
    pub fn due(&self, second: Tai) -> Raw {
        let gained = self.latest.at - self.oldest.at - self.baseline();
        let frequency = gained.secs_f64() / self.baseline().secs_f64();
        let elapsed = second - self.latest.second;
        self.latest.at + elapsed + elapsed.scaled(frequency.clamp(-TOLERANCE, TOLERANCE))
    }

    /// How far `due` may be off, jitter aside. It grows outside the run of pulses that were counted.
    pub fn uncertainty(&self, second: Tai) -> Span {
        let beyond = (second - self.latest.second).max(self.oldest.second - second).max(Span::ZERO);
        let measurement_error = (JITTER * 2).secs_f64() / self.baseline().secs_f64();
        beyond.scaled((measurement_error + FREQUENCY_WANDER).min(2.0 * TOLERANCE))
    }

    /// Whether the pulse comes when this count has its second begin.
    pub fn expects(&self, pulse: NumberedPulse) -> bool {
        (pulse.at - self.due(pulse.second)).abs() <= JITTER + self.uncertainty(pulse.second)
    }

    /// The second that begins nearest to `at`.
    pub fn nearest_second(&self, at: Raw) -> Tai {
        let nominal = self.latest.second + Span::from_secs((at - self.latest.at).round_secs());
        nominal + Span::from_secs((at - self.due(nominal)).round_secs())
    }

    /// The time from a message's own pulse to its arrival, at the most. If that is negative, the count is wrong.
    pub fn delay_of(&self, message: &TimeMessage) -> Span {
        let by_measured_rate = self.due(message.second) - self.uncertainty(message.second);
        // A young count knows the rate less well than the oscillator's tolerance gives it.
        let elapsed = message.second - self.latest.second;
        let by_nominal_rate = self.latest.at + elapsed - elapsed.abs().scaled(TOLERANCE);
        message.arrived - by_measured_rate.max(by_nominal_rate)
    }
}
