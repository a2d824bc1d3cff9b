//! The requests whose answers may still come.
//!
//! An acknowledgement names only the kind of command, and from u-blox generation 9 on all commands are of one kind.
//! A receiver answers in order, but the answer waits behind its other output, and is dropped if the transmit buffer
//! is full. So a timeout does not show that an answer is lost. An answer to a later request does.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

use crate::Command;

/// u-blox promises an answer within a second, and it may wait behind a second of other output.
pub const ANSWER_WITHIN: Span = Span::from_millis(2500);
/// Over twice the time that the largest transmit buffer, 12 KB, takes to empty at 4800 baud.
const LONGEST_DELAY: Span = Span::MINUTE;

/// All that an answer says about its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Command(Command),
    Identity,
}

/// Oldest first. It may hold a request whose answer was lost, but never lacks one whose answer is on its way.
#[derive(Default)]
pub struct Pending(VecDeque<(Kind, Raw)>);

impl Pending {
    pub fn sent(&mut self, now: Raw, kind: Kind) {
        self.expire(now);
        self.0.push_back((kind, now));
    }

    /// Takes the answer as that of the oldest request of its kind, which ends the wait for all earlier ones too.
    /// Returns false if no such request was pending.
    pub fn answered(&mut self, kind: Kind) -> bool {
        let Some(index) = self.0.iter().position(|&(pending, _)| pending == kind) else { return false };
        self.0.drain(..=index);
        true
    }

    pub fn expire(&mut self, now: Raw) {
        self.0.retain(|&(_, sent)| now - sent < LONGEST_DELAY);
    }

    pub fn has_command(&self) -> bool {
        self.0.iter().any(|(kind, _)| matches!(kind, Kind::Command(_)))
    }

    pub fn last_sent(&self) -> Option<Raw> {
        self.0.back().map(|&(_, sent)| sent)
    }
}
