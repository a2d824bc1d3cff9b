//! Whom each member lists.
//!
//! Two members that do not list each other would both get the consent of a third that lists them both. So a member sends
//! its roster before it replies, and keeps it up to date from then on. Nobody takes the lock while a roster has a stranger.

use std::collections::BTreeMap;

use super::peer::Process;

#[derive(Default)]
pub struct Rosters {
    heard: BTreeMap<Process, Vec<Process>>,
    /// Ours, as each peer was last told it.
    told: BTreeMap<Process, Vec<Process>>,
}

impl Rosters {
    pub fn hear(&mut self, from: Process, roster: Vec<Process>) {
        self.heard.insert(from, roster);
    }

    /// A member that the peer has never heard could be anybody.
    pub fn has_stranger(&self, peer: Process, is_known: impl Fn(Process) -> bool) -> bool {
        let is_stranger = |&listed: &Process| matches!(listed, Process::Silent(_)) || !is_known(listed);
        self.heard.get(&peer).is_some_and(|roster| roster.iter().any(is_stranger))
    }

    /// The peers that have been told ours.
    pub fn told(&self) -> impl Iterator<Item = Process> {
        self.told.keys().copied()
    }

    /// Returns whether it is news to that peer.
    pub fn note_telling(&mut self, to: Process, roster: &[Process]) -> bool {
        self.told.insert(to, roster.into()).is_none_or(|earlier| earlier != roster)
    }

    pub fn forget(&mut self, peer: Process) {
        self.heard.remove(&peer);
        self.told.remove(&peer);
    }
}
