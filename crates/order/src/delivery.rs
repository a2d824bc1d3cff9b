//! Totally ordered delivery on synchronised clocks.
//!
//! A message is stamped with the latest that its sending can have been. Within the delay limit of that, it has
//! arrived everywhere. So once that much has surely passed, nothing with an earlier stamp is still on its way.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use skytick_time::Interval;

/// A message's place in the order: by time, and then by sender. Send it with the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SendTime<P> {
    tai_ns: i64,
    sender: P,
}

impl<P> SendTime<P> {
    /// Who sent the message.
    pub fn sender(&self) -> &P {
        &self.sender
    }
}

/// A message that cannot be delivered, given back.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refused<M> {
    /// Its place in the order has passed: it broke the delay limit, or repeats one that was delivered. Other
    /// receivers may have delivered it.
    #[error("the message came after its place in the order had passed")]
    TooLate(M),
    /// One with the same stamp is already held.
    #[error("the message is held already")]
    Duplicate(M),
}

/// One process's end. All that use the same delay limit deliver in the same order, while delays keep to it.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use skytick::bound::{Interval, State};
/// use skytick::order::{Delivery, Refused};
///
/// // In a real program each of these is `skytick::bound::now()`.
/// let at = |ms| SystemTime::UNIX_EPOCH + Duration::from_millis(ms);
/// let now = |ms: u64| Interval::new(at(ms - 1), at(ms + 1), State::Locked);
///
/// let limit = Duration::from_millis(50);
/// let (mut alpha, mut beta) = (Delivery::new("alpha", limit), Delivery::<_, &str>::new("beta", limit));
/// let (lost, first, second) = (beta.stamp(&now(90)), beta.stamp(&now(100)), alpha.stamp(&now(110)));
/// alpha.receive(second, "second")?;
/// alpha.receive(first, "first")?;
///
/// assert_eq!(alpha.deliver(&now(150)), None);
/// assert_eq!(alpha.deliver(&now(170)), Some((first, "first")));
/// assert_eq!(alpha.deliver(&now(170)), Some((second, "second")));
/// assert_eq!(alpha.receive(lost, "lost"), Err(Refused::TooLate("lost")));
/// # Ok::<(), Refused<&str>>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound(deserialize = "P: Ord + Deserialize<'de>, M: Deserialize<'de>"))]
pub struct Delivery<P, M> {
    process: P,
    delay_limit_ns: i64,
    last_stamped_ns: i64,
    last_delivered: Option<SendTime<P>>,
    #[serde(with = "pairs", bound(serialize = "P: Serialize, M: Serialize"))]
    held: BTreeMap<SendTime<P>, M>,
}

impl<P: Ord + Clone, M> Delivery<P, M> {
    /// `delay_limit` is the longest from stamping a message to its being given to [`receive`](Self::receive).
    pub fn new(process: P, delay_limit: Duration) -> Self {
        let delay_limit_ns = i64::try_from(delay_limit.as_nanos()).unwrap_or(i64::MAX);
        Self {
            process,
            delay_limit_ns,
            last_stamped_ns: i64::MIN,
            last_delivered: None,
            held: BTreeMap::new(),
        }
    }

    /// The stamp for a message that is sent `now`. Each is later than the last, so one sender's messages keep
    /// their order. To deliver its own messages, the sender receives them too.
    pub fn stamp(&mut self, now: &Interval) -> SendTime<P> {
        let (_, latest_ns) = now.atomic_ns();
        self.last_stamped_ns = latest_ns.max(self.last_stamped_ns.saturating_add(1));
        SendTime { tai_ns: self.last_stamped_ns, sender: self.process.clone() }
    }

    /// Holds a message until its turn. There is no limit on how many are held, so take them only from senders that you trust.
    pub fn receive(&mut self, sent: SendTime<P>, message: M) -> Result<(), Refused<M>> {
        if self.last_delivered.as_ref().is_some_and(|last| sent <= *last) {
            return Err(Refused::TooLate(message));
        }
        if self.held.contains_key(&sent) {
            return Err(Refused::Duplicate(message));
        }
        self.held.insert(sent, message);
        Ok(())
    }

    /// How long from `now` until the first held message is due, if the clock's bound stays as it is.
    pub fn due_in(&self, now: &Interval) -> Option<Duration> {
        let (first, _) = self.held.first_key_value()?;
        let due_ns = first.tai_ns.saturating_add(self.delay_limit_ns).saturating_add(1);
        let (earliest_ns, _) = now.atomic_ns();
        Some(Duration::from_nanos(due_ns.saturating_sub(earliest_ns).max(0).unsigned_abs()))
    }

    /// The next message in the order, if it is due. Take `now` first, then receive all that has arrived, then call this.
    pub fn deliver(&mut self, now: &Interval) -> Option<(SendTime<P>, M)> {
        if !self.due_in(now)?.is_zero() {
            return None;
        }
        let (sent, message) = self.held.pop_first()?;
        self.last_delivered = Some(sent.clone());
        Some((sent, message))
    }
}

/// A map as a list of pairs, since formats such as JSON allow only strings for keys.
mod pairs {
    use super::{BTreeMap, Deserialize, Serialize};

    pub fn serialize<K: Serialize, V: Serialize, S: serde::Serializer>(
        map: &BTreeMap<K, V>,
        output: S,
    ) -> Result<S::Ok, S::Error> {
        output.collect_seq(map)
    }

    pub fn deserialize<'de, K, V, D>(input: D) -> Result<BTreeMap<K, V>, D::Error>
    where
        K: Ord + Deserialize<'de>,
        V: Deserialize<'de>,
        D: serde::Deserializer<'de>,
    {
        Vec::deserialize(input).map(Vec::into_iter).map(BTreeMap::from_iter)
    }
}
