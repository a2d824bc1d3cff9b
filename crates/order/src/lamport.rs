//! Logical clocks, from Lamport's "Time, Clocks, and the Ordering of Events in a Distributed System" (1978).

use serde::{Deserialize, Serialize};

/// When an event happened, by a [`LamportClock`]. Times are ordered by count, and then by process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LamportTime<P> {
    /// Greater than that of every event that could have caused this one.
    pub count: u64,
    /// Where it happened.
    pub process: P,
}

/// One process's counter.
///
/// ```
/// use skytick::order::LamportClock;
///
/// let (mut alpha, mut beta) = (LamportClock::new("alpha"), LamportClock::new("beta"));
/// let sent = beta.tick();
/// let received = alpha.observe(&sent);
/// assert!(sent < received);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LamportClock<P> {
    count: u64,
    process: P,
}

impl<P: Clone> LamportClock<P> {
    /// The clock of a process at which nothing has happened yet.
    pub fn new(process: P) -> Self {
        Self { count: 0, process }
    }

    /// The time of a local event, or of sending a message. The count stops at `u64::MAX`.
    pub fn tick(&mut self) -> LamportTime<P> {
        self.count = self.count.saturating_add(1);
        LamportTime { count: self.count, process: self.process.clone() }
    }

    /// The time of receiving a message that was sent at `sent`.
    pub fn observe(&mut self, sent: &LamportTime<P>) -> LamportTime<P> {
        self.count = self.count.max(sent.count);
        self.tick()
    }
}
