//! What every reply states about our clock.

use skytick_time::{LeapWarning, NtpTimestamp, Raw, Span, State, Timescale};

use crate::{HIGHEST_STRATUM, LeapIndicator, Packet, Short, UNKNOWN_DISPERSION};

/// The root distance under `local_stratum`: how far apart a group's members may be by default. Clients refuse a
/// distance of 1 s, which is RFC 5905's MAXDIST.
const LOCAL_DISTANCE: Span = Span::from_millis(1);
/// The age of the reference time under `local_stratum`: the engine renews the timescale this often.
const LOCAL_REFERENCE_AGE: Span = Span::SECOND;
/// A smear runs fast or slow by one part in this many, and stretches an error by as much.
const SMEAR_SECONDS: i64 = 86_399;

/// The served time at an instant.
#[inline]
pub fn timestamp(timescale: &Timescale, at: Raw) -> NtpTimestamp {
    NtpTimestamp::from_unix(timescale.served(timescale.tai_at(at)))
}

/// A packet with the fields that describe our clock at `now`, and no others.
pub fn header_template(timescale: &Timescale, now: Raw, precision: i8) -> Packet {
    let mut reading = timescale.read(now);
    let served = timescale.served_origin(reading.state);
    let origin = served.unwrap_or(timescale.origin);
    let mut reference_time = timescale.reference_time;
    if served.is_some() && !reading.state.is_synchronised() {
        // The clock is now its own reference. The stratum tells clients that it may be far from UTC.
        reading.bound = LOCAL_DISTANCE;
        reference_time = reading.tai - LOCAL_REFERENCE_AGE;
    }
    if timescale.smear {
        reading.bound += reading.bound / SMEAR_SECONDS;
    }
    let root_delay = Short::covering(origin.root_delay);
    let root_dispersion =
        Short::covering(reading.bound - origin.root_delay.clamp(Span::ZERO, root_delay.span()) / 2);
    // Clients refuse a reply whose clock was last set after it left, or never.
    let set = timescale.served(reference_time).min(timescale.served(reading.tai) - Span::from_micros(1));
    let reference = NtpTimestamp(NtpTimestamp::from_unix(set).0.max(1));
    let mut known = Packet { precision, root_delay, root_dispersion, reference, ..Packet::default() };
    known.state_widening(timescale.widening);
    let leap = match timescale.leap_warning(reading.tai) {
        LeapWarning::Insert if !timescale.smear => LeapIndicator::Insert,
        LeapWarning::Delete if !timescale.smear => LeapIndicator::Delete,
        _ => LeapIndicator::None,
    };
    // Stratum 16 goes on the wire as 0, which even clients that ignore the leap indicator refuse.
    let unsynchronised =
        Packet { leap: LeapIndicator::Unsynchronised, stratum: 0, reference_id: *b"INIT", ..known };
    if reading.state == State::Acquiring {
        let root_dispersion = Short::covering(UNKNOWN_DISPERSION);
        Packet { root_dispersion, reference: NtpTimestamp(0), ..unsynchronised }
    } else if served.is_some() && (1..=HIGHEST_STRATUM).contains(&origin.stratum) {
        Packet { leap, stratum: origin.stratum, reference_id: origin.reference_id, ..known }
    } else {
        unsynchronised
    }
}
