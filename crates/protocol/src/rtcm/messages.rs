//! The RTCM 3 messages that are read: MSM4 to MSM7 of GPS and Galileo, and their ephemerides, 1019 and 1046.

use std::collections::BTreeMap;

use skytick_gnss::bits::Bits;
use skytick_gnss::broadcast::GALILEO_FIRST_WEEK;
use skytick_gnss::parameters::Parameter::*;
use skytick_gnss::parameters::{Layout, Parameters};
use skytick_gnss::{Ephemeris, MILLISECOND_M, Measurements, NavData, Observation, Satellite, System};
use skytick_time::{GpsTime, Raw, Span};

use crate::Report;

/// Message 1019, after the satellite's number.
#[rustfmt::skip]
pub const GPS_EPHEMERIS: Layout = &[
    (Week, 10), (Accuracy, 4), (Spare, 2), (IDot, 14), (Issue, 8), (Toc, 16), (Af2, 8), (Af1, 16), (Af0, 22),
    (Spare, 10), (Crs, 16), (DeltaN, 16), (M0, 32), (Cuc, 16), (Eccentricity, 32), (Cus, 16), (SqrtA, 32), (Toe, 16),
    (Cic, 16), (Omega0, 32), (Cis, 16), (I0, 32), (Crc, 16), (Perigee, 32), (OmegaDot, 24), (GroupDelay, 8),
    (Health, 6), (Spare, 2),
];

/// Message 1046 (I/NAV), likewise.
#[rustfmt::skip]
const GALILEO_EPHEMERIS: Layout = &[
    (Week, 12), (Issue, 10), (Accuracy, 8), (IDot, 14), (Toc, 14), (Af2, 6), (Af1, 21), (Af0, 31),
    (Crs, 16), (DeltaN, 16), (M0, 32), (Cuc, 16), (Eccentricity, 32), (Cus, 16), (SqrtA, 32), (Toe, 14),
    (Cic, 16), (Omega0, 32), (Cis, 16), (I0, 32), (Crc, 16), (Perigee, 32), (OmegaDot, 24),
    (Spare, 10), (GroupDelay, 10), (Spare, 3), (Health, 2), (Validity, 1),
];

/// Joins the messages of an epoch, one or more for each constellation.
#[derive(Default)]
pub struct Reader {
    open: Option<(Raw, Measurements)>,
    closed: Option<Span>,
    /// More of an epoch has come after its "last" message, as when two streams are merged.
    ends_early: bool,
    /// A fall is a slip.
    lock_times: BTreeMap<LockIndicator, u64>,
}

/// Each signal has its own lock time, and MSM6 and MSM7 count it on another scale than MSM4 and MSM5.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LockIndicator {
    satellite: Satellite,
    signal: u8,
    is_extended: bool,
}

impl Reader {
    pub fn read(&mut self, arrived: Raw, payload: &[u8], out: &mut Vec<Report>) -> Option<()> {
        let mut bits = Bits::at(payload, 0);
        let number = bits.unsigned(12);
        match number {
            1019 => out.push(ephemeris(System::Gps, GPS_EPHEMERIS, &mut bits)?),
            1046 => out.push(ephemeris(System::Galileo, GALILEO_EPHEMERIS, &mut bits)?),
            1071..=1137 if matches!(number % 10, 1..=7) => {
                let time_of_week = Span::from_millis(bits.skip(12).unsigned(30) as i64);
                let is_last = bits.unsigned(1) == 0;
                let system = [(107, System::Gps), (109, System::Galileo)]
                    .into_iter()
                    .find(|(tens, _)| *tens == number / 10);
                let has_full_ranges = number % 10 >= 4;
                if let Some((_, system)) = system
                    && has_full_ranges
                    && time_of_week < GpsTime::WEEK
                {
                    let observations = self.observations(system, number % 10, bits.skip(18))?;
                    self.join(arrived, time_of_week, observations, out);
                }
                if is_last && !self.ends_early {
                    self.close(out);
                }
            }
            _ => {}
        }
        Some(())
    }

    pub fn close(&mut self, out: &mut Vec<Report>) {
        if let Some((arrived, measurements)) = self.open.take() {
            self.closed = Some(measurements.time_of_week);
            out.push(Report::Measurements { arrived, measurements });
        }
    }

    fn join(
        &mut self,
        arrived: Raw,
        time_of_week: Span,
        observations: Vec<Observation>,
        out: &mut Vec<Report>,
    ) {
        if self.closed == Some(time_of_week) {
            self.ends_early = true;
            return;
        }
        if self.open.as_ref().is_some_and(|(_, open)| open.time_of_week != time_of_week) {
            self.close(out);
        }
        let (_, open) =
            self.open.get_or_insert((arrived, Measurements { time_of_week, ..Measurements::default() }));
        for observation in observations {
            if open.observations.iter().all(|other| other.satellite != observation.satellite) {
                open.observations.push(observation);
            }
        }
    }

    /// Reads from the satellite mask on. Each field is an array, over satellites and then over cells.
    fn observations(&mut self, system: System, kind: u64, bits: &mut Bits<'_>) -> Option<Vec<Observation>> {
        const NO_RANGE: u64 = 255;
        let mut mask = |width: u8| -> Vec<u8> { (1..=width).filter(|_| bits.unsigned(1) == 1).collect() };
        let numbers = mask(64);
        let signals = mask(32);
        if numbers.len() * signals.len() > 64 {
            return None;
        }
        let pairs = (0..numbers.len()).flat_map(|index| signals.iter().map(move |&signal| (index, signal)));
        let cells: Vec<(usize, u8)> = pairs.filter(|_| bits.unsigned(1) == 1).collect();
        let mut array =
            |count: usize, width| -> Vec<u64> { (0..count).map(|_| bits.unsigned(width)).collect() };

        let has_rates = usize::from(kind % 2 == 1);
        let whole_ms = array(numbers.len(), 8);
        array(numbers.len() * has_rates, 4);
        let rough = array(numbers.len(), 10);
        array(numbers.len() * has_rates, 14);
        let is_extended = kind >= 6;
        let widths = if is_extended { [20, 24, 10, 1, 10] } else { [15, 22, 4, 1, 6] };
        let [code, carrier, lock, _, strength] = widths.map(|width| array(cells.len(), width));
        if bits.overran() {
            return None;
        }
        // At either resolution the fine code spans 1/1024 ms each way, and the fine carrier 1/256 ms.
        let fine_ms = |value: u64, width: usize, span_ms: f64| {
            let value = value as i64;
            let half = 1_i64 << (width - 1);
            (value != half).then(|| ((value ^ half) - half) as f64 / half as f64 * span_ms)
        };
        // Signal 2 is L1 C/A or E1 C; 4 and 5 are E1 B and B+C.
        let wanted = |signal: u8| signal == 2 || system == System::Galileo && matches!(signal, 4 | 5);
        let observations = cells.iter().enumerate().filter_map(|(cell, &(index, signal))| {
            let satellite = Satellite { system, number: numbers[index] };
            if !wanted(signal) || !satellite.is_supported() || whole_ms[index] == NO_RANGE {
                return None;
            }
            let metres =
                |fine_ms| (whole_ms[index] as f64 + rough[index] as f64 / 1024.0 + fine_ms) * MILLISECOND_M;
            let indicator = LockIndicator { satellite, signal, is_extended };
            Some(Observation {
                satellite,
                pseudorange_m: metres(fine_ms(code[cell], widths[0], 1.0 / 1024.0)?),
                carrier_m: fine_ms(carrier[cell], widths[1], 1.0 / 256.0).map(metres),
                slipped: self.lock_times.insert(indicator, lock[cell]).is_none_or(|last| lock[cell] < last),
                strength_dbhz: (strength[cell] > 0)
                    .then(|| strength[cell] as f32 / f32::from(1_u8 << (widths[4] - 6))),
            })
        });
        Some(observations.collect())
    }
}

fn ephemeris(system: System, layout: Layout, bits: &mut Bits<'_>) -> Option<Report> {
    let satellite = Satellite { system, number: bits.unsigned(6) as u8 };
    let mut parameters = Parameters::default();
    parameters.read(system, layout, bits);
    let toe = Span::from_secs_f64(parameters[Toe]);
    // Senders give either the ephemeris's own week or the week in which they heard it. GPS sends an ephemeris
    // up to two hours before its time, and Galileo for three hours after.
    let (first_week, week_in_doubt) = match system {
        System::Galileo => (GALILEO_FIRST_WEEK, toe > GpsTime::WEEK - Span::HOUR * 3),
        _ => (0, toe < Span::HOUR * 2),
    };
    let near = GpsTime::from_week(parameters[Week] as i32 + first_week, toe);
    if bits.overran() {
        return None;
    }
    let mut ephemeris = Ephemeris::new(satellite, parameters, near)?;
    ephemeris.week_in_doubt = week_in_doubt;
    Some(Report::Navigation(NavData::Ephemeris(Box::new(ephemeris))))
}

#[cfg(test)]
mod tests {
    use skytick_gnss::bits::BitWriter;

    use super::*;

    /// Whether a message with one signal of one Galileo satellite is read as a cycle slip.
    fn slips(reader: &mut Reader, kind: u64, signal: u8, lock_time: i64) -> bool {
        let [code, carrier, lock, strength] = if kind == 6 { [20, 24, 10, 10] } else { [15, 22, 4, 6] };
        let mut bits = BitWriter::default();
        bits.put(64, 1 << 60).put(32, 1 << (32 - signal)).put(1, 1).put(8, 80).put(10, 0);
        bits.put(code, 0).put(carrier, 0).put(lock, lock_time).put(1, 0).put(strength, 40);
        let payload = bits.into_bytes();
        reader.observations(System::Galileo, kind, &mut Bits::at(&payload, 0)).unwrap()[0].slipped
    }

    #[test]
    fn a_lock_time_is_compared_only_with_that_of_the_same_signal_on_the_same_scale() {
        let mut reader = Reader::default();
        let streams = [(6, 2, 500), (4, 2, 12), (4, 4, 3)];
        for (kind, signal, lock_time) in streams {
            assert!(slips(&mut reader, kind, signal, lock_time), "a first sighting is a slip");
        }
        for (kind, signal, lock_time) in streams {
            assert!(!slips(&mut reader, kind, signal, lock_time));
        }
        assert!(slips(&mut reader, 4, 2, 11));
    }
}
