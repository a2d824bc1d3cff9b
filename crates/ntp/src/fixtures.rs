//! Values that the tests of this crate share with those of the crates above it.

use skytick_time::{LeapState, NtpTimestamp, Origin, Raw, Span, State, Tai, Timescale, UnixTime};

use crate::nts::SessionKeys;
use crate::{Mode, Packet};

pub const NOW: Raw = Raw::from_secs(1000);
/// 15 January 2027, 08:00 UTC.
pub const UTC: UnixTime = UnixTime::from_secs(1_800_000_000);
pub const SESSION: SessionKeys = SessionKeys { client_to_server: [1; 32], server_to_client: [2; 32] };
pub const KEYS: &str = "1 AES128 HEX:000102030405060708090A0B0C0D0E0F\n2 SHA256 tulip\n3 MD5 crocus";

/// A stratum-1 clock that shows `utc` at `at`, to 20 us, for good.
pub fn locked(at: Raw, utc: UnixTime) -> Timescale {
    let time = Tai::from_nanos(utc.nanos()) + Span::from_secs(37);
    Timescale {
        bound: Span::from_micros(20),
        limit: Span::SECOND,
        state: State::Locked,
        fresh_until: at + Span::DAY * 1000,
        origin: Origin { stratum: 1, reference_id: *b"GPS\0", root_delay: Span::ZERO },
        ..Timescale::acquiring(at, time, LeapState { tai_minus_utc_s: 37, next: None })
    }
}

pub fn request() -> Packet {
    Packet {
        version: 4,
        mode: Mode::Client,
        poll: 6,
        transmit: NtpTimestamp(0x1234_5678_9ABC),
        ..Packet::default()
    }
}
