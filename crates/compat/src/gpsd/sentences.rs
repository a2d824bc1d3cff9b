//! NMEA sentences for gpsd's clients: the receiver's own, or for one that sends none, two that are made here.

use chrono::Datelike;
use skytick_protocol::nmea;
use skytick_source::Position;
use skytick_time::UtcLabel;

/// GGA's field for the height of the geoid above the ellipsoid.
const GEOID_FIELD: usize = 11;

/// Picks the good sentences out of a receiver's bytes.
#[derive(Default)]
pub struct SentenceFinder {
    pending: Vec<u8>,
}

impl SentenceFinder {
    /// Returns what stands between `$` and `*`, if this byte ends a sentence.
    pub fn push(&mut self, byte: u8) -> Option<String> {
        if byte == b'$' || self.pending.len() >= nmea::LONGEST_SENTENCE {
            self.pending.clear();
        }
        if (b' '..=b'~').contains(&byte) {
            self.pending.push(byte);
            return None;
        }
        let line = std::mem::take(&mut self.pending);
        let body = nmea::body(&line)?;
        nmea::frame(body).trim_ascii_end().eq_ignore_ascii_case(&line).then(|| body.into())
    }
}

pub fn geoid_separation_m(body: &str) -> Option<f64> {
    let fields: Vec<&str> = body.split(',').collect();
    if !fields[0].ends_with("GGA") {
        return None;
    }
    fields.get(GEOID_FIELD)?.parse().ok().filter(|metres: &f64| metres.is_finite())
}

/// GGA and RMC. The geoid is unknown, so GGA has it on the ellipsoid.
pub fn make(time: UtcLabel, fix: Option<Position>, satellites: Option<u8>) -> Vec<u8> {
    let seconds = time.time_of_day.round_secs();
    // A leap second is second 60 of the day's last minute.
    let minutes = (seconds / 60).min(24 * 60 - 1);
    let clock = format!("{:02}{:02}{:02}.00", minutes / 60, minutes % 60, seconds - minutes * 60);
    let date = format!("{:02}{:02}{:02}", time.date.day(), time.date.month(), time.date.year() % 100);
    let satellites = satellites.unwrap_or(0);
    let [gga, rmc] = match fix {
        Some(fix) => {
            let place = format!("{},{}", angle(fix.latitude_deg, 2, "NS"), angle(fix.longitude_deg, 3, "EW"));
            [
                format!("GPGGA,{clock},{place},1,{satellites:02},,{:.1},M,0.0,M,,", fix.height_m),
                format!("GPRMC,{clock},A,{place},,,{date},,,A"),
            ]
        }
        None => [format!("GPGGA,{clock},,,,,0,00,,,M,,M,,"), format!("GPRMC,{clock},V,,,,,,,{date},,,N")],
    };
    [nmea::frame(&gga), nmea::frame(&rmc)].concat()
}

/// Degrees and minutes, and then the first of the `hemispheres` for a positive angle or else the second.
fn angle(degrees: f64, width: usize, hemispheres: &str) -> String {
    const STEPS_PER_MINUTE: u64 = 100_000;
    let steps = (degrees.abs() * 60.0 * STEPS_PER_MINUTE as f64).round() as u64;
    let minutes = steps / STEPS_PER_MINUTE;
    let hemisphere = if degrees < 0.0 { &hemispheres[1..] } else { &hemispheres[..1] };
    format!("{:0width$}{:02}.{:05},{hemisphere}", minutes / 60, minutes % 60, steps % STEPS_PER_MINUTE)
}
