//! One policy for names and addresses, shared by upstream servers and group members.
//!
//! When an address fails, the name's others are tried in a round that ends on the one that last worked. Each look-up
//! starts another round, so nothing stays for long at an address that is dead. A name that works is looked up again too.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};

use skytick_time::{Raw, Span};

/// The gap after a look-up doubles from this, until all is well again.
const FIRST_BACKOFF: Span = Span::SECOND;
/// While nothing answers, the network may be about to come up.
const MAX_BACKOFF_IN_OUTAGE: Span = Span::from_secs(64);
const MAX_BACKOFF: Span = Span::from_secs(1024);
/// The system's resolver does not tell how long an answer holds. An hour is a usual lifetime of an address record.
const REFRESH_INTERVAL: Span = Span::HOUR;
/// Longer than the system resolver's own retries.
const LOOKUP_TIMEOUT: Span = Span::MINUTE;
/// Far more than a pool gives at once. It keeps a hostile name server from growing the lists.
pub const MAX_ADDRESSES: usize = 32;
/// Twice the servers of a pool.
const MAX_PROVEN: usize = 8;

/// How badly the name's owner needs another address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// No address answers.
    Urgent,
    /// Some address answers, but there are too few, or one is of no use.
    Mild,
    None,
}

/// Why a name gives no address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LookupError {
    /// In the words of the system's resolver.
    #[error("{0}")]
    Failed(String),
    #[error("looking up its name timed out")]
    TimedOut,
    #[error("its name has no address")]
    NoAddress,
    #[error("{0} has no address in a family that `listen` under [ntp] has")]
    NoAddressInFamily(String),
}

pub struct Resolver {
    host: String,
    port: u16,
    /// The address, if the host is given as one.
    literal: Option<SocketAddr>,
    /// The latest answer. It outlasts look-ups that fail.
    listed: Vec<SocketAddr>,
    /// The addresses that have worked, with the latest at the end.
    proven: Vec<SocketAddr>,
    /// What is left of the present round.
    untried: VecDeque<SocketAddr>,
    /// Look-ups since all was well, and when the latest began.
    lookups: u32,
    last_lookup: Raw,
    is_pending: bool,
    error: Option<LookupError>,
}

impl Resolver {
    pub fn new(host: String, port: u16) -> Self {
        Self {
            literal: host.parse::<IpAddr>().ok().map(|ip| (ip.to_canonical(), port).into()),
            host,
            port,
            listed: Vec::new(),
            proven: Vec::new(),
            untried: VecDeque::new(),
            lookups: 0,
            last_lookup: Raw::default(),
            is_pending: false,
            error: None,
        }
    }

    pub fn literal(&self) -> Option<SocketAddr> {
        self.literal
    }

    /// Why the latest look-up gave nothing.
    pub fn error(&self) -> Option<&LookupError> {
        self.error.as_ref()
    }

    /// Whether the name, as last looked up, has this address.
    pub fn lists(&self, address: SocketAddr) -> bool {
        self.listed.contains(&address)
    }

    /// The look-ups that have ended since all was well.
    pub fn lookups_done(&self) -> u32 {
        self.lookups - u32::from(self.is_pending)
    }

    pub fn next_lookup(&self, need: Need) -> Raw {
        let backed_off = |longest: Span| (FIRST_BACKOFF * (1 << (self.lookups - 1).min(32))).min(longest);
        match need {
            _ if self.is_pending => self.last_lookup + LOOKUP_TIMEOUT,
            Need::None => self.last_lookup + REFRESH_INTERVAL,
            _ if self.lookups == 0 => Raw::default(),
            Need::Mild => self.last_lookup + backed_off(MAX_BACKOFF),
            Need::Urgent => self.last_lookup + backed_off(MAX_BACKOFF_IN_OUTAGE),
        }
    }

    /// Returns the host and port to ask the system for. An address that is given as such needs no asking.
    pub fn start_lookup(&mut self, now: Raw) -> Option<(String, u16)> {
        self.give_up_lookup();
        self.lookups = self.lookups.saturating_add(1);
        self.last_lookup = now;
        if let Some(address) = self.literal {
            self.finish_lookup(Ok(vec![address]));
            return None;
        }
        self.is_pending = true;
        Some((self.host.clone(), self.port))
    }

    /// Stops waiting for the look-up that is under way, if there is one.
    pub fn give_up_lookup(&mut self) {
        if self.is_pending {
            self.end_lookup(Some(LookupError::TimedOut));
        }
    }

    pub fn finish_lookup(&mut self, answer: Result<Vec<SocketAddr>, LookupError>) {
        let mut addresses = match answer {
            Ok(addresses) if !addresses.is_empty() => addresses,
            Ok(_) => return self.end_lookup(Some(LookupError::NoAddress)),
            Err(error) => return self.end_lookup(Some(error)),
        };
        addresses.truncate(MAX_ADDRESSES);
        for address in &mut addresses {
            address.set_ip(address.ip().to_canonical());
        }
        // A round that is under way goes on, or the end of a long list would never be reached.
        if !self.untried.is_empty() {
            let is_new = |address: &&SocketAddr| !self.lists(**address) && !self.proven.contains(address);
            let is_still_wanted =
                |address: &&SocketAddr| addresses.contains(address) || self.proven.contains(address);
            let left = self.untried.iter().filter(is_still_wanted);
            self.untried = addresses.iter().filter(is_new).chain(left).copied().collect();
        }
        self.listed = addresses;
        self.end_lookup(None);
    }

    fn end_lookup(&mut self, error: Option<LookupError>) {
        self.is_pending = false;
        self.error = error;
        if self.untried.is_empty() || self.lookups <= 1 {
            let unproven = self.listed.iter().filter(|address| !self.proven.contains(address));
            // An address that the name has dropped is kept only if it is the last one that worked.
            let proven = self
                .proven
                .iter()
                .filter(|&address| self.lists(*address) || self.proven.last() == Some(address));
            self.untried = unproven.chain(proven).copied().collect();
        }
    }

    /// The round's next address for which `is_free` holds.
    pub fn next_address(&mut self, is_free: impl Fn(SocketAddr) -> bool) -> Option<SocketAddr> {
        std::iter::from_fn(|| self.untried.pop_front()).find(|&address| is_free(address))
    }

    /// Like `next_address`, for the owner of an address that works and is no longer the name's.
    pub fn next_listed_address(&mut self, is_free: impl Fn(SocketAddr) -> bool) -> Option<SocketAddr> {
        let listed = &self.listed;
        let place = self.untried.iter().position(|&address| listed.contains(&address) && is_free(address))?;
        self.untried.remove(place)
    }

    /// The address has given what it was asked for.
    pub fn note_success(&mut self, address: SocketAddr) {
        self.proven.retain(|&other| other != address);
        if self.proven.len() == MAX_PROVEN {
            self.proven.remove(0);
        }
        self.proven.push(address);
    }

    /// Call it when all is well. The next failure then brings a look-up at once.
    pub fn reset_backoff(&mut self) {
        if !self.is_pending {
            self.lookups = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(host: u8) -> SocketAddr {
        ([192, 0, 2, host], 123).into()
    }

    fn look_up(resolver: &mut Resolver, answer: Result<&[u8], &str>) {
        assert_eq!(resolver.start_lookup(Raw::default()), Some(("ntp.example.org".into(), 123)));
        resolver.finish_lookup(
            answer
                .map(|hosts| hosts.iter().copied().map(address).collect())
                .map_err(|reason| LookupError::Failed(reason.into())),
        );
    }

    #[track_caller]
    fn assert_round(resolver: &mut Resolver, hosts: &[u8]) {
        let round: Vec<_> = std::iter::from_fn(|| resolver.next_address(|_| true)).collect();
        assert_eq!(round, hosts.iter().copied().map(address).collect::<Vec<_>>());
    }

    #[test]
    fn a_round_ends_on_what_worked_even_if_the_name_fails_or_drops_it() {
        let mut resolver = Resolver::new("ntp.example.org".into(), 123);
        look_up(&mut resolver, Ok(&[1, 2, 3]));
        assert_round(&mut resolver, &[1, 2, 3]);
        resolver.note_success(address(1));
        for answer in [Err("no name server answers"), Ok(&[][..]), Ok(&[2, 3])] {
            look_up(&mut resolver, answer);
            assert_round(&mut resolver, &[2, 3, 1]);
        }
    }

    #[test]
    fn a_look_up_adds_to_a_round_that_is_under_way_and_never_without_limit() {
        let mut resolver = Resolver::new("ntp.example.org".into(), 123);
        look_up(&mut resolver, Ok(&[1, 2, 3]));
        assert_eq!(resolver.next_address(|_| true), Some(address(1)));
        look_up(&mut resolver, Ok(&[1, 3, 4]));
        assert_round(&mut resolver, &[4, 3]);
        for first in 0..200 {
            look_up(&mut resolver, Ok(&Vec::from_iter(first..=255)));
            resolver.note_success(address(first));
            assert!(resolver.untried.len() <= MAX_ADDRESSES + MAX_PROVEN);
        }
    }
}
