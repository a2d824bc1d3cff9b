//! Mutual exclusion by a queue of which every process has a copy.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::interface::MutualExclusion;
use crate::lamport::{LamportClock, LamportTime};
use crate::members::{peers_of, to_each};

/// Every process queues all requests by their [`LamportTime`]. It takes the lock once its own request is first,
/// and it has had a later message from every other process.
///
/// From Lamport's "Time, Clocks, and the Ordering of Events in a Distributed System" (1978).
///
/// An entry costs 3(n - 1) messages: a request, an acknowledgement and a release for each other process.
///
/// It assumes what [`MutualExclusion`] lists.
///
/// Any crash blocks every later request, as each needs a message from every process. A process that starts again
/// has forgotten the queue, and can take the lock while another holds it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LamportQueue<P> {
    peers: BTreeSet<P>,
    clock: LamportClock<P>,
    request: Option<LamportTime<P>>,
    /// The peers that have sent nothing later than the request.
    awaited: BTreeSet<P>,
    /// The request of each peer that has one.
    queue: BTreeMap<P, LamportTime<P>>,
    is_held: bool,
}

/// What the processes of a [`LamportQueue`] send each other. Each has the count of the sender's [`LamportClock`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LamportQueueMessage {
    /// The sender joins the queue.
    Request(u64),
    /// The sender has queued the receiver's request.
    Acknowledge(u64),
    /// The sender leaves the queue.
    Release(u64),
}

type Message = LamportQueueMessage;

impl<P: Ord + Clone> LamportQueue<P> {
    /// The end at `process`.
    pub fn new(process: P, members: impl IntoIterator<Item = P>) -> Self {
        Self {
            peers: peers_of(&process, members),
            clock: LamportClock::new(process),
            request: None,
            awaited: BTreeSet::new(),
            queue: BTreeMap::new(),
            is_held: false,
        }
    }

    fn enter_if_first(&mut self) {
        let Some(request) = &self.request else { return };
        if self.awaited.is_empty() && self.queue.values().all(|other| request < other) {
            self.is_held = true;
        }
    }
}

impl<P: Ord + Clone> MutualExclusion<P> for LamportQueue<P> {
    type Message = LamportQueueMessage;

    fn request(&mut self) -> Vec<(P, Self::Message)> {
        if self.request.is_some() {
            return Vec::new();
        }
        let now = self.clock.tick();
        let message = Message::Request(now.count);
        self.request = Some(now);
        self.awaited = self.peers.clone();
        self.enter_if_first();
        to_each(&self.peers, message)
    }

    fn release(&mut self) -> Vec<(P, Self::Message)> {
        if self.request.is_none() {
            return Vec::new();
        }
        self.request = None;
        self.awaited.clear();
        self.is_held = false;
        to_each(&self.peers, Message::Release(self.clock.tick().count))
    }

    fn receive(&mut self, from: &P, message: Self::Message) -> Vec<(P, Self::Message)> {
        let mut outgoing = Vec::new();
        if !self.peers.contains(from) {
            return outgoing;
        }
        let (Message::Request(count) | Message::Acknowledge(count) | Message::Release(count)) = message;
        let sent = LamportTime { count, process: from.clone() };
        let now = self.clock.observe(&sent);
        if self.request.as_ref().is_some_and(|request| *request < sent) {
            self.awaited.remove(from);
        }
        match message {
            Message::Request(_) => {
                self.queue.insert(from.clone(), sent);
                outgoing.push((from.clone(), Message::Acknowledge(now.count)));
            }
            Message::Acknowledge(_) => {}
            Message::Release(_) => {
                self.queue.remove(from);
            }
        }
        self.enter_if_first();
        outgoing
    }

    fn is_held(&self) -> bool {
        self.is_held
    }
}
