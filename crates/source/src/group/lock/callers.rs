//! The commands on this server that wait for the lock, or run. They get it in the order in which they asked.

use std::collections::{BTreeMap, VecDeque};

use skytick_ntp::segment::LockPart;

use crate::group::lock_interface::{Answer, Obstacle, Reason, Ticket};
use crate::group::{Change, Output};

struct Caller {
    ticket: Ticket,
    command: String,
    /// What it was last told.
    obstacles: Vec<Obstacle>,
}

#[derive(Default)]
pub struct Callers {
    queue: VecDeque<Caller>,
    /// Whether the first in the queue has the lock.
    is_granted: bool,
    /// Those that run without the lock: forced, or holding the lock of an earlier run.
    without_lock: BTreeMap<Ticket, LockPart>,
}

impl Callers {
    pub fn part(&self) -> LockPart {
        match self.without_lock.values().next() {
            _ if self.is_granted => LockPart::Holding,
            Some(&part) => part,
            None if self.queue.is_empty() => LockPart::Idle,
            None => LockPart::Waiting,
        }
    }

    pub fn is_waiting(&self) -> bool {
        !self.queue.is_empty() && !self.is_granted
    }

    pub fn has_command_without_lock(&self) -> bool {
        !self.without_lock.is_empty()
    }

    pub fn enqueue(&mut self, ticket: Ticket, command: String, out: &mut Output) {
        let mut caller = Caller { ticket, command, obstacles: Vec::new() };
        if !self.queue.is_empty() || self.has_command_without_lock() {
            let reason = if self.part() == LockPart::Waiting { Reason::AskedFirst } else { Reason::Holding };
            caller.tell(vec![Obstacle::on_this_server(reason)], out);
        }
        self.queue.push_back(caller);
    }

    pub fn force(&mut self, ticket: Ticket, command: String, out: &mut Output) {
        self.without_lock.insert(ticket, LockPart::Forced);
        out.answers.push((ticket, Answer::Granted));
        out.changes.push(Change::LockForced { command });
    }

    pub fn inherit(&mut self, ticket: Ticket) {
        self.without_lock.insert(ticket, LockPart::Holding);
    }

    /// Returns whether it was the first in the queue, for which the lock was asked.
    pub fn release(&mut self, ticket: Ticket, out: &mut Output) -> bool {
        self.without_lock.remove(&ticket);
        let was_first = self.queue.front().is_some_and(|first| first.ticket == ticket);
        self.queue.retain(|caller| caller.ticket != ticket);
        if was_first && std::mem::take(&mut self.is_granted) {
            out.changes.push(Change::LockReleased);
        }
        was_first
    }

    pub fn tell_obstacles(&mut self, obstacles: Vec<Obstacle>, out: &mut Output) {
        if let Some(first) = self.queue.front_mut() {
            first.tell(obstacles, out);
        }
    }

    pub fn grant(&mut self, out: &mut Output) {
        let Some(first) = self.queue.front() else { return };
        self.is_granted = true;
        out.answers.push((first.ticket, Answer::Granted));
        out.changes.push(Change::LockTaken { command: first.command.clone() });
    }
}

impl Caller {
    fn tell(&mut self, obstacles: Vec<Obstacle>, out: &mut Output) {
        if !obstacles.is_empty() && obstacles != self.obstacles {
            self.obstacles = obstacles.clone();
            out.answers.push((self.ticket, Answer::Waiting(obstacles)));
        }
    }
}
