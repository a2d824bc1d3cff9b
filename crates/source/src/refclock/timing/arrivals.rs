//! The latest time messages, and whether their earliest arrivals are enough to say which second is meant.
//!
//! A message cannot arrive before the second that it names has begun, but it may arrive any time after. So only the
//! earliest arrivals say anything. They are trusted once a much earlier one has become very unlikely.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

use super::time_message::TimeMessage;

const MESSAGES_KEPT: usize = 64;
/// Older messages cannot be placed against the PPS to better than a seventh of a second.
const MESSAGE_LIFETIME: Span = Span::from_secs(120);
/// Seconds that must agree before any is believed.
pub const FEWEST_MESSAGES: usize = 3;
/// After this many, the earliest arrival is taken as it is. Otherwise messages that scatter would never give time.
const MOST_MESSAGES_AWAITED: usize = 48;
/// The accepted chance that the messages so far have all missed arrivals that are earlier by the margin.
const RISK: f64 = 1e-3;
/// A message that is this much earlier than every other may be corrupt, and name a later second than was meant.
const LONE_LEAD: Span = Span::from_millis(700);
/// A host's own timing blurs arrivals by this much, so a smaller spread is luck.
const LEAST_SPREAD: Span = Span::from_millis(1);
/// On a nearly full port, a delay that grows by this much each second means that a queue is building up.
const QUEUE_GROWTH: f64 = 2e-3;
/// Messages over which that growth is measured.
const TREND_MESSAGES: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct Arrivals {
    messages: VecDeque<TimeMessage>,
    /// Of the messages that have expired, the one that came earliest. It still rules out what it ruled out then.
    earliest_expired: Option<TimeMessage>,
    /// Messages since the port was last overloaded.
    counted: usize,
    /// Whether a lone early message has been dropped already, or the earliest one is known to have had company.
    keeps_earliest: bool,
}

impl Arrivals {
    pub fn add(&mut self, message: TimeMessage, is_overloaded: bool) {
        while self.messages.len() >= MESSAGES_KEPT || self.is_oldest_expired(message.arrived) {
            self.expire_oldest();
        }
        if is_overloaded || self.messages.is_empty() {
            self.counted = 0;
        }
        self.counted = self.counted.saturating_add(usize::from(!is_overloaded));
        self.messages.push_back(message);
    }

    fn expire_oldest(&mut self) {
        let Some(oldest) = self.messages.pop_front() else { return };
        self.keeps_earliest |=
            self.earliest_expired.is_some_and(|earliest| oldest.lag_behind(&earliest) < LONE_LEAD);
        if self.earliest_expired.is_none_or(|earliest| oldest.lag_behind(&earliest) <= Span::ZERO) {
            self.earliest_expired = Some(oldest);
        }
    }

    fn is_oldest_expired(&self, now: Raw) -> bool {
        let oldest = self.messages.front();
        self.messages.len() >= FEWEST_MESSAGES && oldest.is_some_and(|it| now - it.arrived > MESSAGE_LIFETIME)
    }

    /// Removes a message that has turned out to be corrupt.
    pub fn remove(&mut self, corrupt: TimeMessage) {
        self.messages.retain(|message| *message != corrupt);
    }

    /// Drops the earliest message, if the wait is over and no other has come nearly as early. Returns whether it did.
    ///
    /// This is done only once, as two such messages are evidence and no accident.
    pub fn drop_lone_earliest(&mut self) -> bool {
        if self.keeps_earliest || self.counted < MOST_MESSAGES_AWAITED {
            return false;
        }
        let mut by_delay: Vec<TimeMessage> = self.messages().copied().collect();
        by_delay.sort_by(|one, other| one.delay_change_since(other).cmp(&Span::ZERO));
        let [earliest, next, ..] = by_delay[..] else { return false };
        if next.lag_behind(&earliest) < LONE_LEAD {
            return false;
        }
        self.remove(earliest);
        self.earliest_expired.take_if(|expired| *expired == earliest);
        self.keeps_earliest = true;
        true
    }

    /// Oldest first.
    pub fn messages(&self) -> impl DoubleEndedIterator<Item = &TimeMessage> {
        self.earliest_expired.iter().chain(&self.messages)
    }

    pub fn count(&self) -> usize {
        self.counted
    }

    /// Whether no message is to be expected `margin` before the earliest so far. `delays` has one for each message,
    /// from any common origin.
    ///
    /// If the k earliest arrivals span `spread`, the true earliest lies `margin` or more before them with a chance of
    /// about (spread / (spread + margin))^(k - 1). This is the usual confidence limit for the end of a distribution,
    /// exact for a uniform one. Trying every k keeps a few stalled messages from counting.
    pub fn rule_out_earlier(&self, delays: &[Span], margin: Span) -> bool {
        if self.counted < FEWEST_MESSAGES {
            return false;
        }
        if self.counted >= MOST_MESSAGES_AWAITED {
            return true;
        }
        let mut delays = delays.to_vec();
        delays.sort();
        let risk = |index: usize| {
            let spread = (delays[index] - delays[0]).max(LEAST_SPREAD).secs_f64();
            (spread / (spread + margin.secs_f64())).powi(index as i32)
        };
        (FEWEST_MESSAGES - 1..delays.len()).any(|index| risk(index) < RISK)
    }

    /// Whether the latest messages show neither sign of a queue: a delay that grows, or seconds that are dropped.
    pub fn keep_pace(&self, interval: Span) -> bool {
        let Some(start) = self.messages.len().checked_sub(TREND_MESSAGES) else { return false };
        let latest: Vec<&TimeMessage> = self.messages.range(start..).collect();
        let drops_seconds = latest.windows(2).any(|pair| pair[1].second - pair[0].second > interval);
        let shortest_delay = |half: &[&TimeMessage]| {
            half.iter().map(|message| message.delay_change_since(latest[0])).min().unwrap_or_default()
        };
        let (older, newer) = latest.split_at(TREND_MESSAGES / 2);
        let allowed_growth = (newer[0].second - older[0].second).scaled(QUEUE_GROWTH);
        !drops_seconds && shortest_delay(newer) - shortest_delay(older) < allowed_growth
    }
}
