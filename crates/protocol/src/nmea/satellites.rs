//! The sentences that list satellites: GSV and GSA.

use ::nmea::{SentenceType, sentences};
use skytick_gnss::{Satellite, System};

use super::fields::{Fields, sentence};
use crate::SatelliteView;
use crate::interface::Sink;

/// Makers number the constellations that the standard left out in their own ways.
fn satellite(talker: &str, id: u32) -> Option<Satellite> {
    let (system, first) = match (talker, id) {
        ("GA", 1..=36) => (System::Galileo, 1),
        ("GA", 101..=136) => (System::Galileo, 101),
        ("GB" | "BD", 1..=63) => (System::Beidou, 1),
        ("GB" | "BD" | "PQ", 201..=263) => (System::Beidou, 201),
        ("GQ" | "QZ", 1..=10) => (System::Qzss, 1),
        ("GI", 1..=14) => (System::Navic, 1),
        ("GL", 1..=32) => (System::Glonass, 1),
        (_, 1..=32) => (System::Gps, 1),
        // SBAS numbers are PRN less 100, as in RINEX.
        (_, 33..=64) => (System::Sbas, 14),
        (_, 65..=96) => (System::Glonass, 65),
        (_, 120..=158) => (System::Sbas, 101),
        (_, 193..=202) => (System::Qzss, 193),
        (_, 301..=336) => (System::Galileo, 301),
        (_, 401..=463) => (System::Beidou, 401),
        _ => return None,
    };
    Some(Satellite { system, number: (id + 1 - first) as u8 })
}

pub fn gsv(talker: &str, fields: &Fields<'_>, sink: &mut Sink<'_>) -> Option<()> {
    // Whole groups of four only, which leaves out the signal id of NMEA 4.10.
    let groups = fields.0.get(4..)?.chunks_exact(4).filter_map(|group| {
        let data = format!("1,1,1,{}", group.join(","));
        let seen =
            sentences::parse_gsv(sentence(SentenceType::GSV, &data)).ok()?.sats_info.first()?.clone()?;
        Some(SatelliteView {
            satellite: satellite(talker, seen.prn())?,
            elevation_deg: seen.elevation().filter(|degrees| *degrees <= 90.0),
            azimuth_deg: seen.azimuth().filter(|degrees| *degrees <= 360.0),
            strength_dbhz: seen.snr().filter(|strength| (1.0..100.0).contains(strength)),
            used: false,
        })
    });
    sink.sky.list(sink.arrived, groups);
    Some(())
}

pub fn gsa(talker: &str, fields: &Fields<'_>, sink: &mut Sink<'_>) -> Option<()> {
    // The system id of NMEA 4.10, which the crate drops.
    let by_id = fields
        .get(18)
        .parse::<usize>()
        .ok()
        .and_then(|id| ["GP", "GL", "GA", "GB", "GQ", "GI"].get(id.checked_sub(1)?).copied());
    let used =
        fields.0.get(3..15)?.iter().filter_map(|id| satellite(by_id.unwrap_or(talker), id.parse().ok()?));
    // Field 2 is 1 without a fix, 2 for one in two dimensions and 3 for one in three.
    if matches!(fields.get(2), "2" | "3") && used.clone().any(|satellite| satellite.system != System::Gps) {
        sink.epochs.note_other_constellations();
    }
    sink.sky.mark_used(sink.arrived, used);
    Some(())
}
