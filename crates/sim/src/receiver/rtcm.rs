//! The simulated receiver's RTCM 3: MSM4 and 1019.

use skytick_gnss::bits::BitWriter;
use skytick_gnss::{MILLISECOND_M, System};
use skytick_protocol::rtcm::{GPS_EPHEMERIS, frame};
use skytick_time::Span;

use super::burst::Burst;
use super::constellation::{self, Signal};

type Field<'a> = &'a dyn Fn(&Signal) -> i64;

pub fn write(burst: &Burst<'_>, out: &mut Vec<u8>) {
    let tag = burst.moment.tag;
    let mut signals: Vec<&Signal> = burst.signals.iter().collect();
    signals.sort_by_key(|signal| signal.number);

    let mut bits = BitWriter::default();
    bits.put(12, 1074).put(12, 0).put(30, tag.time_of_week().nanos() / 1_000_000).put(19, 0);
    // The satellites, then signal 2 alone, then a cell for each satellite.
    bits.put(64, signals.iter().fold(0, |mask, signal| mask | 1 << (64 - signal.number)));
    bits.put(32, 1 << 30).put(signals.len(), -1);
    let rough = |signal: &Signal| (signal.pseudorange_m / MILLISECOND_M * 1024.0).round() as i64;
    let fine = |signal: &Signal, metres: f64, exponent| {
        ((metres / MILLISECOND_M - rough(signal) as f64 / 1024.0) * 2_f64.powi(exponent)).round() as i64
    };
    let arrays: [(usize, Field<'_>); 7] = [
        (8, &|signal| rough(signal) >> 10),
        (10, &rough),
        (15, &|signal| fine(signal, signal.pseudorange_m, 24)),
        (22, &|signal| fine(signal, signal.carrier_m, 29)),
        (4, &|_| 15),
        (1, &|_| 0),
        (6, &|signal| signal.strength_dbhz().into()),
    ];
    for (width, value) in arrays {
        for signal in &signals {
            bits.put(width, value(signal));
        }
    }
    out.extend(frame(&bits.into_bytes()));

    // One a second, so each comes round every 30 s.
    let is_due =
        |signal: &Signal| burst.passed(Span::SECOND) && tag.secs() % 30 == i64::from(signal.number % 30);
    for signal in signals.into_iter().filter(|signal| burst.sends_everything() || is_due(signal)) {
        let mut bits = BitWriter::default();
        bits.put(12, 1019).put(6, signal.number.into());
        constellation::parameters(signal.number, tag).write(System::Gps, GPS_EPHEMERIS, &mut bits);
        out.extend(frame(&bits.into_bytes()));
    }
}
