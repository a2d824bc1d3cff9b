//! Recording a consistent global state while the processes go on working.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::members::{peers_of, to_each};
use super::snapshot::Snapshot;

/// The most messages recorded on one channel, so that a peer that sends no marker cannot fill the memory.
const MAX_IN_FLIGHT: usize = 1024;

/// One process's end of snapshots of the states `S` of all processes, and the messages `M` between them.
///
/// From Chandy and Lamport's "Distributed Snapshots: Determining Global States of Distributed Systems" (1985). At
/// its first marker a process records its state, and sends a marker to every other. It then records each incoming
/// channel until that channel's marker. It reports each part to the initiator as soon as it has it.
///
/// It assumes that all are given the same members, and that messages arrive exactly once and in order. Its own
/// messages must share each channel with the messages `M`: send what a call returns before anything else.
///
/// After a crash the snapshot stays incomplete, and names those that have not answered. The caller decides how long
/// to wait. A channel with more than 1,024 messages in flight is left out too. Any number of processes can take
/// snapshots at once. Messages from a process that is not a member are ignored.
///
/// ```
/// use skytick::order::ChandyLamport;
///
/// let members = ["alpha", "beta"];
/// let [mut alpha, mut beta] = members.map(|process| ChandyLamport::new(process, members, 0));
///
/// // Each had 10 coins. Beta has sent 3 to alpha, which gets them after it has begun a snapshot.
/// let (_, marker) = alpha.start(10).remove(0);
/// alpha.record(&"beta", &3);
/// assert!(alpha.snapshot().unwrap().missing().eq([&"beta"]));
///
/// for (_, message) in beta.receive(&"alpha", marker, || 7) {
///     assert!(alpha.receive(&"beta", message, || 13).is_empty());
/// }
/// let snapshot = alpha.snapshot().unwrap();
/// assert!(snapshot.is_complete());
/// assert!(snapshot.states().eq([(&"alpha", &10), (&"beta", &7)]));
/// assert!(snapshot.in_flight().eq([(&"beta", &"alpha", &3)]));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ChandyLamport<P, S, M> {
    process: P,
    peers: BTreeSet<P>,
    /// That of the latest snapshot that this process began.
    id: SnapshotId,
    snapshot: Option<Snapshot<P, S, M>>,
    /// This process's part in the latest snapshot of each initiator.
    recordings: BTreeMap<P, Recording<P, M>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Recording<P, M> {
    id: SnapshotId,
    /// What has come from each peer whose marker has not.
    open_channels: BTreeMap<P, Vec<M>>,
}

/// Tells the snapshots of one initiator apart. A later one is greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SnapshotId {
    /// As the initiator gave it to [`ChandyLamport::new`].
    pub incarnation: u64,
    /// Counts the snapshots of that incarnation.
    pub serial: u64,
}

/// What the processes of a [`ChandyLamport`] send each other.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChandyLamportMessage<P, S, M> {
    /// The sender has recorded its state. What follows on this channel is not in the snapshot.
    Marker {
        /// Who began the snapshot.
        initiator: P,
        /// Which of its snapshots this is.
        id: SnapshotId,
    },
    /// The sender reports its state to the initiator.
    State {
        /// Which of the receiver's snapshots this is for.
        id: SnapshotId,
        /// What the sender recorded.
        state: S,
    },
    /// The sender reports one of its incoming channels to the initiator.
    Channel {
        /// Which of the receiver's snapshots this is for.
        id: SnapshotId,
        /// The process at the channel's other end.
        from: P,
        /// What was in flight, in order.
        messages: Vec<M>,
    },
}

type Message<P, S, M> = ChandyLamportMessage<P, S, M>;

impl<P: Ord + Clone, S: Clone, M: Clone> ChandyLamport<P, S, M> {
    /// The end at `process`. `incarnation` must be greater than in every earlier run of that process, so that
    /// old markers are not taken for new ones.
    pub fn new(process: P, members: impl IntoIterator<Item = P>, incarnation: u64) -> Self {
        let peers = peers_of(&process, members);
        let id = SnapshotId { incarnation, serial: 0 };
        Self { process, peers, id, snapshot: None, recordings: BTreeMap::new() }
    }

    /// Begins a snapshot with this process's present state, and abandons its last. Returns the messages to send,
    /// each with its receiver.
    #[must_use = "the messages must be sent"]
    pub fn start(&mut self, state: S) -> Vec<(P, ChandyLamportMessage<P, S, M>)> {
        let mut members = self.peers.clone();
        members.insert(self.process.clone());
        self.snapshot = Some(Snapshot::new(members));
        self.id.serial += 1;
        self.begin_recording(&self.process.clone(), self.id, state)
    }

    /// Call this with every message `M` that arrives.
    pub fn record(&mut self, from: &P, message: &M) {
        for recording in self.recordings.values_mut() {
            let Some(messages) = recording.open_channels.get_mut(from) else { continue };
            if messages.len() < MAX_IN_FLIGHT {
                messages.push(message.clone());
            } else {
                recording.open_channels.remove(from);
            }
        }
    }

    /// Takes in a message that `from` sent to this process. It calls `state` if the present state is to be recorded.
    #[must_use = "the messages must be sent"]
    pub fn receive(
        &mut self,
        from: &P,
        message: ChandyLamportMessage<P, S, M>,
        state: impl FnOnce() -> S,
    ) -> Vec<(P, ChandyLamportMessage<P, S, M>)> {
        let mut outgoing = Vec::new();
        if !self.peers.contains(from) {
            return outgoing;
        }
        let Message::Marker { initiator, id } = message else {
            self.collect(from, message);
            return outgoing;
        };
        let is_first_marker = self.recordings.get(&initiator).is_none_or(|recording| recording.id < id);
        if is_first_marker && self.peers.contains(&initiator) {
            outgoing = self.begin_recording(&initiator, id, state());
        }
        outgoing.extend(self.close_channel(&initiator, id, from));
        outgoing
    }

    /// Keeps the snapshots that are under way consistent when a peer has lost its state. They may stay incomplete.
    ///
    /// Call it before receiving anything from the peer's new run. From then on the channels must deliver nothing
    /// that was sent by the old run, or to it.
    #[must_use = "the messages must be sent"]
    pub fn peer_restarted(&mut self, peer: &P) -> Vec<(P, ChandyLamportMessage<P, S, M>)> {
        let mut outgoing = Vec::new();
        if !self.peers.contains(peer) {
            return outgoing;
        }
        if let Some(snapshot) = &mut self.snapshot {
            snapshot.ignore_reports_from(peer);
        }
        self.recordings.remove(peer);
        for (initiator, recording) in &mut self.recordings {
            recording.open_channels.remove(peer);
            // The first marker went to the old run. The new run too must get one before any later message.
            outgoing.push((peer.clone(), Message::Marker { initiator: initiator.clone(), id: recording.id }));
        }
        outgoing
    }

    /// For a group in which each run of a member has a new name. It has no part in the snapshots that are under way.
    #[doc(hidden)]
    pub fn add_peer(&mut self, peer: P) {
        self.peers.insert(peer);
    }

    #[doc(hidden)]
    pub fn remove_peer(&mut self, peer: &P) {
        self.peers.remove(peer);
        self.recordings.remove(peer);
        for recording in self.recordings.values_mut() {
            recording.open_channels.remove(peer);
        }
    }

    /// The latest snapshot that this process began, as far as it has been reported.
    pub fn snapshot(&self) -> Option<&Snapshot<P, S, M>> {
        self.snapshot.as_ref()
    }

    fn begin_recording(&mut self, initiator: &P, id: SnapshotId, state: S) -> Vec<(P, Message<P, S, M>)> {
        let open_channels = self.peers.iter().map(|peer| (peer.clone(), Vec::new())).collect();
        self.recordings.insert(initiator.clone(), Recording { id, open_channels });
        let mut outgoing = to_each(&self.peers, Message::Marker { initiator: initiator.clone(), id });
        outgoing.extend(self.report(initiator, Message::State { id, state }));
        outgoing
    }

    fn close_channel(&mut self, initiator: &P, id: SnapshotId, from: &P) -> Option<(P, Message<P, S, M>)> {
        let recording = self.recordings.get_mut(initiator).filter(|recording| recording.id == id)?;
        let messages = recording.open_channels.remove(from)?;
        self.report(initiator, Message::Channel { id, from: from.clone(), messages })
    }

    /// The initiator collects its own reports at once.
    fn report(&mut self, initiator: &P, report: Message<P, S, M>) -> Option<(P, Message<P, S, M>)> {
        if *initiator != self.process {
            return Some((initiator.clone(), report));
        }
        self.collect(initiator, report);
        None
    }

    fn collect(&mut self, reporter: &P, report: Message<P, S, M>) {
        let Some(snapshot) = &mut self.snapshot else { return };
        match report {
            Message::State { id, state } if id == self.id => snapshot.add_state(reporter, state),
            Message::Channel { id, from, messages } if id == self.id && messages.len() <= MAX_IN_FLIGHT => {
                snapshot.add_channel(from, reporter, messages);
            }
            _ => {}
        }
    }
}
