//! Mutual exclusion by the consent of every other process.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::interface::MutualExclusion;
use crate::members::{peers_of, to_each};

/// A process takes the lock once every other has replied to its request. It defers its own reply while it holds
/// the lock, or has a request that comes first.
///
/// From Ricart and Agrawala's "An Optimal Algorithm for Mutual Exclusion in Computer Networks" (1981). Beyond the
/// paper, a process can withdraw its request, [withhold its consent](Self::set_consent), and start again.
///
/// An entry costs 2(n - 1) messages: a request and a reply for each other process.
///
/// It assumes what [`MutualExclusion`] lists.
///
/// Any crash blocks every request that the process had not replied to, until it starts again and the others call
/// [`peer_restarted`](Self::peer_restarted). A holder that starts again no longer holds the lock.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct RicartAgrawala<P> {
    process: P,
    peers: BTreeSet<P>,
    consents: bool,
    /// The highest sequence number that was sent or received.
    highest_sequence: u64,
    /// The number of this process's latest request. Unlike a sequence number, no peer can drive it to its limit.
    serial: u64,
    request: Option<Request>,
    /// The peers whose reply the request lacks.
    awaited: BTreeSet<P>,
    deferred: BTreeMap<P, Request>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Request {
    serial: u64,
    sequence: u64,
    urgent: bool,
}

impl Request {
    /// The least rank comes first.
    fn rank<P>(self, requester: &P) -> (bool, u64, &P) {
        (!self.urgent, self.sequence, requester)
    }

    fn message(self) -> Message {
        Message::Request { serial: self.serial, sequence: self.sequence, urgent: self.urgent }
    }
}

/// What the processes of a [`RicartAgrawala`] send each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RicartAgrawalaMessage {
    /// The sender asks for the lock. This replaces its earlier request.
    Request {
        /// Counts the sender's requests.
        serial: u64,
        /// Higher than in any request that the sender had seen. The lowest comes first, and then the least process.
        sequence: u64,
        /// The sender withholds its consent, so this comes before every request that is not urgent.
        urgent: bool,
    },
    /// The sender consents. A reply to any request but the latest is ignored.
    Reply {
        /// That of the request.
        serial: u64,
    },
    /// The sender no longer waits for a reply.
    Withdraw,
}

type Message = RicartAgrawalaMessage;

impl<P: Ord + Clone> RicartAgrawala<P> {
    /// The end at `process`. It consents until told otherwise.
    pub fn new(process: P, members: impl IntoIterator<Item = P>) -> Self {
        Self {
            peers: peers_of(&process, members),
            process,
            consents: true,
            highest_sequence: 0,
            serial: 0,
            request: None,
            awaited: BTreeSet::new(),
            deferred: BTreeMap::new(),
        }
    }

    /// Whether this process may reply. While it may not, it defers every request. Replies that it has sent stand.
    ///
    /// It can still get the lock itself. The others cannot get it without this process, so its request goes
    /// before theirs. A change therefore makes a waiting request anew. Two processes that both withhold their
    /// consent wait for each other.
    #[must_use = "the messages must be sent"]
    pub fn set_consent(&mut self, consents: bool) -> Vec<(P, RicartAgrawalaMessage)> {
        if consents == self.consents {
            return Vec::new();
        }
        self.consents = consents;
        let mut outgoing = if self.awaited.is_empty() { Vec::new() } else { self.ask_everyone() };
        outgoing.extend(self.reply_where_due());
        outgoing
    }

    /// Forgets the request and the reply of a peer that has lost its state. If this process waits, it asks again.
    ///
    /// Call it before receiving anything from the peer's new run. From then on the channels must deliver nothing
    /// that was sent by the old run, or to it.
    #[must_use = "the messages must be sent"]
    pub fn peer_restarted(&mut self, peer: &P) -> Vec<(P, RicartAgrawalaMessage)> {
        self.deferred.remove(peer);
        if self.peers.contains(peer) { Vec::from_iter(self.ask_again(peer)) } else { Vec::new() }
    }

    /// For a group in which each run of a member has a new name. Add the new one before removing the old.
    #[doc(hidden)]
    pub fn add_peer(&mut self, peer: P) -> Vec<(P, RicartAgrawalaMessage)> {
        self.peers.insert(peer.clone());
        self.peer_restarted(&peer)
    }

    #[doc(hidden)]
    pub fn remove_peer(&mut self, peer: &P) {
        self.peers.remove(peer);
        self.awaited.remove(peer);
        self.deferred.remove(peer);
    }

    /// The peers whose reply this process waits for, in order. There are none unless it waits for the lock.
    pub fn awaited(&self) -> impl Iterator<Item = &P> {
        self.awaited.iter()
    }

    /// The peers that wait for this process's reply, in order.
    pub fn deferred(&self) -> impl Iterator<Item = &P> {
        self.deferred.keys()
    }

    fn ask_everyone(&mut self) -> Vec<(P, Message)> {
        self.serial += 1;
        self.highest_sequence = self.highest_sequence.saturating_add(1);
        let request =
            Request { serial: self.serial, sequence: self.highest_sequence, urgent: !self.consents };
        self.request = Some(request);
        self.awaited = self.peers.clone();
        to_each(&self.peers, request.message())
    }

    /// If this process waits, it gives up the peer's reply and asks for another.
    fn ask_again(&mut self, peer: &P) -> Option<(P, Message)> {
        let request = self.request?;
        if self.is_held() {
            return None;
        }
        self.awaited.insert(peer.clone());
        Some((peer.clone(), request.message()))
    }

    fn must_defer(&self, peer: &P, theirs: Request) -> bool {
        let comes_first = self.request.is_some_and(|ours| ours.rank(&self.process) < theirs.rank(peer));
        !self.consents || self.is_held() || comes_first
    }

    fn reply_where_due(&mut self) -> Vec<(P, Message)> {
        let mut outgoing = Vec::new();
        for (peer, theirs) in std::mem::take(&mut self.deferred) {
            if self.must_defer(&peer, theirs) {
                self.deferred.insert(peer, theirs);
                continue;
            }
            outgoing.push((peer.clone(), Message::Reply { serial: theirs.serial }));
            // An urgent request can overtake one that its sender has replied to. Both must not have a reply.
            if !self.awaited.contains(&peer) {
                outgoing.extend(self.ask_again(&peer));
            }
        }
        outgoing
    }
}

impl<P: Ord + Clone> MutualExclusion<P> for RicartAgrawala<P> {
    type Message = RicartAgrawalaMessage;

    fn request(&mut self) -> Vec<(P, Self::Message)> {
        if self.request.is_some() { Vec::new() } else { self.ask_everyone() }
    }

    fn release(&mut self) -> Vec<(P, Self::Message)> {
        let mut outgoing = to_each(&self.awaited, Message::Withdraw);
        self.request = None;
        self.awaited.clear();
        outgoing.extend(self.reply_where_due());
        outgoing
    }

    fn receive(&mut self, from: &P, message: Self::Message) -> Vec<(P, Self::Message)> {
        if !self.peers.contains(from) {
            return Vec::new();
        }
        match message {
            Message::Request { serial, sequence, urgent } => {
                self.highest_sequence = self.highest_sequence.max(sequence);
                self.deferred.insert(from.clone(), Request { serial, sequence, urgent });
                return self.reply_where_due();
            }
            Message::Reply { serial } if serial == self.serial => {
                self.awaited.remove(from);
            }
            Message::Reply { .. } => {}
            Message::Withdraw => {
                self.deferred.remove(from);
            }
        }
        Vec::new()
    }

    fn is_held(&self) -> bool {
        self.request.is_some() && self.awaited.is_empty()
    }
}
