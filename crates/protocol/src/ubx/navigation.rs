//! UBX class NAV: the receiver's own fix and time, and its sky.

use chrono::NaiveDate;
use skytick_gnss::{Ecef, Geodetic, Satellite};
use skytick_time::{GpsTime, LeapNews, Span};

use super::id;
use super::payload::{Payload, satellite};
use crate::epoch::{FixStatus, Piece};
use crate::interface::Sink;
use crate::{LeapCount, Report, SatelliteView, WEEKS, YEARS};

pub fn read(id: [u8; 2], payload: Payload<'_>, sink: &mut Sink<'_>) -> Option<()> {
    let time_of_week = Span::from_millis(payload.u32(0)?.into());
    let timed = Piece { time_of_week: Some(time_of_week), ..Piece::default() };
    let piece = match id {
        _ if time_of_week > GpsTime::WEEK => None,
        id::NAV_PVT => position_velocity_time(payload, timed),
        id::NAV_SOL => solution(payload, timed),
        id::NAV_STATUS => status(payload, timed),
        id::NAV_TIMEGPS => gps_time(payload, timed),
        id::NAV_TIMEUTC => utc_time(payload, timed),
        id::NAV_TIMELS => return leap_seconds(payload, sink),
        id::NAV_SAT => {
            let views = payload.blocks(8, 12).filter_map(|block| {
                view(satellite(block.u8(0)?, block.u8(1)?)?, block.u8(8)? & 0x08 != 0, Payload(&block.0[2..]))
            });
            sink.sky.list(sink.arrived, views);
            return Some(());
        }
        id::NAV_SVINFO => {
            let views = payload.blocks(8, 12).filter_map(|block| {
                view(legacy_satellite(block.u8(1)?)?, block.u8(2)? & 0x01 != 0, Payload(&block.0[4..]))
            });
            sink.sky.list(sink.arrived, views);
            return Some(());
        }
        id::NAV_EOE => {
            sink.epochs.close(sink.out);
            return Some(());
        }
        _ => None,
    }?;
    sink.add_to_epoch(&id, piece);
    Some(())
}

/// Types 2 to 5 are 2D, 3D, 3D with dead reckoning, and time only. The flag is "within the accuracy masks".
fn fix_status(fix_type: u8, flags: u8) -> FixStatus {
    if matches!(fix_type, 2..=5) && flags & 0x01 != 0 { FixStatus::Fix } else { FixStatus::NoFix }
}

fn trust(confirmed: bool) -> LeapCount {
    if confirmed { LeapCount::Confirmed } else { LeapCount::Unconfirmed }
}

/// Adds the calendar fields at `offset`. Beside the time of week they also give the leap count and the week.
fn with_calendar(payload: Payload<'_>, offset: usize, nanos: i32, piece: Piece) -> Option<Piece> {
    let year = Some(i32::from(payload.u16(offset)?)).filter(|year| YEARS.contains(year))?;
    let &[month, day, hour @ ..24, minute @ ..60, second @ ..=60] =
        payload.0.get(offset + 2..)?.first_chunk()?
    else {
        return None;
    };
    let date = NaiveDate::from_ymd_opt(year, month.into(), day.into())?;
    let stated = Span::HOUR * hour.into() + Span::MINUTE * minute.into() + Span::from_secs(second.into());
    let time_of_week = piece.time_of_week?;
    // The label takes the nominal fraction of the epoch, without the receiver's sub-millisecond jitter.
    let fraction = Span::from_nanos(time_of_week.nanos() % Span::SECOND.nanos());
    let whole = Span::from_secs((stated + Span::from_nanos(nanos.into()) - fraction).round_secs());
    let time_of_day = (whole + fraction).max(Span::ZERO);
    let utc = GpsTime::from_calendar(date, time_of_day);
    let gps = GpsTime::from_week(0, time_of_week).nearest_to(utc, GpsTime::WEEK);
    let count = i8::try_from((gps - utc).round_secs()).ok().map(i32::from);
    Some(Piece {
        time_of_day: Some(time_of_day),
        date: Some(date),
        week: count.map(|_| gps.week()),
        gps_minus_utc_s: count,
        ..piece
    })
}

fn position_velocity_time(payload: Payload<'_>, timed: Piece) -> Option<Piece> {
    const DATE_AND_TIME: u8 = 0x03;
    const FULLY_RESOLVED: u8 = 0x04;
    let valid = payload.u8(11)?;
    let piece = Piece {
        fix: fix_status(payload.u8(20)?, payload.u8(21)?),
        satellites_used: payload.u8(23),
        position: Some(Geodetic {
            longitude_deg: f64::from(payload.i32(24)?) * 1e-7,
            latitude_deg: f64::from(payload.i32(28)?) * 1e-7,
            height_m: f64::from(payload.i32(32)?) * 1e-3,
        }),
        // "Fully resolved" does not promise that the count came from the satellites, so only its absence is news.
        leap_count: if valid & FULLY_RESOLVED == 0 { LeapCount::Unconfirmed } else { LeapCount::Unstated },
        ..timed
    };
    if valid & DATE_AND_TIME != DATE_AND_TIME {
        return Some(piece);
    }
    Some(with_calendar(payload, 4, payload.i32(16)?, piece).unwrap_or(piece))
}

fn solution(payload: Payload<'_>, timed: Piece) -> Option<Piece> {
    const WEEK_AND_TIME: u8 = 0x0C;
    let flags = payload.u8(11)?;
    let centimetres = Ecef::new(payload.i32(12)?.into(), payload.i32(16)?.into(), payload.i32(20)?.into());
    Some(Piece {
        week: if flags & WEEK_AND_TIME == WEEK_AND_TIME { week(payload) } else { None },
        fix: fix_status(payload.u8(10)?, flags),
        satellites_used: payload.u8(47),
        position: Some(Geodetic::from_ecef(centimetres / 100.0)),
        ..timed
    })
}

fn week(payload: Payload<'_>) -> Option<i32> {
    Some(i32::from(payload.i16(8)?)).filter(|week| WEEKS.contains(week))
}

fn status(payload: Payload<'_>, timed: Piece) -> Option<Piece> {
    let spoofing_state = payload.u8(7)? >> 3 & 3;
    Some(Piece { fix: fix_status(payload.u8(4)?, payload.u8(5)?), spoofed: spoofing_state >= 2, ..timed })
}

fn gps_time(payload: Payload<'_>, timed: Piece) -> Option<Piece> {
    const TIME_AND_WEEK: u8 = 0x03;
    const LEAP_COUNT: u8 = 0x04;
    let valid = payload.u8(11)?;
    Some(Piece {
        week: if valid & TIME_AND_WEEK == TIME_AND_WEEK { week(payload) } else { None },
        gps_minus_utc_s: Some(payload.i8(10)?.into()),
        leap_count: trust(valid & LEAP_COUNT != 0),
        ..timed
    })
}

fn utc_time(payload: Payload<'_>, timed: Piece) -> Option<Piece> {
    const TIME_AND_WEEK: u8 = 0x03;
    const UTC: u8 = 0x04;
    let valid = payload.u8(19)?;
    let piece = Piece { leap_count: trust(valid & UTC != 0), ..timed };
    if valid & TIME_AND_WEEK != TIME_AND_WEEK {
        return Some(piece);
    }
    Some(with_calendar(payload, 12, payload.i32(8)?, piece).unwrap_or(piece))
}

fn leap_seconds(payload: Payload<'_>, sink: &mut Sink<'_>) -> Option<()> {
    let valid = payload.u8(23)?;
    let count = i32::from(payload.i8(9)?);
    let step_s = i32::from(payload.i8(11)?);
    // Sources 1 to 5 and 8 are constellations. The others are the firmware, aiding data, a setting, or unknown.
    let confirmed = valid & 0x01 != 0 && matches!(payload.u8(8)?, 1..=5 | 8);
    sink.epochs.note_leap_count(sink.arrived, trust(confirmed), count);
    if confirmed {
        sink.out.push(Report::Leap(LeapNews::Count { tai_minus_utc_s: count + GpsTime::BEHIND_TAI_S }));
    }
    if valid & 0x02 != 0 && payload.u8(10)? != 0 {
        // Sunday is day 1, unless the news is BeiDou's, which counts from 0.
        const BEIDOU: u8 = 4;
        let day = i64::from(payload.u16(18)?) + i64::from(payload.u8(10)? == BEIDOU);
        let day_end = GpsTime::from_week(payload.u16(16)?.into(), Span::DAY * day);
        let midnight = day_end.as_utc_midnight();
        match (step_s, payload.i32(12)?) {
            (0, _) => sink.out.push(Report::Leap(LeapNews::NoneScheduled)),
            (_, 1..) => sink.out.push(Report::Leap(LeapNews::Announced { midnight, step_s })),
            _ => {}
        }
    }
    Some(())
}

/// The single numbering of generations up to 7.
fn legacy_satellite(number: u8) -> Option<Satellite> {
    match number {
        1..=32 => satellite(0, number),
        33..=64 => satellite(3, number - 27),
        65..=96 => satellite(6, number - 64),
        120..=158 => satellite(1, number),
        159..=163 => satellite(3, number - 158),
        193..=202 => satellite(5, number - 192),
        211..=246 => satellite(2, number - 210),
        _ => None,
    }
}

/// `fields` starts with strength, elevation and azimuth.
fn view(satellite: Satellite, used: bool, fields: Payload<'_>) -> Option<SatelliteView> {
    let strength = fields.u8(0)?;
    let elevation = fields.i8(1)?;
    let azimuth = fields.i16(2)?;
    let placed = (-90..=90).contains(&elevation) && (0..=360).contains(&azimuth);
    (strength > 0 || placed && elevation >= 0).then(|| SatelliteView {
        satellite,
        elevation_deg: placed.then_some(elevation.into()),
        azimuth_deg: placed.then_some(azimuth.into()),
        strength_dbhz: (strength > 0).then_some(strength.into()),
        used,
    })
}
