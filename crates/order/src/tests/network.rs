//! Reliable, ordered channels between three processes, which may restart.

use std::collections::BTreeSet;

pub const MEMBERS: [u8; 3] = [0, 1, 2];

#[derive(Clone, Hash)]
pub struct Network<M> {
    /// Sender, receiver and message. It is sorted by channel, so that equal states look alike.
    in_flight: Vec<(u8, u8, M)>,
    /// A process, and a peer whose restart it has yet to learn of.
    unaware: BTreeSet<(u8, u8)>,
}

/// What can happen next at a process.
pub enum Arrival<M> {
    Message { from: u8, message: M },
    RestartOf(u8),
}

impl<M: Clone> Network<M> {
    pub fn new() -> Self {
        Self { in_flight: Vec::new(), unaware: BTreeSet::new() }
    }

    /// What is sent to a peer's old run is lost.
    pub fn send(&mut self, from: u8, outgoing: impl IntoIterator<Item = (u8, M)>) {
        for (to, message) in outgoing {
            if !self.unaware.contains(&(from, to)) {
                let place = self.in_flight.partition_point(|other| (other.0, other.1) <= (from, to));
                self.in_flight.insert(place, (from, to, message));
            }
        }
    }

    /// Loses what was on its way to the process or from it. The peers learn of it later.
    pub fn restart(&mut self, process: u8) {
        self.in_flight.retain(|&(from, to, _)| from != process && to != process);
        self.unaware.extend(MEMBERS.into_iter().filter(|&peer| peer != process).map(|peer| (peer, process)));
    }

    /// Each possible arrival, after its receiver and before the network that it leaves.
    pub fn arrivals(&self) -> Vec<(u8, Arrival<M>, Self)> {
        let mut arrivals = Vec::new();
        for &(process, peer) in &self.unaware {
            let mut rest = self.clone();
            rest.unaware.remove(&(process, peer));
            arrivals.push((process, Arrival::RestartOf(peer), rest));
        }
        for (place, &(from, to, _)) in self.in_flight.iter().enumerate() {
            let is_first =
                self.in_flight[..place].last().is_none_or(|other| (other.0, other.1) != (from, to));
            if is_first && !self.unaware.contains(&(to, from)) {
                let mut rest = self.clone();
                let (_, _, message) = rest.in_flight.remove(place);
                arrivals.push((to, Arrival::Message { from, message }, rest));
            }
        }
        arrivals
    }
}
