//! Mutual exclusion by a token that goes round a ring.

use serde::{Deserialize, Serialize};

use super::interface::MutualExclusion;
use crate::members::peers_of;

/// A token goes round the members in their order, and a process that wants the lock keeps it.
///
/// From Le Lann's "Distributed Systems: Towards a Formal Approach" (1977).
///
/// An entry costs 1 message if every process wants the lock. There is no upper limit, because the token also
/// moves while nobody wants it.
///
/// It assumes what [`MutualExclusion`] lists, and that each process calls [`start`](Self::start).
///
/// Any crash breaks the ring, and the token is lost when it gets there. Nothing replaces a lost token. If the
/// least member starts again, it makes a second token, and two processes can then hold the lock.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct TokenRing<P> {
    /// A process that is alone has no neighbours, and keeps the token.
    predecessor: Option<P>,
    successor: Option<P>,
    has_token: bool,
    wants_lock: bool,
}

/// What the processes of a [`TokenRing`] send each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TokenRingMessage {
    /// The right to take the lock.
    Token,
}

impl<P: Ord + Clone> TokenRing<P> {
    /// The end at `process`. The least member begins with the token.
    pub fn new(process: P, members: impl IntoIterator<Item = P>) -> Self {
        let peers = peers_of(&process, members);
        let below = peers.range(..&process).next_back();
        let above = peers.range(&process..).next();
        Self {
            predecessor: below.or(peers.last()).cloned(),
            successor: above.or(peers.first()).cloned(),
            has_token: below.is_none(),
            wants_lock: false,
        }
    }

    /// Sets the token going, if this process has it and does not want the lock. A further call does no harm.
    #[must_use = "the messages must be sent"]
    pub fn start(&mut self) -> Vec<(P, TokenRingMessage)> {
        self.pass_unwanted_token()
    }

    fn pass_unwanted_token(&mut self) -> Vec<(P, TokenRingMessage)> {
        match &self.successor {
            Some(successor) if self.has_token && !self.wants_lock => {
                self.has_token = false;
                vec![(successor.clone(), TokenRingMessage::Token)]
            }
            _ => Vec::new(),
        }
    }
}

impl<P: Ord + Clone> MutualExclusion<P> for TokenRing<P> {
    type Message = TokenRingMessage;

    fn request(&mut self) -> Vec<(P, Self::Message)> {
        self.wants_lock = true;
        Vec::new()
    }

    fn release(&mut self) -> Vec<(P, Self::Message)> {
        if !self.wants_lock {
            return Vec::new();
        }
        self.wants_lock = false;
        self.pass_unwanted_token()
    }

    fn receive(&mut self, from: &P, _token: Self::Message) -> Vec<(P, Self::Message)> {
        if self.predecessor.as_ref() != Some(from) {
            return Vec::new();
        }
        self.has_token = true;
        self.pass_unwanted_token()
    }

    fn is_held(&self) -> bool {
        self.has_token && self.wants_lock
    }
}
