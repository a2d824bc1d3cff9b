//! The messages of a simulated Motorola Oncore, a UT+ or an M12, in UTC mode.

use chrono::Datelike;
use skytick_protocol::oncore::frame;
use skytick_time::{Span, Tai};

use super::burst::{Burst, fill};
use super::state::Moment;
use super::{Fix, Model, Receiver};

/// A message of `length` bytes in all. The offsets count from its first `@`.
fn message(id: &[u8; 2], length: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = fill(length - 3, fields);
    bytes[2..4].copy_from_slice(id);
    frame(&bytes[2..])
}

pub fn write(burst: &Burst<'_>, out: &mut Vec<u8>) {
    const AVAILABLE: u8 = 8;
    let moment = &burst.moment;
    let receiver = burst.receiver;
    let (hour, minute, second, _) = moment.clock_face();
    let date = moment.utc.date;
    let [century, year] = (date.year() as u16).to_be_bytes();
    let time = [date.month() as u8, date.day() as u8, century, year, hour as u8, minute as u8, second as u8];
    let place = [
        moment.position.latitude_deg * 3.6e6,
        moment.position.longitude_deg * 3.6e6,
        moment.position.height_m * 100.0,
    ];
    let place = place.map(|value| (value as i32).to_be_bytes());
    let channels = |count: usize, width: usize| -> Vec<u8> {
        let signals = burst.signals.iter().take(count);
        signals.flat_map(|it| fill(width, &[(0, &[it.number, AVAILABLE, it.strength_dbhz()])])).collect()
    };
    let sawtooth = [receiver.sawtooth(Tai::from_secs(burst.time.secs() + 1)).nanos() as u8];
    // Without satellites, a receiver that holds its position still says so.
    let is_holding = receiver.fix != Fix::NoTime;
    let is_open = u8::from(receiver.faults.antenna_open);
    let raim_alarm = [receiver.faults.is_pulse_unlocked.into()];
    if receiver.model == Model::OncoreUt {
        let status = if is_holding { 0x08 } else { 0x0B };
        let fields = [
            (4, &time[..]),
            (15, place.as_flattened()),
            (37, &[is_open << 7]),
            (40, &channels(8, 4)),
            (72, &[status]),
        ];
        out.extend(message(b"Ea", 76, &fields));
        out.extend(message(b"En", 69, &[(21, &raim_alarm), (25, &sawtooth)]));
    } else {
        let status = [if is_holding { 0x80 } else { 0x60 }, is_open << 2];
        let count = receiver.heard_leap_count_s(moment.gps_minus_utc_s);
        let utc = [0x80 | u8::from(count != 0) << 6 | count];
        let fields =
            [(4, &time[..]), (15, place.as_flattened()), (57, &channels(12, 6)), (129, &status), (141, &utc)];
        out.extend(message(b"Ha", 154, &fields));
        out.extend(message(b"Hn", 78, &[(6, &raim_alarm), (14, &sawtooth)]));
    }
}

impl Receiver {
    /// It is 0 until the satellites have sent it.
    fn heard_leap_count_s(&self, count_s: i32) -> u8 {
        if self.faults.stale_leap_count_s.is_none() && self.fix != Fix::NoTime { count_s as u8 } else { 0 }
    }

    /// Takes the commands that start it and that clear its pulse offset, and answers the queries.
    pub(super) fn answer_oncore_commands(&mut self, bytes: &[u8]) -> Vec<u8> {
        // It is still starting until its first epoch.
        let Some(last) = self.last else { return Vec::new() };
        let is_asked = |command: &[u8]| {
            let command = frame(command);
            bytes.windows(command.len()).any(|window| window == command)
        };
        let is_m12 = self.model == Model::OncoreM12;
        if is_asked(if is_m12 { b"Ha\x01" } else { b"Ea\x01" }) {
            self.faults.is_output_off = false;
        }
        if is_asked(b"Ay\0\0\0\0") {
            self.faults.pulse_offset = Span::ZERO;
        }
        let offset = message(b"Ay", 11, &[(4, &(self.faults.pulse_offset.nanos() as u32).to_be_bytes())]);
        let count = self.heard_leap_count_s(last.gps_minus_utc_s);
        // The UT+ has old firmware, without @@Gj. Only that model answers @@Bj here, so that each way is tested alone.
        let leap: (&[u8], _) = match is_m12 {
            true => (b"Gj", dated_leap(&last, count)),
            false => (b"Bj\0", frame(&[b'B', b'j', last.leap_step_s.rem_euclid(3) as u8])),
        };
        let exchanges: [(&[u8], Vec<u8>); 6] = [
            (b"Ay\xFF\xFF\xFF\xFF", offset.clone()),
            (b"Ay\0\0\0\0", offset),
            (b"Ab\xFF\xFF\xFF", frame(b"Ab\0\0\0")),
            (b"Aw\xFF", frame(b"Aw\x01")),
            (b"Bo\0", frame(&[b'B', b'o', count])),
            leap,
        ];
        exchanges.into_iter().filter(|(query, _)| is_asked(query)).flat_map(|(_, answer)| answer).collect()
    }
}

/// @@Gj, with the day after the leap.
fn dated_leap(moment: &Moment, count: u8) -> Vec<u8> {
    let days = (moment.utc.time_of_day + moment.leap_in + Span::HOUR).nanos() / Span::DAY.nanos();
    let date = moment.utc.date + chrono::TimeDelta::days(days);
    let future = (i32::from(count) + moment.leap_step_s) as u8;
    let year = (date.year() as u16).to_be_bytes();
    message(b"Gj", 21, &[(4, &[count, future]), (6, &year), (8, &[date.month() as u8, date.day() as u8])])
}
