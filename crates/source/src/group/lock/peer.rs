//! The other members as the lock sees them, and the messages that it exchanges with them.

use serde::{Deserialize, Serialize};
use skytick_ntp::segment::{LockPart, Segment};
use skytick_order::{ChandyLamportMessage, RicartAgrawalaMessage};
use skytick_time::{Raw, State};

use crate::group::lock_interface::Reason;
use crate::group::member::Member;

/// A process of the algorithms. Every start of a daemon is a new one, so nothing meant for one run reaches the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Process {
    Run(u64),
    /// The member at this place in our list, which has never answered or is too old. It never consents.
    Silent(usize),
}

/// What a member records of itself in a snapshot.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recorded {
    pub state: State,
    pub source: Option<String>,
    pub error_bound_s: Option<f64>,
    pub part: LockPart,
    pub consents: bool,
    pub awaited: Vec<Process>,
    pub deferred: Vec<Process>,
}

pub type SnapshotMessage = ChandyLamportMessage<Process, Recorded, RicartAgrawalaMessage>;

/// One line of a channel, as JSON. A line that is not understood is passed over, so later versions can add to this.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    Lock(RicartAgrawalaMessage),
    Snapshot(SnapshotMessage),
    /// The other members that the sender lists. Version 0.2 neither sends nor reads it.
    Roster(Vec<Process>),
}

/// The list's members without this server and without repeats, each with its process.
pub fn peers(members: &[Member]) -> impl Iterator<Item = (Process, &Member)> {
    let listed = members.iter().enumerate().filter(|(_, member)| !member.is_duplicate);
    listed.map(|(index, member)| match member.id() {
        Some(id) if !member.is_too_old() => (Process::Run(id), member),
        _ => (Process::Silent(index), member),
    })
}

/// What its latest answer says, unless it has failed since.
pub fn latest_segment(member: &Member, now: Raw) -> Option<&Segment> {
    member.current(now)?.bulletin.as_ref()?.segment.as_ref()
}

/// Why the member could not consent now, whatever the lock's state.
pub fn unreadiness(member: &Member, now: Raw) -> Option<Reason> {
    match latest_segment(member, now) {
        None if member.current(now).is_none() => Some(Reason::NoAnswer),
        None => Some(Reason::TooOld),
        Some(segment) if segment.consents => None,
        Some(segment) if segment.part.is_running_a_command() => Some(Reason::Holding),
        Some(_) => Some(Reason::NotServing),
    }
}
