//! The simulated receiver's UBX messages.

use chrono::Datelike;
use skytick_gnss::{MILLISECOND_M, WAVELENGTH_M};
use skytick_protocol::ubx::message::*;
use skytick_protocol::ubx::{frame, id};
use skytick_time::{GpsTime, Span, Tai};

use super::burst::{Burst, fill};
use super::state::Moment;
use super::{Fix, Receiver, lnav, nmea};

fn milliseconds(time: GpsTime) -> [u8; 4] {
    ((time.time_of_week().nanos() / 1_000_000) as u32).to_le_bytes()
}

fn week(time: GpsTime) -> [u8; 2] {
    (time.week() as u16).to_le_bytes()
}

/// The fix type and its flags.
fn fix(moment: &Moment) -> [u8; 2] {
    if moment.has_fix { [3, 0x0D] } else { [0, 0] }
}

/// Bits 0 and 1 for the time and date, and bit 2 for the leap count.
fn validity(receiver: &Receiver) -> u8 {
    let leap_count = u8::from(receiver.faults.stale_leap_count_s.is_none()) << 2;
    if receiver.fix == Fix::NoTime { 0 } else { 0x03 | leap_count }
}

pub fn status(receiver: &Receiver, moment: &Moment) -> Vec<u8> {
    let spoofing_state = if receiver.faults.spoofing_flag { 2 } else { 1 };
    frame(
        id::NAV_STATUS,
        &fill(16, &[(0, &milliseconds(moment.gps)), (4, &fix(moment)), (7, &[spoofing_state << 3])]),
    )
}

pub fn gps_time(receiver: &Receiver, moment: &Moment) -> Vec<u8> {
    let leap = [moment.gps_minus_utc_s as u8, validity(receiver)];
    frame(id::NAV_TIMEGPS, &fill(16, &[(0, &milliseconds(moment.gps)), (8, &week(moment.gps)), (10, &leap)]))
}

pub fn write(burst: &Burst<'_>, out: &mut Vec<u8>) {
    let receiver = burst.receiver;
    let moment = &burst.moment;
    let order = [RXM_RAWX, RXM_MEASX, NAV_PVT, NAV_STATUS, NAV_TIMEGPS, NAV_TIMELS, MON_HW, MON_RF, TIM_TP];
    let antenna = if receiver.faults.antenna_open { 4 } else { 2 };
    let (jamming_state, jamming_level) = if receiver.faults.jamming_flag { (2, 200) } else { (1, 6) };
    for message in order.into_iter().filter(|message| burst.is_due(*message)) {
        let framed = |payload: Vec<u8>| frame(message.id, &payload);
        out.extend(match message {
            RXM_RAWX => framed(ranges(burst)),
            RXM_MEASX => framed(code_phases(burst)),
            NAV_PVT => framed(position_velocity_time(burst)),
            NAV_STATUS => status(receiver, moment),
            NAV_TIMEGPS => gps_time(receiver, moment),
            NAV_TIMELS => framed(leap_seconds(burst)),
            MON_HW => framed(fill(60, &[(20, &[antenna, 1, jamming_state << 2]), (45, &[jamming_level])])),
            MON_RF => framed(fill(28, &[(1, &[1]), (5, &[jamming_state, antenna]), (20, &[jamming_level])])),
            _ if moment.has_fix && burst.passed(Span::SECOND) => framed(next_pulse(burst)),
            _ => Vec::new(),
        });
    }
    nmea::write(burst, out);
    if burst.is_due(RXM_SFRBX) {
        subframes(burst, out);
    }
}

fn position_velocity_time(burst: &Burst<'_>) -> Vec<u8> {
    let moment = &burst.moment;
    let (hour, minute, second, rest) = moment.clock_face();
    let date = moment.utc.date;
    let at = moment.position;
    let scaled = |value: f64, scale: f64| ((value * scale).round() as i32).to_le_bytes();
    let calendar = [date.month() as u8, date.day() as u8, hour as u8, minute as u8, second as u8];
    fill(
        92,
        &[
            (0, &milliseconds(moment.gps)),
            (4, &(date.year() as u16).to_le_bytes()),
            (6, &calendar),
            (11, &[validity(burst.receiver)]),
            (16, &scaled((rest - Span::from_nanos(moment.bias.nanos() % 500_000)).nanos_f64(), 1.0)),
            (20, &[fix(moment)[0], moment.has_fix.into(), 0, burst.signals.len() as u8]),
            (24, &scaled(at.longitude_deg, 1e7)),
            (28, &scaled(at.latitude_deg, 1e7)),
            (32, &scaled(at.height_m, 1e3)),
        ],
    )
}

fn leap_seconds(burst: &Burst<'_>) -> Vec<u8> {
    const FROM_GPS: u8 = 2;
    let moment = &burst.moment;
    let start = (0, &milliseconds(moment.gps)[..]);
    if validity(burst.receiver) & 0x04 == 0 {
        return fill(24, &[start, (9, &[moment.gps_minus_utc_s as u8])]);
    }
    let (count_s, step_s, week, day) = lnav::leap_schedule(moment.tag, burst.leaps);
    let left = GpsTime::from_week(week, Span::DAY * day + Span::from_secs(count_s.into())) - moment.tag;
    fill(
        24,
        &[
            start,
            (8, &[FROM_GPS, count_s as u8, FROM_GPS, step_s as u8]),
            (12, &(left.round_secs() as i32).to_le_bytes()),
            (16, &(week as u16).to_le_bytes()),
            (18, &[day as u8]),
            (23, &[0x03]),
        ],
    )
}

fn next_pulse(burst: &Burst<'_>) -> Vec<u8> {
    const ON_UTC_WHICH_IS_KNOWN: u8 = 0x03;
    let moment = &burst.moment;
    let utc = GpsTime::from_secs(moment.gps.secs() + 1 - i64::from(moment.gps_minus_utc_s));
    let sawtooth_ps = -1000 * burst.receiver.sawtooth(Tai::from_secs(burst.time.secs() + 1)).nanos() as i32;
    fill(
        16,
        &[
            (0, &milliseconds(utc)),
            (8, &sawtooth_ps.to_le_bytes()),
            (12, &week(utc)),
            (14, &[ON_UTC_WHICH_IS_KNOWN | u8::from(burst.receiver.faults.is_pulse_unlocked) << 5]),
        ],
    )
}

fn ranges(burst: &Burst<'_>) -> Vec<u8> {
    let moment = &burst.moment;
    let receiver = burst.receiver;
    let was_reset = receiver.last.is_none_or(|last| last.resets != moment.resets);
    let flags = [moment.gps_minus_utc_s as u8, burst.signals.len() as u8, u8::from(was_reset) << 1, 1];
    let time_of_week = moment.tag.time_of_week().secs_f64().to_le_bytes();
    let mut payload =
        fill(16, &[(0, &time_of_week), (8, &week(moment.tag - receiver.early())), (10, &flags)]);
    for signal in burst.signals {
        let code = signal.pseudorange_m.to_le_bytes();
        let carrier = (signal.carrier_m / WAVELENGTH_M).to_le_bytes();
        // The longest lock time, the strength; and range, carrier and half cycle all valid.
        let tracking = [0xF4, 0xFB, signal.strength_dbhz(), 0, 0, 0, 0x07];
        payload.extend(fill(32, &[(0, &code), (8, &carrier), (21, &[signal.number]), (24, &tracking)]));
    }
    payload
}

fn code_phases(burst: &Burst<'_>) -> Vec<u8> {
    let mut payload =
        fill(44, &[(0, &[1]), (4, &milliseconds(burst.moment.tag)), (34, &[burst.signals.len() as u8, 2])]);
    for signal in burst.signals {
        let phase = ((signal.pseudorange_m / MILLISECOND_M).fract() * f64::from(1 << 21)).round() as u32;
        payload
            .extend(fill(24, &[(1, &[signal.number, signal.strength_dbhz()]), (16, &phase.to_le_bytes())]));
    }
    payload
}

fn subframes(burst: &Burst<'_>, out: &mut Vec<u8>) {
    let tag = burst.moment.tag;
    for (index, signal) in burst.signals.iter().enumerate() {
        let places = match burst.sends_everything() {
            true if index == 0 => &[0, 1, 2, lnav::UTC_SUBFRAME][..],
            true => &[0, 1, 2],
            false if burst.passed(lnav::SUBFRAME) => &[lnav::just_completed(tag)],
            false => &[],
        };
        for &place in places {
            let words = lnav::subframe(signal.number, place, tag, burst.leaps).map(u32::to_le_bytes);
            let header = [0, signal.number, 0, 0, 10, index as u8, 2, 0];
            out.extend(frame(id::RXM_SFRBX, &[&header, words.as_flattened()].concat()));
        }
    }
}
