//! What `skytick maintain` and `skytick group` ask of the lock, and what they are told.

use std::fmt;

use serde::{Deserialize, Serialize};
use skytick_ntp::segment::LockPart;
use skytick_time::State;

/// Tells one caller from the others.
pub type Ticket = u64;

/// What a caller sends to the daemon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Maintain {
        command: String,
        force: bool,
    },
    /// The command has ended with the exit status 0.
    Succeeded,
    Failed,
    View,
}

/// What the daemon asks of the lock.
#[derive(Clone, Debug, PartialEq)]
pub enum Call {
    /// `command` is for the journal.
    Acquire {
        ticket: Ticket,
        command: String,
    },
    Force {
        ticket: Ticket,
        command: String,
    },
    /// A command that this run of the daemon did not let start is running, or has only just ended.
    Inherit(Ticket),
    Release(Ticket),
    View(Ticket),
    /// Whether this machine is about to shut down.
    GoingDown(bool),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// It is told again whenever this changes.
    Waiting(Vec<Obstacle>),
    Granted,
    View(GroupView),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Obstacle {
    pub member: String,
    pub reason: Reason,
}

impl Obstacle {
    pub fn on_this_server(reason: Reason) -> Self {
        Self { member: "another command on this server".into(), reason }
    }
}

/// Why a member keeps the lock from us.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    NoAnswer,
    TooOld,
    Holding,
    NotServing,
    AskedFirst,
    DoesNotListUs,
    ListsAStranger,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoAnswer => "does not answer",
            Self::TooOld => "is too old for the lock, or is no skytick",
            Self::Holding => "holds the lock",
            Self::NotServing => "is not serving time, or is about to stop",
            Self::AskedFirst => "has asked first",
            Self::DoesNotListUs => "has not heard this server yet, or lacks it in `members`",
            Self::ListsAStranger => "has a member that it cannot hear, or that `members` lacks here",
        })
    }
}

/// A consistent snapshot of the group. As JSON it is what `skytick group --json` prints.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupView {
    /// Whether every member has reported itself, and all that was on its way to it.
    pub complete: bool,
    pub lock_holder: Option<String>,
    pub members: Vec<MemberView>,
    pub in_flight: Vec<InFlight>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MemberView {
    pub name: String,
    pub is_this_server: bool,
    /// If this is false, `problem` says why, and the rest is empty.
    pub answered: bool,
    pub problem: Option<Reason>,
    pub state: Option<State>,
    pub source: Option<String>,
    pub error_bound_s: Option<f64>,
    pub lock: Option<LockPart>,
    pub consents: Option<bool>,
    /// The members whose reply it waits for, and those whose request it has yet to answer.
    pub awaits: Vec<String>,
    pub defers: Vec<String>,
}

/// A message of the lock that had been sent, and had not arrived.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InFlight {
    pub from: String,
    pub to: String,
    /// `request`, `reply` or `withdraw`.
    pub message: String,
}
