//! When earlier replies really left, kept for the client's next request in interleaved mode (RFC 9769, section 2).

use std::hash::Hasher;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use siphasher::sip::SipHasher13;
use skytick_time::{NtpTimestamp, Span};

use super::ClientId;

/// If departure and reception differ by more, the clock was stepped between them.
const LONGEST_HOLD: Span = Span::SECOND;
/// For clients that have shown that they want interleaved mode.
const INTERLEAVED_SLOTS: usize = 1 << 15;
/// For replies whose departure is known anyway, so that a client's second exchange can already be interleaved.
/// They are kept apart so that ordinary traffic cannot evict the others.
const SPARE_SLOTS: usize = 1 << 10;

/// `check` is the entry's hash mixed with `departure`, so a slot that is read while being written matches nothing.
#[derive(Default)]
struct Slot {
    check: AtomicU64,
    departure: AtomicU64,
}

/// A table of fixed size, which all threads share since a client's port, and so its thread, may change.
pub struct Departures {
    slots: Box<[Slot]>,
    hasher: SipHasher13,
    /// Part of every hash, so that a new one forgets all entries at once.
    generation: AtomicU64,
}

impl Departures {
    pub fn new(key: &[u8; 16]) -> Self {
        let slots = (0..INTERLEAVED_SLOTS + SPARE_SLOTS).map(|_| Slot::default()).collect();
        Self { slots, hasher: SipHasher13::new_with_key(key), generation: AtomicU64::new(0) }
    }

    pub fn forget_all(&self) {
        self.generation.fetch_add(1, Relaxed);
    }

    /// An exchange's hash, and its slot in each of the two regions.
    fn locate(&self, client: IpAddr, receive: NtpTimestamp) -> (u64, [&Slot; 2]) {
        let mut hasher = self.hasher;
        std::hash::Hash::hash(&ClientId::by_prefix(client), &mut hasher);
        hasher.write_u64(receive.0);
        hasher.write_u64(self.generation.load(Relaxed));
        let hash = hasher.finish();
        let index = hash as usize;
        (hash, [&self.slots[index % INTERLEAVED_SLOTS], &self.slots[INTERLEAVED_SLOTS + index % SPARE_SLOTS]])
    }

    /// Saves the departure of the reply that carried the timestamp `receive`.
    pub fn save(&self, client: IpAddr, receive: NtpTimestamp, departure: NtpTimestamp, is_interleaved: bool) {
        let (hash, [interleaved, spare]) = self.locate(client, receive);
        let slot = if is_interleaved { interleaved } else { spare };
        slot.departure.store(departure.0, Relaxed);
        slot.check.store(hash ^ departure.0, Relaxed);
    }

    /// Gives a departure only once. A client that asks again has lost a reply, and must start afresh.
    pub fn take(&self, client: IpAddr, receive: NtpTimestamp) -> Option<NtpTimestamp> {
        let (hash, slots) = self.locate(client, receive);
        slots.into_iter().find_map(|slot| {
            let departure = slot.departure.load(Relaxed);
            let taken = slot.check.compare_exchange(hash ^ departure, 0, Relaxed, Relaxed);
            taken
                .ok()
                .map(|_| NtpTimestamp(departure))
                .filter(|time| time.since(receive).abs() <= LONGEST_HOLD)
        })
    }
}
