//! The group's lock, which lets one member at a time go down, and snapshots of the group.
//!
//! Ricart and Agrawala's algorithm makes sure that there is never more than one holder. Each packet also says whether its
//! sender consents, which is whether it can spare a member. A command starts only when every member has said so since the
//! algorithm's last reply. A server that is out of service needs the replies, but nobody's consent.
//!
//! The algorithm assumes that every member knows every other. `rosters` checks that.

mod callers;
mod channel;
mod consent;
mod peer;
mod rosters;
mod view;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use self::callers::Callers;
use self::channel::Channel;
use self::consent::Consent;
pub use self::peer::latest_segment;
use skytick_ntp::segment::{LockPart, Segment};
use skytick_order::{ChandyLamport, MutualExclusion, RicartAgrawala, RicartAgrawalaMessage};
use skytick_time::{Raw, Span};

use self::peer::{Message, Process, Recorded, SnapshotMessage, peers, unreadiness};
use self::rosters::Rosters;
use self::view::Viewers;
use super::interface::POLL;
use super::lock_interface::{Call, Obstacle, Reason};
use super::member::Member;
use super::{Output, OwnClock};

/// A member with this many bytes waiting for it has long been down, and is sent no more of the snapshots.
const LONGEST_SNAPSHOT_BACKLOG: usize = 32 * 1024;
/// A grant rests on no answer to an older poll. It allows for one poll that is lost.
const OLDEST_CONSENT: Span = Span::from_nanos(2 * POLL.nanos());

pub struct Lock {
    id: u64,
    exclusion: RicartAgrawala<Process>,
    snapshots: ChandyLamport<Process, Recorded, RicartAgrawalaMessage>,
    /// One for each peer of the algorithms.
    channels: BTreeMap<Process, Channel>,
    rosters: Rosters,
    callers: Callers,
    viewers: Viewers,
    consent: Consent,
    consents: bool,
    /// When the algorithm gave us the lock.
    held_since: Option<Raw>,
}

impl Lock {
    pub fn new(id: u64) -> Self {
        let own = Process::Run(id);
        Self {
            id,
            exclusion: RicartAgrawala::new(own, []),
            snapshots: ChandyLamport::new(own, [], 0),
            channels: BTreeMap::new(),
            rosters: Rosters::default(),
            callers: Callers::default(),
            viewers: Viewers::default(),
            consent: Consent::default(),
            consents: false,
            held_since: None,
        }
    }

    pub fn part(&self) -> LockPart {
        self.callers.part()
    }

    /// What to put into a packet for the run with this id, or for a member that has not been heard.
    pub fn segment_for(&self, id: Option<u64>) -> Segment {
        let channel = id.and_then(|id| Some((id, self.channels.get(&Process::Run(id))?)));
        let stream =
            channel.map_or_else(Segment::default, |(to, channel)| Segment { to, ..channel.segment() });
        Segment { part: self.part(), consents: self.consents, ..stream }
    }

    /// True once for each time that this run should be sent a packet before the next poll.
    pub fn take_due(&mut self, id: u64) -> bool {
        self.channels.get_mut(&Process::Run(id)).is_some_and(Channel::take_due)
    }

    pub fn take_call(&mut self, call: Call, out: &mut Output) {
        match call {
            Call::Acquire { ticket, command } => self.callers.enqueue(ticket, command, out),
            Call::Force { ticket, command } => {
                self.stand_back();
                self.callers.force(ticket, command, out);
            }
            Call::Inherit(ticket) => {
                self.stand_back();
                self.callers.inherit(ticket);
            }
            Call::Release(ticket) => {
                // The next caller here asks anew, so that the other members get their turn.
                if self.callers.release(ticket, out) {
                    self.give_up();
                }
            }
            Call::View(ticket) => self.viewers.add(ticket),
            Call::GoingDown(is_going_down) => self.consent.is_going_down = is_going_down,
        }
    }

    /// Takes a segment from any authentic packet. A replay repeats only what has come already.
    pub fn receive(&mut self, now: Raw, from: u64, segment: &Segment, own: OwnClock<'_>) {
        let from = Process::Run(from);
        let Some(channel) = self.channels.get_mut(&from) else { return };
        if segment.to != self.id {
            return;
        }
        for line in channel.receive(segment) {
            match serde_json::from_slice(&line) {
                Ok(Message::Lock(message)) => {
                    self.snapshots.record(&from, &message);
                    let replies = self.exclusion.receive(&from, message);
                    self.send_lock_messages(replies);
                }
                Ok(Message::Snapshot(message)) => {
                    let recorded = self.record(now, own);
                    let reports = self.snapshots.receive(&from, message, || recorded);
                    self.send_snapshot_messages(reports);
                }
                Ok(Message::Roster(roster)) => self.rosters.hear(from, roster),
                Err(_) => {}
            }
        }
    }

    /// Call it after whatever has happened, and before any segment of a member that may be new.
    pub fn advance(&mut self, now: Raw, members: &[Member], own: OwnClock<'_>, out: &mut Output) {
        self.follow_members(members);
        self.renew_rosters();
        let may_reply = !self.callers.has_command_without_lock();
        self.consents = self.consent.update(now, own) && may_reply;
        let messages = self.exclusion.set_consent(may_reply);
        self.send_lock_messages(messages);
        if self.callers.is_waiting() && !self.callers.has_command_without_lock() {
            self.pursue_lock(now, members, out);
        }
        if self.viewers.needs_snapshot() {
            let markers = self.snapshots.start(self.record(now, own));
            self.send_snapshot_messages(markers);
            self.viewers.note_start(now);
        }
        if let Some(snapshot) = self.snapshots.snapshot() {
            self.viewers.answer_if_done(now, snapshot, Process::Run(self.id), members, out);
        }
    }

    /// Makes the algorithms' peers those that the members' latest answers show.
    fn follow_members(&mut self, members: &[Member]) {
        for (peer, _) in peers(members) {
            if let Entry::Vacant(place) = self.channels.entry(peer) {
                place.insert(Channel::default());
                self.snapshots.add_peer(peer);
                let request = self.exclusion.add_peer(peer);
                self.send_lock_messages(request);
            }
        }
        self.channels.retain(|known, _| {
            let is_member = peers(members).any(|(peer, _)| peer == *known);
            if !is_member {
                self.exclusion.remove_peer(known);
                self.snapshots.remove_peer(known);
                self.rosters.forget(*known);
            }
            is_member
        });
    }

    fn pursue_lock(&mut self, now: Raw, members: &[Member], out: &mut Output) {
        let needs_consent = !self.consent.is_out_of_service(now);
        let matters = |reason: &Reason| needs_consent || *reason != Reason::NotServing;
        let mut unready = obstacles(members, |_, member| unreadiness(member, now).filter(matters));
        if unready.is_empty() {
            unready = obstacles(members, |peer, member| self.mismatch_with(peer, member, now));
        }
        if !unready.is_empty() {
            // That member may need the lock for its own repair.
            self.give_up();
            return self.callers.tell_obstacles(unready, out);
        }
        let request = self.exclusion.request();
        self.send_lock_messages(request);
        if !self.exclusion.is_held() {
            let before_us = obstacles(members, |peer, member| self.precedence_of(peer, member, now));
            return self.callers.tell_obstacles(before_us, out);
        }
        let held_since = *self.held_since.get_or_insert(now);
        let since = held_since.max(now - OLDEST_CONSENT);
        let has_answered_since =
            |member: &Member| member.current(now).is_some_and(|answer| answer.asked >= since);
        if peers(members).all(|(_, member)| has_answered_since(member)) {
            self.callers.grant(out);
        }
    }

    /// How a member's list differs from ours.
    fn mismatch_with(&self, peer: Process, member: &Member, now: Raw) -> Option<Reason> {
        if latest_segment(member, now)?.to != self.id {
            return Some(Reason::DoesNotListUs);
        }
        let is_known =
            |process: Process| process == Process::Run(self.id) || self.channels.contains_key(&process);
        self.rosters.has_stranger(peer, is_known).then_some(Reason::ListsAStranger)
    }

    /// A member that has yet to acknowledge something is told later, so nothing piles up for one that is down.
    fn renew_rosters(&mut self) {
        let is_idle = |peer: &Process| self.channels.get(peer).is_some_and(|channel| channel.backlog() == 0);
        let due: Vec<Process> = self.rosters.told().filter(is_idle).collect();
        for peer in due {
            self.tell_roster(peer);
        }
    }

    fn tell_roster(&mut self, to: Process) {
        let roster: Vec<Process> = self.channels.keys().copied().collect();
        if self.rosters.note_telling(to, &roster) {
            self.send(to, &Message::Roster(roster));
        }
    }

    /// Why a member whose reply we lack has not given it. Nothing if the reply is likely on its way.
    fn precedence_of(&self, peer: Process, member: &Member, now: Raw) -> Option<Reason> {
        let is_awaited = self.exclusion.awaited().any(|&awaited| awaited == peer);
        match latest_segment(member, now)?.part {
            LockPart::Holding | LockPart::Forced if is_awaited => Some(Reason::Holding),
            // Version 0.2 holds its reply back with its consent.
            _ if is_awaited && unreadiness(member, now).is_some() => Some(Reason::NotServing),
            LockPart::Waiting if is_awaited => Some(Reason::AskedFirst),
            _ => None,
        }
    }

    /// A waiting command asks anew after one that runs without the lock.
    fn stand_back(&mut self) {
        if self.callers.is_waiting() {
            self.give_up();
        }
    }

    fn give_up(&mut self) {
        self.held_since = None;
        let messages = self.exclusion.release();
        self.send_lock_messages(messages);
    }

    fn record(&self, now: Raw, own: OwnClock<'_>) -> Recorded {
        let reading = own.served.read(now);
        Recorded {
            state: reading.state,
            source: own.source.map(String::from),
            error_bound_s: reading.is_bounded().then(|| reading.bound.secs_f64()),
            part: self.part(),
            consents: self.consents,
            awaited: self.exclusion.awaited().copied().collect(),
            deferred: self.exclusion.deferred().copied().collect(),
        }
    }

    fn send_lock_messages(&mut self, messages: Vec<(Process, RicartAgrawalaMessage)>) {
        for (to, message) in messages {
            if matches!(message, RicartAgrawalaMessage::Reply { .. }) {
                self.tell_roster(to);
            }
            self.send(to, &Message::Lock(message));
        }
    }

    fn send_snapshot_messages(&mut self, messages: Vec<(Process, SnapshotMessage)>) {
        for (to, message) in messages {
            if self.channels.get(&to).is_some_and(|channel| channel.backlog() < LONGEST_SNAPSHOT_BACKLOG) {
                self.send(to, &Message::Snapshot(message));
            }
        }
    }

    fn send(&mut self, to: Process, message: &Message) {
        if let (Process::Run(_), Some(channel)) = (to, self.channels.get_mut(&to)) {
            channel.send(&serde_json::to_vec(message).unwrap_or_default());
        }
    }
}

fn obstacles(members: &[Member], reason: impl Fn(Process, &Member) -> Option<Reason>) -> Vec<Obstacle> {
    let obstacle = |(peer, member): (Process, &Member)| {
        Some(Obstacle { reason: reason(peer, member)?, member: member.host().into() })
    };
    peers(members).filter_map(obstacle).collect()
}
