//! The simulated receiver's bytes through the real decoder and solver.

mod decoding;
mod flags;
mod solving;

use skytick_gnss::{Claim, IntegrityAlarm, Mode, Navigator, NoSolution, Settings, Solution, Survey};
use skytick_protocol::{Antenna, Decoder, Epoch, Interference, LeapCount, Report};
use skytick_time::{GpsTime, LeapNews, LeapTable, Raw, Span, Tai, UnixTime};

use super::frames::{Frame, Frames};
use super::*;

/// Noon on 15 June 2026.
const JUNE_2026: i64 = 1_781_524_800;
/// The midnight that followed the leap second of 2016.
const NEW_YEAR_2017: i64 = 1_483_228_800;
const WITH_RANGES: [Model; 3] = [Model::UbloxRaw, Model::UbloxMeasx, Model::Rtcm];

struct Bench {
    receiver: Receiver,
    decoder: Decoder,
    navigator: Navigator,
    leaps: LeapTable,
    now: Tai,
    reports: Vec<Report>,
    solution: Result<Solution, NoSolution>,
    news: Vec<LeapNews>,
    verdicts: usize,
}

impl Bench {
    fn at(model: Model, unix_s: i64) -> Self {
        let leaps = LeapTable::built_in();
        let mut receiver = Receiver::new(model, 7);
        receiver.warm_start = true;
        Self {
            receiver,
            decoder: Decoder::default(),
            navigator: Navigator::new(Settings { survey_length: Some(Span::MINUTE), ..Settings::default() }),
            now: leaps.unix_to_tai(UnixTime::from_secs(unix_s)),
            leaps,
            reports: Vec::new(),
            solution: Err(NoSolution::NoRanges),
            news: Vec::new(),
            verdicts: 0,
        }
    }

    fn after(model: Model, seconds: i64) -> Self {
        let mut bench = Self::at(model, JUNE_2026);
        bench.run(seconds);
        assert_eq!(bench.verdicts, 0);
        bench
    }

    fn run(&mut self, seconds: i64) {
        let end = self.now + Span::from_secs(seconds);
        self.reports.clear();
        while self.now < end {
            self.now = self.receiver.next_epoch(self.now);
            let mut reports = Vec::new();
            let bytes = self.receiver.output(self.now, &self.leaps);
            self.decoder.push(Raw::from_nanos(self.now.nanos()), &bytes, &mut reports);
            self.decoder.flush(&mut reports);
            reports.iter().for_each(|report| self.navigate(report));
            self.verdicts += usize::from(self.navigator.alarm().is_some());
            self.reports.extend(reports);
        }
        assert_eq!((self.decoder.counters().junk_bytes, self.decoder.counters().bad_checksums), (0, 0));
    }

    fn navigate(&mut self, report: &Report) {
        match report {
            Report::Navigation(data) => self.navigator.add_navigation(data),
            Report::Epoch(Epoch { arrived, gps, position, spoofed, .. }) => {
                self.navigator.add_claim(&Claim {
                    arrived: *arrived,
                    time: *gps,
                    position: *position,
                    spoofed: *spoofed,
                });
            }
            Report::Measurements { arrived, measurements } => {
                let years_off = GpsTime::from_tai(self.now) - Span::DAY * 2000;
                let outcome = self.navigator.solve(*arrived, measurements, years_off);
                self.solution = outcome.solution;
                self.news.extend(outcome.leap_news);
            }
            _ => {}
        }
    }

    fn epochs(&self) -> Vec<Epoch> {
        self.reports
            .iter()
            .filter_map(|report| if let Report::Epoch(epoch) = report { Some(*epoch) } else { None })
            .collect()
    }

    fn spoof(&mut self, spoofer: Spoofer) {
        self.receiver.faults.spoofer = Some(Spoofer { since: self.now, ..spoofer });
    }

    /// Asserts that the last epoch was solved to these errors.
    #[track_caller]
    fn solved_within(&self, metres: f64, nanos: i64) -> &Solution {
        let solution = self.solution.as_ref().unwrap();
        let moment = self.receiver.last.unwrap();
        let error_m = (solution.position - self.receiver.antenna.to_ecef()).norm();
        let error = solution.time - (GpsTime::from_tai(self.now) - moment.bias);
        assert!(error_m < metres && error.nanos().abs() < nanos, "{error_m} m, {error}");
        assert!(solution.time_protection.is_none_or(|level| error.abs() < level));
        solution
    }
}
