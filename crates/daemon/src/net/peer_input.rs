//! Where the NTP threads hand the packets of the group's members to the engine.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use skytick_ntp::{Key, peer};
use skytick_source::group::Event;
use skytick_time::{Raw, Span};

/// Seven members send seven packets a second. Anyone can replay those, so no more than this many reach the engine.
const SPACING: Span = Span::from_millis(5);
const BURST: i64 = 64;

pub type Report = Arc<dyn Fn(Event) + Send + Sync>;

pub struct PeerInput {
    /// The id of the group's key.
    pub key: u32,
    report: Report,
    /// When the token bucket will be full again.
    refilled_ns: AtomicI64,
}

impl PeerInput {
    pub fn new(key: u32, report: Report) -> Self {
        Self { key, report, refilled_ns: AtomicI64::new(0) }
    }

    /// Returns false for a packet that is not the group's.
    pub fn takes(&self, key: &Key, bytes: &[u8], from: SocketAddr, to: Option<IpAddr>, at: Raw) -> bool {
        let is_ours = peer::open(bytes, key).is_some();
        let refilled = Raw::from_nanos(self.refilled_ns.load(Relaxed)).max(at);
        if is_ours && refilled - at < SPACING * BURST {
            self.refilled_ns.store((refilled + SPACING).nanos(), Relaxed);
            (self.report)(Event::Packet { bytes: bytes.to_vec(), from, to, at });
        }
        is_ours
    }
}
