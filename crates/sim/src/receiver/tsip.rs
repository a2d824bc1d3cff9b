//! The packets of a simulated Trimble: a Thunderbolt in classic TSIP, and a RES 720 in TSIP version 1.

use chrono::Datelike;
use skytick_protocol::tsip::frame;
use skytick_time::Tai;

use super::burst::{Burst, fill};
use super::constellation::Signal;
use super::{Fix, Receiver};

/// What both versions say of the time.
struct Time {
    of_week: [u8; 4],
    week: [u8; 2],
    /// Zero while it is not known.
    count: [u8; 2],
    has_count: bool,
    is_set: bool,
    /// In GPS time, as the receivers come from the factory.
    hour: u8,
    minute: u8,
    second: u8,
    sawtooth_ns: [u8; 4],
}

impl Time {
    fn of(burst: &Burst<'_>) -> Self {
        let gps = burst.moment.gps;
        let of_week_s = gps.time_of_week().round_secs();
        let is_set = burst.receiver.fix != Fix::NoTime;
        let has_count = is_set && burst.receiver.faults.stale_leap_count_s.is_none();
        let sawtooth = burst.receiver.sawtooth(Tai::from_secs(burst.time.secs()));
        Self {
            of_week: (of_week_s as u32).to_be_bytes(),
            week: (gps.week() as u16).to_be_bytes(),
            count: (if has_count { burst.moment.gps_minus_utc_s as i16 } else { 0 }).to_be_bytes(),
            has_count,
            is_set,
            hour: (of_week_s / 3600 % 24) as u8,
            minute: (of_week_s / 60 % 60) as u8,
            second: (of_week_s % 60) as u8,
            sawtooth_ns: (sawtooth.nanos() as f32).to_be_bytes(),
        }
    }
}

pub fn write_classic(burst: &Burst<'_>, out: &mut Vec<u8>) {
    const AUTO_HOLDOVER: u8 = 2;
    const MANUAL_HOLDOVER: u8 = 3;
    const NO_USABLE_SATELLITES: u8 = 8;
    let time = Time::of(burst);
    let date = burst.moment.utc.date;
    let flags = u8::from(!time.is_set) << 2 | u8::from(!time.has_count) << 3;
    let calendar = [flags, time.second, time.minute, time.hour, date.day() as u8, date.month() as u8];
    let year = (date.year() as u16).to_be_bytes();
    out.extend(frame(
        &[&[0x8F, 0xAB][..], &time.of_week, &time.week, &time.count, &calendar, &year].concat(),
    ));

    // This fault stands for a GPSDO that holds over, though it still tracks satellites.
    let faults = &burst.receiver.faults;
    let (disciplining, decoding) = match burst.receiver.fix {
        Fix::Good if faults.is_in_manual_holdover => (MANUAL_HOLDOVER, 0),
        Fix::Good => (0, 0),
        Fix::LostButRmcValid => (AUTO_HOLDOVER, 0),
        Fix::Lost | Fix::NoTime => (AUTO_HOLDOVER, NO_USABLE_SATELLITES),
    };
    let minor_alarms = u8::from(faults.antenna_open) << 1
        | u8::from(faults.is_in_manual_holdover) << 4
        | u8::from(burst.moment.leap_step_s != 0) << 7;
    let place = burst.moment.position;
    out.extend(frame(&fill(
        69,
        &[
            (0, &[0x8F, 0xAC, 7, disciplining, 100]),
            (12, &[minor_alarms, decoding, 0, faults.is_pulse_unlocked.into()]),
            (37, &place.latitude_deg.to_radians().to_be_bytes()),
            (45, &place.longitude_deg.to_radians().to_be_bytes()),
            (53, &place.height_m.to_be_bytes()),
            (61, &time.sawtooth_ns),
        ],
    )));
    if burst.receiver.is_sky_requested {
        let numbers: Vec<u8> = burst.signals.iter().map(|signal| signal.number).collect();
        out.extend(frame(&[fill(18, &[(0, &[0x6D, (numbers.len() as u8) << 4])]), numbers].concat()));
        out.extend(burst.signals.iter().flat_map(|signal| tracking_status(signal, faults.gives_amu)));
    }
}

fn tracking_status(signal: &Signal, is_in_amu: bool) -> Vec<u8> {
    let dbhz = f32::from(signal.strength_dbhz());
    // Trimble gives 5 AMU for 41 dB-Hz, and the unit is one of amplitude.
    let level = if is_in_amu { 5.0 * libm::exp10f((dbhz - 41.0) / 20.0) } else { dbhz };
    frame(&fill(
        25,
        &[
            (0, &[0x5C, signal.number]),
            (5, &level.to_be_bytes()),
            (13, &(signal.look.elevation as f32).to_be_bytes()),
            (17, &(signal.look.azimuth as f32).to_be_bytes()),
        ],
    ))
}

/// A response of `length` bytes in all, with these bytes at these offsets.
fn v1_frame(id: [u8; 2], length: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut packet = fill(length - 1, fields);
    packet[..5].copy_from_slice(&[id[0], id[1], 0, length as u8 - 4, 2]);
    packet.push(packet.iter().fold(0, |sum, byte| sum ^ byte));
    frame(&packet)
}

pub fn write_v1(burst: &Burst<'_>, out: &mut Vec<u8>) {
    const NO_SATELLITES: u8 = 3;
    const TIME_FIX: u8 = 255;
    let time = Time::of(burst);
    let has_fix = burst.moment.has_fix;
    let flags = u8::from(time.has_count) | u8::from(time.is_set) << 1;
    out.extend(v1_frame(
        [0xA1, 0x00],
        36,
        &[
            (5, &time.of_week),
            (9, &time.week),
            (11, &[time.hour, time.minute, time.second]),
            (20, &[flags]),
            (21, &time.count),
            (23, &time.sawtooth_ns),
        ],
    ));
    let place = burst.moment.position;
    let coordinates = [place.latitude_deg, place.longitude_deg, place.height_m].map(f64::to_be_bytes);
    out.extend(v1_frame([0xA1, 0x11], 56, &[(7, coordinates.as_flattened())]));
    let faults = &burst.receiver.faults;
    let leap = match burst.moment.leap_step_s {
        0 => 0,
        1 => 0x204,
        _ => 0x404,
    };
    let minor = u32::from(faults.antenna_open) | leap;
    let major = u32::from(!has_fix)
        | u32::from(faults.is_pulse_unlocked) << 1
        | u32::from(faults.spoofing_flag) << 7
        | u32::from(faults.jamming_flag) << 8;
    out.extend(v1_frame([0xA3, 0x00], 22, &[(5, &minor.to_be_bytes()), (13, &major.to_be_bytes())]));
    out.extend(v1_frame([0xA3, 0x11], 33, &[(5, &[6, if has_fix { TIME_FIX } else { NO_SATELLITES }])]));
    for signal in burst.signals {
        let look = [
            signal.look.azimuth.to_degrees(),
            signal.look.elevation.to_degrees(),
            signal.strength_dbhz().into(),
        ];
        let look = look.map(|value| (value as f32).to_be_bytes());
        out.extend(v1_frame(
            [0xA2, 0x00],
            29,
            &[(6, &[1, signal.number]), (8, look.as_flattened()), (23, &[0x07])],
        ));
    }
}

impl Receiver {
    /// The I/O options and the UTC parameters are told at once, and the satellites' state with the next epoch.
    pub(super) fn answer_tsip_commands(&mut self, bytes: &[u8]) -> Vec<u8> {
        let is_asked = |request: &[u8]| {
            let request = frame(request);
            bytes.windows(request.len()).any(|window| window == request)
        };
        self.is_sky_requested |= is_asked(&[0x3C, 0x00]);
        let mut answers = Vec::new();
        if is_asked(&[0x35]) {
            answers.extend(frame(&[0x55, 0x12, 0x02, 0x00, u8::from(!self.faults.gives_amu) << 3]));
        }
        if let Some(last) = self.last.filter(|_| is_asked(&[0x38, 0x01, 0x05, 0x00])) {
            let [count, future] =
                [0, last.leap_step_s].map(|step_s| ((last.gps_minus_utc_s + step_s) as i16).to_be_bytes());
            answers.extend(frame(&fill(44, &[(0, &[0x58, 2, 5, 0, 39]), (30, &count), (42, &future)])));
        }
        answers
    }
}
