//! Which of a member's addresses to poll.

use std::net::SocketAddr;

use skytick_time::Raw;

use crate::resolver::{LookupError, Need, Resolver};

/// A member that does not answer is polled this often at each address, as an upstream server is.
const POLLS_PER_ADDRESS: u32 = 2;

pub struct Addresses {
    resolver: Resolver,
    current: Option<SocketAddr>,
    /// Polls of the current address since it last answered.
    polls: u32,
}

impl Addresses {
    pub fn new(host: String, port: u16) -> Self {
        let resolver = Resolver::new(host, port);
        Self { current: resolver.literal(), resolver, polls: 0 }
    }

    pub fn current(&self) -> Option<SocketAddr> {
        self.current
    }

    pub fn lookup_error(&self) -> Option<&LookupError> {
        self.resolver.error()
    }

    pub fn contains(&self, address: SocketAddr) -> bool {
        self.current == Some(address) || self.resolver.lists(address)
    }

    /// The host and port to look up, if that is due.
    pub fn start_lookup(&mut self, now: Raw, answers: bool) -> Option<(String, u16)> {
        let need = if answers { Need::None } else { Need::Urgent };
        if now < self.resolver.next_lookup(need) {
            return None;
        }
        self.resolver.start_lookup(now)
    }

    pub fn give_up_lookup(&mut self) {
        self.resolver.give_up_lookup();
    }

    pub fn finish_lookup(&mut self, addresses: Result<Vec<SocketAddr>, LookupError>, answers: bool) {
        self.resolver.finish_lookup(addresses);
        let has_moved = answers && self.current.is_some_and(|current| !self.resolver.lists(current));
        if has_moved && let Some(address) = self.resolver.next_listed_address(|_| true) {
            self.move_to(address);
        }
    }

    /// Where the next poll goes.
    pub fn next_poll(&mut self, answers: bool) -> Option<SocketAddr> {
        let needs_replacing = self.current.is_none() || (!answers && self.polls >= POLLS_PER_ADDRESS);
        if needs_replacing
            && let Some(address) = self.resolver.next_address(|address| Some(address) != self.current)
        {
            self.move_to(address);
        }
        self.polls = self.polls.saturating_add(1);
        self.current
    }

    /// A slow peer may answer from an address that we have since moved on from.
    pub fn note_answer(&mut self, from: SocketAddr) {
        if self.contains(from) {
            self.move_to(from);
            self.resolver.note_success(from);
        }
        self.resolver.reset_backoff();
    }

    fn move_to(&mut self, address: SocketAddr) {
        self.current = Some(address);
        self.polls = 0;
    }
}
