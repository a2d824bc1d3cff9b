//! The daemon's side: carries each caller's request to the lock, and decides when the lock is given back.

use std::collections::BTreeMap;

use skytick_time::{Raw, Span};

use crate::group::lock_interface::{Answer, Call, Obstacle, Reason, Request, Ticket};

/// `systemctl reboot` returns before the machine goes down, so the lock is kept this long after a command's success.
const AFTER_SUCCESS: Span = Span::from_secs(15);
/// A command that was killed may have been killed by the shutdown that it began, whose signs take a moment to show.
const AFTER_FAILURE: Span = Span::from_secs(2);
/// A caller that has not used its grant by now is suspended, and must not hold up the group. It will ask again.
const GRANT_LAPSES_AFTER: Span = Span::from_secs(10);
/// Further callers are told to wait, and hung up on. They ask again, and meanwhile take no connection from `--force`.
const MOST_WAITING: usize = 64;
/// The ticket of the commands that this run of the daemon did not let start. No connection may have it.
const INHERITED: Ticket = 0;

/// What the commands on this machine have left for the daemon to see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Claims {
    None,
    /// A command has run since the mark was last erased.
    Ended,
    Running,
}

/// What the daemon is to do. It must do these in order, and before it next looks at the claims.
#[derive(Clone, Debug, PartialEq)]
pub enum Task {
    Call(Call),
    Tell(Ticket, Answer),
    HangUp(Ticket),
    /// Unless there is a claim.
    EraseMark,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Viewing,
    Waiting,
    Forcing,
    Granted {
        at: Raw,
    },
    /// The connection has ended, but the command may not have. Nothing stands for an outcome that is not known.
    Gone {
        has_succeeded: Option<bool>,
    },
    Kept {
        until: Raw,
    },
}

impl Stage {
    fn covers_a_command(self) -> bool {
        matches!(self, Self::Granted { .. } | Self::Gone { .. } | Self::Kept { .. })
    }
}

#[derive(Default)]
pub struct Keeper {
    tickets: BTreeMap<Ticket, Stage>,
    tasks: Vec<Task>,
}

impl Keeper {
    pub const FIRST_TICKET: Ticket = INHERITED + 1;

    pub fn take_tasks(&mut self) -> Vec<Task> {
        std::mem::take(&mut self.tasks)
    }

    pub fn take_request(&mut self, ticket: Ticket, request: Request) {
        match (self.tickets.get(&ticket), request) {
            (None, Request::View) => self.admit(ticket, Stage::Viewing, Call::View(ticket)),
            (None, Request::Maintain { command, force: true }) => {
                self.admit(ticket, Stage::Forcing, Call::Force { ticket, command });
            }
            (None, Request::Maintain { command, force: false }) => self.enqueue(ticket, command),
            (_, Request::Succeeded) => self.hang_up(ticket, Some(true)),
            (_, Request::Failed) => self.hang_up(ticket, Some(false)),
            (Some(_), Request::View | Request::Maintain { .. }) => self.hang_up(ticket, None),
        }
    }

    /// The caller has hung up, or cannot be understood or reached.
    pub fn lose_caller(&mut self, ticket: Ticket) {
        self.hang_up(ticket, None);
    }

    pub fn take_answer(&mut self, now: Raw, ticket: Ticket, answer: Answer) {
        let Some(stage @ (Stage::Viewing | Stage::Waiting | Stage::Forcing)) = self.tickets.get_mut(&ticket)
        else {
            return;
        };
        if answer == Answer::Granted {
            *stage = Stage::Granted { at: now };
        }
        self.tasks.push(Task::Tell(ticket, answer));
    }

    /// Call it before anything else, and then a few times a second.
    pub fn look(&mut self, now: Raw, claims: Claims) {
        if claims != Claims::None && !self.covers_a_command() {
            self.admit(INHERITED, Stage::Gone { has_succeeded: None }, Call::Inherit(INHERITED));
        }
        for (ticket, stage) in self.tickets.clone() {
            match stage {
                Stage::Granted { at } if claims == Claims::None && now - at > GRANT_LAPSES_AFTER => {
                    self.hang_up(ticket, None);
                }
                // Nobody will report how the processes that run on have ended, and `maintain` 0.2 leaves no mark.
                Stage::Gone { .. } | Stage::Kept { .. } if claims == Claims::Running => {
                    self.tickets.insert(ticket, Stage::Gone { has_succeeded: Some(true) });
                }
                Stage::Gone { has_succeeded } => {
                    let may_have_succeeded = has_succeeded.unwrap_or(claims == Claims::Ended);
                    let kept_for = if may_have_succeeded { AFTER_SUCCESS } else { AFTER_FAILURE };
                    self.tickets.insert(ticket, Stage::Kept { until: now + kept_for });
                }
                Stage::Kept { until } if now >= until => self.give_back(ticket),
                _ => {}
            }
        }
    }

    fn covers_a_command(&self) -> bool {
        self.tickets.values().any(|stage| stage.covers_a_command())
    }

    fn admit(&mut self, ticket: Ticket, stage: Stage, call: Call) {
        self.tickets.insert(ticket, stage);
        self.tasks.push(Task::Call(call));
    }

    fn enqueue(&mut self, ticket: Ticket, command: String) {
        let waiting = self.tickets.values().filter(|&&stage| stage == Stage::Waiting).count();
        if waiting < MOST_WAITING {
            return self.admit(ticket, Stage::Waiting, Call::Acquire { ticket, command });
        }
        let obstacle = Obstacle::on_this_server(Reason::AskedFirst);
        self.tasks.push(Task::Tell(ticket, Answer::Waiting(vec![obstacle])));
        self.tasks.push(Task::HangUp(ticket));
    }

    fn hang_up(&mut self, ticket: Ticket, has_succeeded: Option<bool>) {
        self.tasks.push(Task::HangUp(ticket));
        match self.tickets.get(&ticket) {
            Some(Stage::Granted { .. }) => {
                self.tickets.insert(ticket, Stage::Gone { has_succeeded });
            }
            Some(Stage::Viewing | Stage::Waiting | Stage::Forcing) => self.release(ticket),
            Some(Stage::Gone { .. } | Stage::Kept { .. }) | None => {}
        }
    }

    fn give_back(&mut self, ticket: Ticket) {
        self.release(ticket);
        if !self.covers_a_command() {
            self.tasks.push(Task::EraseMark);
        }
    }

    fn release(&mut self, ticket: Ticket) {
        self.tickets.remove(&ticket);
        self.tasks.push(Task::Call(Call::Release(ticket)));
    }
}
