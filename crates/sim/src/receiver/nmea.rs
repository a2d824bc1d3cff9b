//! The simulated receiver's NMEA sentences.

use chrono::Datelike;
use skytick_protocol::nmea::frame;
use skytick_protocol::ubx::message::{GGA, GLL, GSA, GSV, RMC, VTG};
use skytick_time::Span;

use super::burst::Burst;
use super::constellation::Signal;
use super::state::Moment;
use super::{Fix, Model, Quirk, Receiver};

impl Moment {
    /// Hour, minute, second and the rest. The second is 60 during a leap.
    pub fn clock_face(&self) -> (i64, i64, i64, Span) {
        let seconds = self.utc.time_of_day.nanos() / Span::SECOND.nanos();
        let minutes = (seconds / 60).min(24 * 60 - 1);
        (minutes / 60, minutes % 60, seconds - minutes * 60, self.utc.time_of_day - Span::from_secs(seconds))
    }
}

fn angle(degrees: f64, width: usize, hemispheres: [char; 2]) -> String {
    let count = (degrees.abs() * 60e5).round() as u64;
    let hemisphere = hemispheres[usize::from(degrees < 0.0)];
    format!("{:0width$}{:02}.{:05},{hemisphere}", count / 6_000_000, count / 100_000 % 60, count % 100_000)
}

pub fn write(burst: &Burst<'_>, out: &mut Vec<u8>) {
    let moment = &burst.moment;
    let receiver = burst.receiver;
    let signals = burst.signals;
    let (hour, minute, second, rest) = moment.clock_face();
    let day = moment.utc.date;
    let (mut time, mut date) = match receiver.fix {
        Fix::NoTime => Default::default(),
        _ => (
            format!("{hour:02}{minute:02}{second:02}.{:03}", rest.nanos() / 1_000_000),
            format!("{:02}{:02}{:02}", day.day(), day.month(), day.year() % 100),
        ),
    };
    let quirk = receiver.faults.quirk;
    match quirk {
        Some(Quirk::ShortTime) => time = time.chars().skip(1).collect(),
        Some(Quirk::PowerOnDate) => date = "060180".into(),
        _ => {}
    }
    let claims_fix = matches!(receiver.fix, Fix::Good | Fix::LostButRmcValid);
    let (status, mode, quality) = if claims_fix { ('A', 'A', 1) } else { ('V', 'N', 0) };
    let at = moment.position;
    let place = match claims_fix {
        true => {
            format!("{},{}", angle(at.latitude_deg, 2, ['N', 'S']), angle(at.longitude_deg, 3, ['E', 'W']))
        }
        false => ",,,".into(),
    };
    let order = if receiver.model == Model::Mediatek {
        [GGA, GSA, GSV, RMC, VTG, GLL]
    } else {
        [RMC, VTG, GGA, GSA, GSV, GLL]
    };
    for message in order.into_iter().filter(|message| burst.is_due(*message)) {
        let sentence = |name: &str, fields: String| match quirk {
            Some(Quirk::NoChecksums) => format!("${name},{fields}\r\n").into_bytes(),
            _ => frame(&format!("{name},{fields}")),
        };
        if message == GGA && claims_fix && quirk == Some(Quirk::GgaCountsNone) {
            out.extend(sentence(
                "GNGNS",
                format!("{time},{place},NAA,{:02},0.90,93.0,0.0,,,V", signals.len()),
            ));
        }
        let mut send = |fields: String| out.extend(sentence(&format!("GP{}", message.name), fields));
        match message {
            _ if message != GGA && quirk == Some(Quirk::OnlyGga) => {}
            RMC => send(format!("{time},{status},{place},0.00,0.00,{date},,,{mode}")),
            GGA => send(format!(
                "{time},{place},{quality},{:02},0.90,{:.1},M,0.0,M,,",
                if quirk == Some(Quirk::GgaCountsNone) { 0 } else { signals.len() },
                at.height_m
            )),
            GLL => send(format!("{place},{time},{status},{mode}")),
            VTG => send(format!("0.00,T,,M,0.00,N,0.00,K,{mode}")),
            GSA => {
                let slot = |index| {
                    signals.get(index).map_or(",".into(), |signal: &Signal| format!("{:02},", signal.number))
                };
                send(format!(
                    "A,{},{}1.60,0.90,1.30",
                    1 + 2 * quality,
                    (0..12).map(slot).collect::<String>()
                ));
            }
            _ if signals.is_empty() => send("1,1,00".into()),
            _ => {
                for (index, group) in signals.chunks(4).enumerate() {
                    let views = group.iter().map(|signal| {
                        let elevation = signal.look.elevation.to_degrees();
                        let azimuth = signal.look.azimuth.to_degrees();
                        format!(
                            ",{:02},{elevation:02.0},{azimuth:03.0},{}",
                            signal.number,
                            signal.strength_dbhz()
                        )
                    });
                    let total = signals.len().div_ceil(4);
                    let count = signals.len();
                    send(format!("{total},{},{count:02}{}", index + 1, views.collect::<String>()));
                }
            }
        }
    }
    out.extend(warnings(receiver));
    if receiver.sends_leap_sentence {
        let from_broadcast = u8::from(receiver.faults.stale_leap_count_s.is_none());
        out.extend(frame(&format!("PMTKLSC,{0},{from_broadcast},{0}", moment.gps_minus_utc_s)));
    }
}

/// About `count` bytes of sentences that say nothing.
pub fn write_filler(count: usize, out: &mut Vec<u8>) {
    /// `$PXYZ`, `*hh` and the line's end.
    const SHORTEST: usize = 10;
    const LONGEST: usize = 82;
    let mut left = count;
    while left >= SHORTEST {
        let length = if left <= LONGEST { left } else { LONGEST.min(left - SHORTEST) };
        out.extend(frame(&format!("PXYZ{}", "x".repeat(length - SHORTEST))));
        left -= length;
    }
}

/// The makers' own sentences on the antenna and on jamming. They are sent only while something is wrong.
fn warnings(receiver: &Receiver) -> Vec<u8> {
    let (antenna, jamming) = match receiver.model {
        Model::Mediatek => (Some("GPTXT,01,01,02,ANTSTATUS=OPEN"), Some("PMTKSPF,2")),
        Model::Casic => (Some("GPTXT,01,01,01,ANTENNA OPEN"), None),
        Model::Lc29h => (None, Some("PAIRSPF,2")),
        _ => (None, None),
    };
    let due =
        [antenna.filter(|_| receiver.faults.antenna_open), jamming.filter(|_| receiver.faults.jamming_flag)];
    due.into_iter().flatten().flat_map(frame).collect()
}
