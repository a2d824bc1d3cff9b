//! Notices a slave whose delay requests get no timestamp. It hears the Syncs, but can never lock.

use std::collections::BTreeMap;

use skytick_time::{Raw, Span};

/// A card may miss a stamp now and then. It does not miss this many of one sender's in a row.
const LOST_IN_A_ROW: u32 = 5;
/// A slave asks about once a second. One that has not asked for this long has gone.
const GONE_AFTER: Span = Span::from_secs(20);
const MOST_SENDERS: usize = 64;

#[derive(Debug, Default)]
pub(super) struct Unmeasured {
    /// For each sender, how many requests in a row were lost, and when the latest came.
    losses: BTreeMap<u64, (u32, Raw)>,
}

impl Unmeasured {
    pub fn note_loss(&mut self, now: Raw, sender: u64) {
        self.losses.retain(|_, &mut (_, latest)| now - latest < GONE_AFTER);
        if self.losses.len() < MOST_SENDERS || self.losses.contains_key(&sender) {
            let count = self.losses.get(&sender).map_or(0, |&(count, _)| count);
            self.losses.insert(sender, (count.saturating_add(1), now));
        }
    }

    pub fn note_success(&mut self, sender: u64) {
        self.losses.remove(&sender);
    }

    pub fn has_slave(&self, now: Raw) -> bool {
        self.losses.values().any(|&(count, latest)| count >= LOST_IN_A_ROW && now - latest < GONE_AFTER)
    }
}
