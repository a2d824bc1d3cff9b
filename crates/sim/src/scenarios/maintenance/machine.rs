//! A machine's kernel as `maintain` and the daemon see it: sockets, claims and running commands.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;

use skytick_source::group::lock_interface::{Answer, Obstacle, Request, Ticket};
use skytick_source::group::maintenance::caller::{Ending, Heard, Host, NoLock};
use skytick_source::group::maintenance::{Claims, Keeper, Task};
use skytick_time::{Raw, Span};

use crate::World;

pub struct Command {
    pub is_forced: bool,
    pub began: Raw,
    pub ends: Raw,
    pub ending: Ending,
    /// When `maintain` last had a chance to check anything.
    pub decided: Raw,
}

#[derive(Default)]
pub struct Machine {
    /// The same on every machine.
    pub now: Raw,
    /// Nothing while the daemon is down.
    pub keeper: Option<Keeper>,
    /// What each `maintain` has yet to read, by its connection.
    unread: BTreeMap<Ticket, VecDeque<Answer>>,
    /// The connections on which the daemon has not hung up.
    open: BTreeSet<Ticket>,
    connections: Ticket,
    /// These and the commands are by the id of their `maintain`.
    claims: BTreeSet<u32>,
    pub commands: BTreeMap<u32, Command>,
    is_marked: bool,
    /// When the latest grant was given, unless a command has started since.
    granted: Option<Raw>,
}

impl Machine {
    fn claims(&self) -> Claims {
        let is_running = self.commands.values().any(|command| self.now < command.ends);
        match self.is_marked {
            _ if is_running || !self.claims.is_empty() => Claims::Running,
            true => Claims::Ended,
            false => Claims::None,
        }
    }

    pub fn has_unused_grant(&self) -> bool {
        self.granted.is_some_and(|at| self.now - at < Span::SECOND)
    }

    pub fn stop_daemon(&mut self) {
        self.keeper = None;
        self.open.clear();
    }

    /// Lets the daemon look at the claims, and pass on what is due between its callers and its engine.
    pub fn serve(&mut self, world: &mut World) {
        self.do_tasks(world);
        let (now, claims) = (self.now, self.claims());
        self.with_keeper(|keeper| keeper.look(now, claims));
        self.do_tasks(world);
        for (ticket, answer) in world.answers.drain(..) {
            self.with_keeper(|keeper| keeper.take_answer(now, ticket, answer));
        }
        self.do_tasks(world);
    }

    fn with_keeper(&mut self, action: impl FnOnce(&mut Keeper)) {
        if let Some(keeper) = &mut self.keeper {
            action(keeper);
        }
    }

    fn do_tasks(&mut self, world: &mut World) {
        for task in self.keeper.as_mut().map(Keeper::take_tasks).unwrap_or_default() {
            match task {
                Task::Call(call) => world.call(call),
                Task::Tell(ticket, answer) => {
                    if answer == Answer::Granted {
                        self.granted = Some(self.now);
                    }
                    self.unread.entry(ticket).or_default().push_back(answer);
                }
                Task::HangUp(ticket) => drop(self.open.remove(&ticket)),
                Task::EraseMark => self.is_marked &= self.claims() == Claims::Running,
            }
        }
    }
}

/// One `maintain`. To drop it is to kill it.
pub struct Process {
    pub id: u32,
    pub machine: Rc<RefCell<Machine>>,
    pub connection: Option<Ticket>,
    pub is_forced: bool,
    pub run_time: Span,
    pub ending: Ending,
}

/// Hands control to the test, which may suspend or kill the process, or restart its daemon.
async fn pause() {
    let mut has_paused = false;
    poll_fn(|_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending }).await;
}

impl Process {
    /// A system call, with a pause on each side.
    async fn call<T>(&mut self, action: impl FnOnce(&mut Machine) -> T) -> T {
        pause().await;
        let outcome = action(&mut self.machine.borrow_mut());
        pause().await;
        outcome
    }
}

fn close(machine: &mut Machine, connection: Option<Ticket>, last_word: Option<Request>) {
    let Some(ticket) = connection.filter(|ticket| machine.open.contains(ticket)) else { return };
    if let Some(request) = last_word {
        machine.with_keeper(|keeper| keeper.take_request(ticket, request));
    }
    machine.with_keeper(|keeper| keeper.lose_caller(ticket));
}

impl Drop for Process {
    fn drop(&mut self) {
        let mut machine = self.machine.borrow_mut();
        machine.claims.remove(&self.id);
        close(&mut machine, self.connection, None);
    }
}

impl Host for Process {
    type Error = ();

    fn now(&self) -> Raw {
        self.machine.borrow().now
    }

    async fn sleep(&mut self, span: Span) {
        let end = self.now() + span;
        while self.now() < end {
            pause().await;
        }
    }

    async fn connect(&mut self, request: &Request) -> Result<(), ()> {
        pause().await;
        {
            let machine = &mut *self.machine.borrow_mut();
            let ticket = Keeper::FIRST_TICKET + machine.connections;
            machine.keeper.as_mut().ok_or(())?.take_request(ticket, request.clone());
            machine.connections += 1;
            machine.open.insert(ticket);
            self.connection = Some(ticket);
        }
        pause().await;
        Ok(())
    }

    async fn listen(&mut self, longest: Span) -> Heard {
        let Some(ticket) = self.connection else { return Heard::HangUp };
        let end = self.now() + longest;
        let read = |machine: &mut Machine| match machine.unread.entry(ticket).or_default().pop_front() {
            Some(answer) => Some(Heard::Answer(answer)),
            None if !machine.open.contains(&ticket) => Some(Heard::HangUp),
            None => (machine.now >= end).then_some(Heard::Nothing),
        };
        loop {
            if let Some(heard) = self.call(read).await {
                return heard;
            }
        }
    }

    async fn hang_up(&mut self, last_word: Option<Request>) {
        let connection = self.connection;
        self.call(|machine| close(machine, connection, last_word)).await;
        self.connection = None;
    }

    async fn claim(&mut self) -> Result<(), ()> {
        let id = self.id;
        self.call(|machine| machine.claims.insert(id)).await;
        self.call(|machine| machine.is_marked = true).await;
        Ok(())
    }

    async fn end_claim(&mut self) {
        let id = self.id;
        self.call(|machine| machine.claims.remove(&id)).await;
    }

    async fn leave_claim(&mut self) {
        self.end_claim().await;
    }

    async fn run_command(&mut self) -> Ending {
        let Self { id, is_forced, run_time, ending, .. } = *self;
        let decided = self.now();
        let start = |machine: &mut Machine| {
            let began = machine.now;
            machine.granted = None;
            machine
                .commands
                .insert(id, Command { is_forced, began, ends: began + run_time, ending, decided });
        };
        self.call(start).await;
        self.sleep(run_time).await;
        ending
    }

    fn report_wait(&mut self, _: &[Obstacle]) {}

    fn report_unheard(&mut self, _: NoLock<()>) {}
}
