//! Checks that a receiver names its seconds in order.
//!
//! A serial port can delay or lose messages, but it cannot reorder them. So a message out of order is corrupt, or the
//! receiver's time has jumped. The message after it tells which.

use skytick_time::Span;

use super::time_message::TimeMessage;

/// The slowest rate of messages that is expected. It bounds how long a silent receiver is still followed.
const SLOWEST_INTERVAL: Span = Span::from_secs(10);
/// A message that skips seconds and comes this much sooner than the last may name the wrong one.
pub const SUSPICIOUSLY_EARLY: Span = Span::from_millis(500);
/// No delay changes by more than this from one message to the next, and then stays.
const LARGEST_DELAY_STEP: Span = Span::from_secs(4);
/// A delay that changes by less than this between two messages is steady.
const STEADY: Span = Span::from_millis(300);
/// A step this near to whole seconds is one of the receiver's time rather than of its delay.
const WHOLE_SECONDS: Span = Span::from_millis(100);

/// What a message turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// A further message about the latest second.
    SameSecond,
    Next,
    /// It is held until the next message. If it goes back, the one before it may be the corrupt one.
    Suspect {
        goes_back: bool,
    },
    /// It confirms the held message, whose delay had merely changed.
    Confirms(TimeMessage),
    /// It confirms that the receiver's time jumped at the held message.
    Jumped(TimeMessage),
    /// It confirms the held message, which skipped seconds and came sooner. Either the receiver's time jumped ahead,
    /// or a backlog was thrown away.
    Skipped(TimeMessage),
}

#[derive(Clone, Debug)]
pub struct Sequence {
    /// The first message of the latest second, and the fraction that this second's messages have reached.
    latest: Option<(TimeMessage, Span)>,
    held: Option<TimeMessage>,
    /// The message before a long stall that the messages have not caught up from yet.
    before_stall: Option<TimeMessage>,
    /// The last two steps from one named second to the next.
    steps: [Span; 2],
}

impl Default for Sequence {
    fn default() -> Self {
        Self { latest: None, held: None, before_stall: None, steps: [Span::SECOND; 2] }
    }
}

impl Sequence {
    /// The usual time between messages: the shorter of the last two, so that one gap does not count.
    pub fn interval(&self) -> Span {
        self.steps[0].min(self.steps[1])
    }

    pub fn latest(&self) -> Option<TimeMessage> {
        self.latest.map(|(message, _)| message)
    }

    pub fn check(&mut self, message: TimeMessage) -> Order {
        let Some((latest, fraction)) = self.latest else {
            self.accept(message);
            return Order::Next;
        };
        if let Some(held) = self.held {
            if is_same_second(&message, &held, held.fraction) {
                return Order::SameSecond;
            }
            self.held = None;
            if continues_better(&message, &held, &latest) {
                self.accept(held);
                self.accept(message);
                let order = classify_step(&latest, held, &message);
                let is_stall = matches!(order, Order::Confirms(_));
                self.before_stall = if is_stall { self.before_stall.or(Some(latest)) } else { None };
                return order;
            }
        }
        if is_same_second(&message, &latest, fraction) {
            self.latest = Some((latest, message.fraction.max(fraction)));
            return Order::SameSecond;
        }
        if self.is_plausible(&message, &latest) {
            self.accept(message);
            return if self.was_stall_a_jump(&message, &latest) {
                Order::Jumped(latest)
            } else {
                Order::Next
            };
        }
        self.held = Some(message);
        Order::Suspect { goes_back: message.second <= latest.second }
    }

    /// Messages that are back at their usual pace, and still far later than before the stall, were never stalled.
    fn was_stall_a_jump(&mut self, message: &TimeMessage, latest: &TimeMessage) -> bool {
        self.before_stall.take_if(|before| message.lag_behind(before) < LARGEST_DELAY_STEP);
        let keeps_pace = message.delay_change_since(latest).abs() < STEADY;
        keeps_pace && self.before_stall.take().is_some()
    }

    fn is_plausible(&self, message: &TimeMessage, latest: &TimeMessage) -> bool {
        let step = message.second - latest.second;
        let delay_change = message.delay_change_since(latest);
        let drift = message.drift_since(latest);
        // A message that skips no second cannot be early through corruption, however soon it comes.
        let is_too_early = step > self.interval() && delay_change < -(SUSPICIOUSLY_EARLY + drift);
        step > Span::ZERO && !is_too_early && delay_change < LARGEST_DELAY_STEP + drift
    }

    fn accept(&mut self, message: TimeMessage) {
        if let Some(latest) = self.latest() {
            let step = (message.second - latest.second).clamp(Span::SECOND, SLOWEST_INTERVAL);
            self.steps = [self.steps[1], step];
        }
        self.latest = Some((message, message.fraction));
    }
}

/// True for a later epoch of the same second, and for the same epoch as the solver gives it.
fn is_same_second(message: &TimeMessage, first: &TimeMessage, fraction: Span) -> bool {
    let is_later_epoch = message.fraction > fraction;
    let is_same_burst = message.delay_change_since(first) < SUSPICIOUSLY_EARLY;
    message.second == first.second && (is_later_epoch || is_same_burst)
}

/// Whether the message follows on from `held` more naturally than from `latest`.
fn continues_better(message: &TimeMessage, held: &TimeMessage, latest: &TimeMessage) -> bool {
    let fits_held = message.delay_change_since(held).abs() < message.delay_change_since(latest).abs();
    message.second > held.second && (fits_held || message.second <= latest.second)
}

/// What the step from `latest` to `held` was, given the message that came `next`.
fn classify_step(latest: &TimeMessage, held: TimeMessage, next: &TimeMessage) -> Order {
    if held.second <= latest.second {
        return Order::Jumped(held);
    }
    let delay_change = held.delay_change_since(latest);
    if delay_change > Span::ZERO {
        // After a stall the messages come in a rush. After a jump they come at their usual pace.
        let keeps_pace = next.delay_change_since(&held).abs() < STEADY;
        return if keeps_pace { Order::Jumped(held) } else { Order::Confirms(held) };
    }
    let off_whole_seconds = delay_change - Span::from_secs(delay_change.round_secs());
    if off_whole_seconds.abs() < WHOLE_SECONDS || delay_change < -LARGEST_DELAY_STEP {
        Order::Skipped(held)
    } else {
        Order::Confirms(held)
    }
}

#[cfg(test)]
mod tests {
    use skytick_time::{Raw, Tai};

    use super::*;

    /// Whether messages, each given as its second and its arrival in milliseconds, are taken to have jumped.
    fn has_jumped(messages: &[(i64, i64)]) -> bool {
        let mut sequence = Sequence::default();
        messages.iter().any(|&(second, arrived_ms)| {
            let arrived = Raw::default() + Span::from_millis(arrived_ms);
            matches!(sequence.check(TimeMessage::new(arrived, Tai::from_secs(second))), Order::Jumped(_))
        })
    }

    #[test]
    fn a_stall_that_never_clears_was_a_jump() {
        // The time goes back by 55 s during a gap. The delay changes too, so at first it looks like a stall.
        assert!(has_jumped(&[(0, 100), (1, 1100), (20, 75_950), (21, 76_100), (22, 77_100)]));
        let stall = (2..10).map(|second| (second, 9500));
        let messages: Vec<_> =
            [(0, 100), (1, 1100)].into_iter().chain(stall).chain([(10, 10_100), (11, 11_100)]).collect();
        assert!(!has_jumped(&messages));
    }
}
