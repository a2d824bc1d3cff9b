//! Limits on how often the network can make the port answer. They take a fixed amount of memory.

use skytick_time::{Raw, Span};

/// Senders are told apart by a hash of this many values.
const SLOTS: usize = 1024;
/// Each slot gets twice the fastest rate of any common profile, which is 128 requests a second.
const DELAY_REQUESTS_PER_SLOT_S: i64 = 256;
const DELAY_REQUESTS_PER_S: i64 = 4096;
/// Enough for `pmc` to read everything at once.
const MANAGEMENT_REQUESTS_PER_S: i64 = 64;

/// A token bucket that holds one second's worth. It keeps the time at which it will be full again.
#[derive(Clone, Copy, Debug, Default)]
struct Bucket(Raw);

impl Bucket {
    fn take(&mut self, now: Raw, per_second: i64) -> bool {
        let full_again = self.0.max(now) + Span::SECOND / per_second;
        let has_token = full_again - now <= Span::SECOND;
        if has_token {
            self.0 = full_again;
        }
        has_token
    }
}

#[derive(Debug)]
pub(super) struct Limits {
    senders: Vec<Bucket>,
    delay_requests: Bucket,
    management: Bucket,
}

impl Default for Limits {
    fn default() -> Self {
        let full = Bucket::default();
        Self { senders: vec![full; SLOTS], delay_requests: full, management: full }
    }
}

impl Limits {
    /// One sender cannot use up the share of the others.
    pub fn admits_delay_request(&mut self, now: Raw, sender: u64) -> bool {
        self.senders[(sender % SLOTS as u64) as usize].take(now, DELAY_REQUESTS_PER_SLOT_S)
            && self.delay_requests.take(now, DELAY_REQUESTS_PER_S)
    }

    pub fn admits_management(&mut self, now: Raw) -> bool {
        self.management.take(now, MANAGEMENT_REQUESTS_PER_S)
    }
}
