//! Mutual exclusion by a central coordinator.

use std::collections::{BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::interface::MutualExclusion;
use crate::members::peers_of;

/// One process keeps a queue of requests, and grants the lock to its head.
///
/// Lamport discusses this scheme in "Time, Clocks, and the Ordering of Events in a Distributed System" (1978): it
/// grants requests in the order of their arrival, which need not be the order in which they were made.
///
/// An entry costs 3 messages: request, grant and release. The coordinator's own entries cost none.
///
/// It assumes what [`MutualExclusion`] lists, and that all name the same coordinator.
///
/// If the coordinator crashes, nobody gets the lock. If it starts again, it has forgotten the holder and can grant
/// the lock twice. A crash of any other process blocks the lock only if that process holds it or waits for it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CentralCoordinator<P> {
    process: P,
    coordinator: P,
    peers: BTreeSet<P>,
    /// The number of this process's latest request.
    serial: u64,
    phase: Phase,
    /// Each requester with its serial number, the holder first. Only the coordinator fills it.
    queue: VecDeque<(P, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Idle,
    Waiting,
    Held,
}

/// What the processes of a [`CentralCoordinator`] send each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CentralCoordinatorMessage {
    /// The sender asks for the lock.
    Request {
        /// Counts the sender's requests.
        serial: u64,
    },
    /// The receiver holds the lock, unless it has withdrawn this request.
    Grant {
        /// That of the request.
        serial: u64,
    },
    /// The sender leaves the queue.
    Release,
}

type Message = CentralCoordinatorMessage;

impl<P: Ord + Clone> CentralCoordinator<P> {
    /// The end at `process`. The coordinator is one of the members.
    pub fn new(process: P, members: impl IntoIterator<Item = P>, coordinator: P) -> Self {
        let peers = peers_of(&process, members);
        Self { process, coordinator, peers, serial: 0, phase: Phase::Idle, queue: VecDeque::new() }
    }

    /// The coordinator handles its messages to itself at once.
    fn send(&mut self, to: P, message: Message) -> Vec<(P, Message)> {
        if to == self.process { self.handle(&to, message) } else { vec![(to, message)] }
    }

    fn handle(&mut self, from: &P, message: Message) -> Vec<(P, Message)> {
        let head = self.queue.front().cloned();
        match message {
            Message::Request { serial } => {
                let is_queued = self.queue.iter().any(|(requester, _)| requester == from);
                if self.process == self.coordinator && !is_queued {
                    self.queue.push_back((from.clone(), serial));
                }
            }
            Message::Grant { serial } => {
                if *from == self.coordinator && serial == self.serial && self.phase == Phase::Waiting {
                    self.phase = Phase::Held;
                }
            }
            Message::Release => self.queue.retain(|(requester, _)| requester != from),
        }
        match self.queue.front().cloned() {
            Some((next, serial)) if self.queue.front() != head.as_ref() => {
                self.send(next, Message::Grant { serial })
            }
            _ => Vec::new(),
        }
    }
}

impl<P: Ord + Clone> MutualExclusion<P> for CentralCoordinator<P> {
    type Message = CentralCoordinatorMessage;

    fn request(&mut self) -> Vec<(P, Self::Message)> {
        if self.phase != Phase::Idle {
            return Vec::new();
        }
        self.phase = Phase::Waiting;
        self.serial += 1;
        self.send(self.coordinator.clone(), Message::Request { serial: self.serial })
    }

    fn release(&mut self) -> Vec<(P, Self::Message)> {
        if self.phase == Phase::Idle {
            return Vec::new();
        }
        self.phase = Phase::Idle;
        self.send(self.coordinator.clone(), Message::Release)
    }

    fn receive(&mut self, from: &P, message: Self::Message) -> Vec<(P, Self::Message)> {
        if self.peers.contains(from) { self.handle(from, message) } else { Vec::new() }
    }

    fn is_held(&self) -> bool {
        self.phase == Phase::Held
    }
}
