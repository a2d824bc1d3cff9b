//! Every interleaving of three processes that want one lock.

use std::hash::Hash;
use std::rc::Rc;

use super::network::{Arrival, MEMBERS, Network};
use super::search::{Model, Step, Violation, assert_sound, search};
use crate::*;

type Outgoing<L> = Vec<(u8, <L as MutualExclusion<u8>>::Message)>;
/// What a process does of its own accord.
type Move<L> = fn(World<L>, usize) -> World<L>;

/// An algorithm, with what it offers beyond the trait.
trait Lock: MutualExclusion<u8, Message: Clone + Hash> + Clone + Hash {
    fn at(process: u8) -> Self;
    fn on_start(&mut self) -> Outgoing<Self> {
        Vec::new()
    }
    fn on_consent(&mut self, _consents: bool) -> Outgoing<Self> {
        Vec::new()
    }
    fn on_restart_of(&mut self, _peer: u8) -> Outgoing<Self> {
        Vec::new()
    }
}

impl Lock for CentralCoordinator<u8> {
    fn at(process: u8) -> Self {
        Self::new(process, MEMBERS, 0)
    }
}

impl Lock for TokenRing<u8> {
    fn at(process: u8) -> Self {
        Self::new(process, MEMBERS)
    }
    fn on_start(&mut self) -> Outgoing<Self> {
        self.start()
    }
}

impl Lock for LamportQueue<u8> {
    fn at(process: u8) -> Self {
        Self::new(process, MEMBERS)
    }
}

impl Lock for RicartAgrawala<u8> {
    fn at(process: u8) -> Self {
        Self::new(process, MEMBERS)
    }
    fn on_consent(&mut self, consents: bool) -> Outgoing<Self> {
        self.set_consent(consents)
    }
    fn on_restart_of(&mut self, peer: u8) -> Outgoing<Self> {
        self.peer_restarted(&peer)
    }
}

/// How many more times each process may do each thing, at any moment.
#[derive(Clone, Copy, Default, Hash)]
struct Budget {
    requests: [u8; 3],
    withdrawals: [u8; 3],
    withholdings: [u8; 3],
    restarts: [u8; 3],
}

fn requests(requests: [u8; 3]) -> Budget {
    Budget { requests, ..Budget::default() }
}

#[derive(Clone, Hash)]
struct World<L: Lock> {
    locks: [Rc<L>; 3],
    network: Network<L::Message>,
    budget: Budget,
    has_asked: [bool; 3],
    has_entered: [bool; 3],
    withholds: [bool; 3],
    /// A planted fault: what is sent in place of each message.
    fault: fn(L::Message) -> Option<L::Message>,
}

impl<L: Lock> World<L> {
    fn new(budget: Budget) -> Self {
        Self::with_fault(budget, Some)
    }

    fn with_fault(budget: Budget, fault: fn(L::Message) -> Option<L::Message>) -> Self {
        let mut world = Self {
            locks: MEMBERS.map(L::at).map(Rc::new),
            network: Network::new(),
            budget,
            has_asked: [false; 3],
            has_entered: [false; 3],
            withholds: [false; 3],
            fault,
        };
        for process in 0..3 {
            world = world.call(process, L::on_start);
        }
        world
    }

    fn call(mut self, process: usize, call: impl FnOnce(&mut L) -> Outgoing<L>) -> Self {
        let outgoing = call(Rc::make_mut(&mut self.locks[process]));
        let sent = outgoing.into_iter().filter_map(|(to, message)| Some((to, (self.fault)(message)?)));
        self.network.send(MEMBERS[process], sent);
        self.has_entered[process] |= self.locks[process].is_held();
        self
    }

    fn request(mut self, process: usize) -> Self {
        self.budget.requests[process] -= 1;
        self.has_asked[process] = true;
        self.call(process, L::request)
    }

    fn release(mut self, process: usize) -> Self {
        self.has_asked[process] = false;
        self.has_entered[process] = false;
        self.call(process, L::release)
    }

    fn withdraw(mut self, process: usize) -> Self {
        self.budget.withdrawals[process] -= 1;
        self.release(process)
    }

    fn withhold(mut self, process: usize) -> Self {
        self.budget.withholdings[process] -= 1;
        self.withholds[process] = true;
        self.call(process, |lock| lock.on_consent(false))
    }

    fn consent(mut self, process: usize) -> Self {
        self.withholds[process] = false;
        self.call(process, |lock| lock.on_consent(true))
    }

    fn restart(mut self, process: usize) -> Self {
        self.budget.restarts[process] -= 1;
        self.locks[process] = Rc::new(L::at(MEMBERS[process]));
        self.has_asked[process] = false;
        self.has_entered[process] = false;
        self.withholds[process] = false;
        self.network.restart(MEMBERS[process]);
        self.call(process, L::on_start)
    }

    fn own_steps(&self, process: usize) -> impl Iterator<Item = (Step, Self)> {
        let budget = self.budget;
        let is_waiting = self.has_asked[process] && !self.has_entered[process];
        // The only process that withholds its consent must get the lock without giving it.
        let is_owed_the_lock = is_waiting && self.withholds.iter().filter(|&&it| it).count() == 1;
        let consenting = if is_owed_the_lock { Step::Optional } else { Step::Due };
        let steps: [(bool, Step, Move<L>); 6] = [
            (!self.has_asked[process] && budget.requests[process] > 0, Step::Optional, Self::request),
            (self.has_entered[process], Step::Due, Self::release),
            (is_waiting && budget.withdrawals[process] > 0, Step::Optional, Self::withdraw),
            (!self.withholds[process] && budget.withholdings[process] > 0, Step::Optional, Self::withhold),
            (self.withholds[process], consenting, Self::consent),
            (budget.restarts[process] > 0, Step::Optional, Self::restart),
        ];
        let possible = steps.into_iter().filter(|&(is_possible, ..)| is_possible);
        possible.map(move |(_, step, take)| (step, take(self.clone(), process)))
    }
}

impl<L: Lock> Model for World<L> {
    fn successors(&self) -> Vec<(Step, Self)> {
        let mut successors: Vec<_> = (0..3).flat_map(|process| self.own_steps(process)).collect();
        for (process, arrival, network) in self.network.arrivals() {
            let world = Self { network, locks: self.locks.clone(), ..*self };
            let next = world.call(process.into(), |lock| match arrival {
                Arrival::Message { from, message } => lock.receive(&from, message),
                Arrival::RestartOf(peer) => lock.on_restart_of(peer),
            });
            successors.push((Step::Due, next));
        }
        successors
    }

    fn check(&self) -> Result<(), Violation> {
        let holders = Vec::from_iter((0..3).filter(|&process| self.has_entered[process]));
        match holders[..] {
            [_, _, ..] => Err(Violation::TwoHolders),
            [holder] if !self.has_asked[holder] => Err(Violation::HolderDidNotAsk),
            [holder] if !self.locks[holder].is_held() => Err(Violation::LockTakenAway),
            _ => Ok(()),
        }
    }

    fn is_settled(&self) -> bool {
        !self.has_asked.contains(&true)
    }
}

type Coordinator = World<CentralCoordinator<u8>>;
type Ring = World<TokenRing<u8>>;
type Queue = World<LamportQueue<u8>>;
type Ricart = World<RicartAgrawala<u8>>;

#[test]
fn a_coordinator_is_safe_and_free_of_deadlock() {
    assert_sound("coordinator", Coordinator::new(Budget { withdrawals: [1; 3], ..requests([2; 3]) }));
}

#[test]
fn a_token_ring_is_safe_and_free_of_deadlock() {
    assert_sound("token ring", Ring::new(Budget { withdrawals: [1; 3], ..requests([2; 3]) }));
}

#[test]
fn lamports_queue_is_safe_and_free_of_deadlock() {
    assert_sound("queue", Queue::new(requests([1; 3])));
    assert_sound("queue, withdrawing", Queue::new(Budget { withdrawals: [1, 0, 0], ..requests([2, 1, 0]) }));
}

#[test]
fn ricart_agrawala_is_safe_and_free_of_deadlock() {
    assert_sound("Ricart", Ricart::new(requests([2; 3])));
    assert_sound(
        "Ricart, withdrawing",
        Ricart::new(Budget { withdrawals: [1, 0, 0], ..requests([2, 1, 1]) }),
    );
}

#[test]
fn a_process_that_withholds_its_consent_still_gets_the_lock() {
    assert_sound(
        "Ricart, one withholds",
        Ricart::new(Budget { withholdings: [0, 0, 1], ..requests([1; 3]) }),
    );
    assert_sound(
        "Ricart, two withhold",
        Ricart::new(Budget { withholdings: [1, 1, 0], ..requests([1, 0, 0]) }),
    );
}

#[test]
fn ricart_agrawala_survives_a_restart() {
    assert_sound("Ricart, restarting", Ricart::new(Budget { restarts: [1, 0, 0], ..requests([2, 1, 1]) }));
}

#[test]
fn a_restart_gives_each_of_the_others_two_holders() {
    let budget = Budget { restarts: [1, 0, 0], ..requests([1, 1, 0]) };
    assert_eq!(search(Coordinator::new(budget)), Err(Violation::TwoHolders));
    assert_eq!(search(Queue::new(budget)), Err(Violation::TwoHolders));
    assert_eq!(search(Ring::new(Budget { requests: [0, 1, 1], ..budget })), Err(Violation::TwoHolders));
}

#[test]
fn the_search_catches_a_lost_release_and_a_lost_token() {
    let lose_release = |message| (message != CentralCoordinatorMessage::Release).then_some(message);
    assert_eq!(search(Coordinator::with_fault(requests([1; 3]), lose_release)), Err(Violation::Deadlock));
    assert_eq!(search(Ring::with_fault(requests([1; 3]), |_| None)), Err(Violation::Deadlock));
}

#[test]
fn the_search_catches_a_request_that_is_stamped_too_late() {
    let world = Queue::with_fault(requests([1; 3]), |message| match message {
        LamportQueueMessage::Request(count) => Some(LamportQueueMessage::Request(count + 1)),
        other => Some(other),
    });
    assert_eq!(search(world), Err(Violation::TwoHolders));
}

#[test]
fn the_search_catches_a_stale_reply_that_passes_for_new() {
    let budget = Budget { withdrawals: [1, 1, 0], ..requests([2, 2, 0]) };
    let world = Ricart::with_fault(budget, |message| match message {
        RicartAgrawalaMessage::Request { sequence: 1, urgent, .. } => {
            Some(RicartAgrawalaMessage::Request { serial: 2, sequence: 1, urgent })
        }
        other => Some(other),
    });
    assert_eq!(search(world), Err(Violation::TwoHolders));
}

#[test]
fn the_search_catches_an_urgent_request_that_waits_its_turn() {
    let budget = Budget { withholdings: [0, 1, 0], ..requests([1, 1, 0]) };
    let world = Ricart::with_fault(budget, |message| match message {
        RicartAgrawalaMessage::Request { serial, sequence, .. } => {
            Some(RicartAgrawalaMessage::Request { serial, sequence, urgent: false })
        }
        other => Some(other),
    });
    assert_eq!(search(world), Err(Violation::Deadlock));
}
