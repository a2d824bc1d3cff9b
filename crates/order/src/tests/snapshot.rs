//! Every interleaving of snapshots with the messages of three processes, judged by vector clocks.

use std::rc::Rc;

use self::Action::{Restart, SendTo, Start};
use super::network::{Arrival, MEMBERS, Network};
use super::search::{Model, Step, Violation, assert_sound, search};
use crate::*;

/// The counts of a vector clock. Each message of the application is that of its sending.
type Counts = [u64; 3];

fn clock(counts: Counts) -> VectorClock<u8> {
    MEMBERS.into_iter().zip(counts).collect()
}

#[derive(Clone, Default, Hash)]
struct State {
    counts: Counts,
    /// Each message with its receiver.
    sent: Vec<(u8, Counts)>,
    /// Each message with its sender.
    received: Vec<(u8, Counts)>,
}

#[derive(Clone, Hash)]
enum Packet {
    Application(Counts),
    Snapshot(ChandyLamportMessage<u8, State, Counts>),
}

#[derive(Clone, Copy, PartialEq, Hash)]
enum Fault {
    OnlyTheInitiatorsMarkerCounts,
    ChannelsAreNotRecorded,
    MarkersAreNotPassedOn,
    RestartIsIgnored,
}

#[derive(Clone, Copy, Hash)]
enum Action {
    SendTo(u8),
    Start,
    Restart,
}

#[derive(Clone, Hash)]
struct Process {
    end: ChandyLamport<u8, State, Counts>,
    state: State,
    /// What it has yet to do, in order and at any moment.
    script: &'static [Action],
}

#[derive(Clone, Hash)]
struct World {
    processes: [Rc<Process>; 3],
    network: Network<Packet>,
    /// A restart loses messages, and may leave a snapshot incomplete.
    has_restarted: bool,
    fault: Option<Fault>,
}

impl World {
    fn new(scripts: [&'static [Action]; 3], fault: Option<Fault>) -> Self {
        let processes = MEMBERS.map(|id| {
            let end = ChandyLamport::new(id, MEMBERS, 0);
            Rc::new(Process { end, state: State::default(), script: scripts[usize::from(id)] })
        });
        Self { processes, network: Network::new(), has_restarted: false, fault }
    }

    fn act(mut self, id: u8) -> Self {
        let process = Rc::make_mut(&mut self.processes[usize::from(id)]);
        match *process.script.split_off_first().unwrap() {
            Action::SendTo(to) => {
                process.state.counts[usize::from(id)] += 1;
                process.state.sent.push((to, process.state.counts));
                self.network.send(id, [(to, Packet::Application(process.state.counts))]);
            }
            Action::Start => self.network.send(id, packets(process.end.start(process.state.clone()))),
            Action::Restart => {
                process.end = ChandyLamport::new(id, MEMBERS, 1);
                self.network.restart(id);
                self.has_restarted = true;
            }
        }
        self
    }

    fn arrive(mut self, id: u8, arrival: Arrival<Packet>) -> Self {
        let Process { end, state, .. } = Rc::make_mut(&mut self.processes[usize::from(id)]);
        let mut outgoing = Vec::new();
        match arrival {
            Arrival::Message { from, message: Packet::Application(counts) } => {
                if self.fault != Some(Fault::ChannelsAreNotRecorded) {
                    end.record(&from, &counts);
                }
                state.counts = std::array::from_fn(|index| state.counts[index].max(counts[index]));
                state.counts[usize::from(id)] += 1;
                state.received.push((from, counts));
            }
            Arrival::Message { from, message: Packet::Snapshot(message) } => {
                let is_passed_on =
                    matches!(message, ChandyLamportMessage::Marker { initiator, .. } if initiator != from);
                if is_passed_on && self.fault == Some(Fault::OnlyTheInitiatorsMarkerCounts) {
                    return self;
                }
                outgoing = end.receive(&from, message, || state.clone());
            }
            Arrival::RestartOf(_) if self.fault == Some(Fault::RestartIsIgnored) => {}
            Arrival::RestartOf(peer) => outgoing = end.peer_restarted(&peer),
        }
        if self.fault == Some(Fault::MarkersAreNotPassedOn) {
            outgoing.retain(|(_, message)| !matches!(message, ChandyLamportMessage::Marker { .. }));
        }
        self.network.send(id, packets(outgoing));
        self
    }

    fn snapshots(&self) -> impl Iterator<Item = &Snapshot<u8, State, Counts>> {
        self.processes.iter().filter_map(|process| process.end.snapshot())
    }
}

fn packets(outgoing: Vec<(u8, ChandyLamportMessage<u8, State, Counts>)>) -> Vec<(u8, Packet)> {
    outgoing.into_iter().map(|(to, message)| (to, Packet::Snapshot(message))).collect()
}

/// A partial snapshot is judged by the events of those that have answered.
fn is_consistent(snapshot: &Snapshot<u8, State, Counts>) -> bool {
    let mut frontier = Vec::new();
    for (id, state) in snapshot.states() {
        let mut counts = state.counts;
        snapshot.missing().for_each(|&missing| counts[usize::from(missing)] = 0);
        frontier.push((id, clock(counts)));
    }
    VectorClock::is_consistent_cut(frontier.iter().map(|(id, clock)| (*id, clock)))
}

/// On each channel, what was sent is what was received and then what was in flight.
fn accounts_for_every_message(snapshot: &Snapshot<u8, State, Counts>) -> bool {
    snapshot.states().all(|(from, sender)| {
        snapshot.states().all(|(to, receiver)| {
            let sent = sender.sent.iter().filter(|it| it.0 == *to).map(|it| &it.1);
            let received = receiver.received.iter().filter(|it| it.0 == *from).map(|it| &it.1);
            let in_flight = snapshot.in_flight().filter(|it| (it.0, it.1) == (from, to)).map(|it| it.2);
            sent.eq(received.chain(in_flight))
        })
    })
}

impl Model for World {
    fn successors(&self) -> Vec<(Step, Self)> {
        let actors = MEMBERS.into_iter().filter(|&id| !self.processes[usize::from(id)].script.is_empty());
        let mut successors: Vec<_> = actors.map(|id| (Step::Optional, self.clone().act(id))).collect();
        for (id, arrival, network) in self.network.arrivals() {
            let world = Self { network, processes: self.processes.clone(), ..*self };
            successors.push((Step::Due, world.arrive(id, arrival)));
        }
        successors
    }

    fn check(&self) -> Result<(), Violation> {
        for snapshot in self.snapshots() {
            if !is_consistent(snapshot) {
                return Err(Violation::InconsistentCut);
            }
            if snapshot.is_complete() && !self.has_restarted && !accounts_for_every_message(snapshot) {
                return Err(Violation::WrongMessagesInFlight);
            }
        }
        Ok(())
    }

    fn is_settled(&self) -> bool {
        self.has_restarted || self.snapshots().all(Snapshot::is_complete)
    }
}

const RING: [&[Action]; 3] = [&[Start, SendTo(1)], &[SendTo(2)], &[SendTo(0)]];
const RESTART: [&[Action]; 3] = [&[Start], &[SendTo(2)], &[Restart]];

#[test]
fn every_snapshot_completes_as_a_consistent_cut_with_its_messages() {
    assert_sound("snapshot", World::new(RING, None));
    assert_sound("snapshot, one channel", World::new([&[Start], &[SendTo(2), SendTo(2)], &[]], None));
}

#[test]
fn snapshots_that_overlap_do_not_mix() {
    assert_sound("snapshot, again", World::new([&[Start, SendTo(1), Start], &[], &[]], None));
    assert_sound("snapshot, two initiators", World::new([&[Start, SendTo(1)], &[Start], &[]], None));
}

#[test]
fn a_snapshot_stays_consistent_through_a_restart() {
    assert_sound("snapshot, restarting", World::new(RESTART, None));
    assert_sound(
        "snapshot, initiator restarting",
        World::new([&[Start, Restart, SendTo(1), Start], &[], &[]], None),
    );
}

#[test]
fn the_search_catches_faults_in_a_snapshot() {
    let with = |scripts, fault| search(World::new(scripts, Some(fault)));
    assert_eq!(with(RING, Fault::OnlyTheInitiatorsMarkerCounts), Err(Violation::InconsistentCut));
    assert_eq!(with(RING, Fault::ChannelsAreNotRecorded), Err(Violation::WrongMessagesInFlight));
    assert_eq!(with([&[Start], &[], &[]], Fault::MarkersAreNotPassedOn), Err(Violation::Deadlock));
    assert_eq!(with(RESTART, Fault::RestartIsIgnored), Err(Violation::InconsistentCut));
}
