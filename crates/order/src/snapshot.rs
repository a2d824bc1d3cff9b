//! A global state, as far as it has been reported.

use std::collections::{BTreeMap, BTreeSet};

/// The state `S` of each process and the messages `M` between them, from [`ChandyLamport`](super::ChandyLamport).
///
/// It grows as reports arrive. At every stage, no state in it has received a message that another has yet to send.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Snapshot<P, S, M> {
    members: BTreeSet<P>,
    /// The members that have not restarted since it began.
    reporters: BTreeSet<P>,
    states: BTreeMap<P, S>,
    /// By sender and receiver.
    channels: BTreeMap<(P, P), Vec<M>>,
}

impl<P: Ord + Clone, S, M> Snapshot<P, S, M> {
    /// Each process that has answered, with its state, in order of process.
    pub fn states(&self) -> impl Iterator<Item = (&P, &S)> {
        self.states.iter()
    }

    /// Each message that was on its way, after its sender and its receiver. One channel's are in order of sending.
    pub fn in_flight(&self) -> impl Iterator<Item = (&P, &P, &M)> {
        self.channels.iter().flat_map(|((from, to), messages)| messages.iter().map(move |it| (from, to, it)))
    }

    /// The members that have not answered, in order.
    pub fn missing(&self) -> impl Iterator<Item = &P> {
        self.members.iter().filter(|member| !self.states.contains_key(member))
    }

    /// Whether it has every state and every channel. Until then [`in_flight`](Self::in_flight) can lack messages.
    pub fn is_complete(&self) -> bool {
        let count = self.members.len();
        self.states.len() == count && self.channels.len() == count * (count - 1)
    }

    pub(super) fn new(members: BTreeSet<P>) -> Self {
        Self { reporters: members.clone(), members, states: BTreeMap::new(), channels: BTreeMap::new() }
    }

    pub(super) fn add_state(&mut self, reporter: &P, state: S) {
        if self.reporters.contains(reporter) {
            self.states.entry(reporter.clone()).or_insert(state);
        }
    }

    pub(super) fn add_channel(&mut self, sender: P, reporter: &P, messages: Vec<M>) {
        if self.reporters.contains(reporter) && self.members.contains(&sender) && sender != *reporter {
            self.channels.entry((sender, reporter.clone())).or_insert(messages);
        }
    }

    pub(super) fn ignore_reports_from(&mut self, reporter: &P) {
        self.reporters.remove(reporter);
    }
}
