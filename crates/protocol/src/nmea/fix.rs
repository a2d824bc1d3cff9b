//! The sentences that carry the time of a fix: RMC, GGA, GNS and ZDA.

use ::nmea::SentenceType;
use ::nmea::sentences::{self, GgaData};
use chrono::NaiveDate;
use skytick_gnss::Geodetic;

use super::fields::{Fields, sentence};
use super::time_fields::{self, Malformed};
use crate::epoch::{FixStatus, Piece};
use crate::interface::Sink;
use crate::{DateFault, Report};

/// The mode letters of a fix from satellites. `M`, manual, is a timing receiver that holds a fixed position.
const SATELLITE_MODES: [char; 6] = ['A', 'D', 'P', 'R', 'F', 'M'];
/// RMC's modes of no fix, dead reckoning and simulation.
const VOID_MODES: [char; 3] = ['N', 'E', 'S'];

pub fn read(talker: &str, kind: &str, fields: &Fields<'_>, sink: &mut Sink<'_>) -> Option<()> {
    let (piece, date) = match kind {
        "RMC" => (rmc(fields)?, time_fields::short_date(fields.get(9))),
        "GGA" => (gga(fields)?, Ok(None)),
        "GNS" => (gns(talker, fields), Ok(None)),
        "ZDA" => (Piece::default(), time_fields::long_date(fields.get(2), fields.get(3), fields.get(4))),
        _ => return None,
    };
    let time_of_day = time_fields::time_of_day(fields.get(1));
    if time_of_day.is_err() || date.is_err() {
        sink.out.push(Report::DateFault(DateFault::MalformedField));
    }
    let time_of_day = match time_of_day {
        Ok(None) if kind == "ZDA" => return None,
        Ok(time_of_day) => time_of_day,
        // That there is no fix is worth knowing, whatever the time.
        Err(Malformed) if piece.denies_fix() => None,
        Err(Malformed) => return None,
    };
    let date: Option<NaiveDate> = date.unwrap_or(None);
    sink.add_to_epoch(fields.get(0).as_bytes(), Piece { time_of_day, date, ..piece });
    Some(())
}

fn rmc(fields: &Fields<'_>) -> Option<Piece> {
    // The last field, the navigation status, is `V` on good fixes too, so it is not read.
    let fix = match fields.get(2) {
        "A" | "D" if !fields.get(12).starts_with(VOID_MODES) => FixStatus::Fix,
        "A" | "D" | "V" => FixStatus::NoFix,
        _ => return None,
    };
    Some(Piece { fix, ..Piece::default() })
}

fn gga(fields: &Fields<'_>) -> Option<Piece> {
    let fix = match fields.get(6) {
        "0" => FixStatus::NoGpsFix,
        // Dead reckoning, and simulation.
        "6" | "8" => FixStatus::NoFix,
        // 7 is a held position. Some makers use 9 for a fix with SBAS.
        "1" | "2" | "3" | "4" | "5" | "7" | "9" => FixStatus::Fix,
        _ => return None,
    };
    Some(Piece { fix, ..solution(fields, 11) })
}

/// Its mode has a letter for each constellation, GPS first.
fn gns(talker: &str, fields: &Fields<'_>) -> Piece {
    let modes = fields.get(6);
    let fix = match modes.find(SATELLITE_MODES) {
        Some(0) => FixStatus::Fix,
        Some(_) => FixStatus::FixWithoutGps,
        // After the combined sentence, one for each constellation may follow with only its count.
        None if talker != "GN" && modes.is_empty() => FixStatus::Unstated,
        None if talker == "GP" => FixStatus::NoGpsFix,
        None => FixStatus::NoFix,
    };
    Piece { fix, ..solution(fields, 10) }
}

/// The count of satellites and the position. GGA and GNS differ only in where the geoid's height stands.
fn solution(fields: &Fields<'_>, geoid_at: usize) -> Piece {
    let place = [2, 3, 4, 5].map(|index| fields.get(index)).join(",");
    let parse = |height: &str, geoid: &str| {
        let data = format!(",{place},1,,,{height},M,{geoid},M");
        sentences::parse_gga(sentence(SentenceType::GGA, &data)).ok()
    };
    let parsed = parse(fields.get(9), fields.get(geoid_at)).or_else(|| parse("", ""));
    Piece {
        satellites_used: fields.get(7).parse().ok(),
        position: parsed.and_then(position),
        ..Piece::default()
    }
}

fn position(gga: GgaData) -> Option<Geodetic> {
    let height_m = f64::from(gga.altitude.unwrap_or(0.0) + gga.geoid_separation.unwrap_or(0.0));
    Some(Geodetic { latitude_deg: gga.latitude?, longitude_deg: gga.longitude?, height_m })
}
