//! One receiver's solver: takes its navigation data and measurements, and gives a solution for each epoch.

use skytick_time::{GpsTime, LeapNews, Raw, Span};

use super::clock_monitor::ClockMonitor;
use super::least_squares::{Held, Problem, Range};
use super::monitor::IntegrityMonitor;
use super::smoothing::HatchFilter;
use super::store::Store;
use super::survey::Surveyor;
use super::{
    Claim, Ecef, IntegrityAlarm, MILLISECOND_M, Measurements, NavData, NoSolution, Observation,
    SPEED_OF_LIGHT_M_S, Solution, Survey, System, raim,
};

/// Satellites are 19,000 to 29,000 km away, and a receiver's bias can add or take tens of milliseconds.
const PSEUDORANGES_M: std::ops::Range<f64> = 1e6..1e8;
/// Good enough to find where a satellite was, to tens of metres.
const TYPICAL_RANGE_M: f64 = 23e6;

#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub systems: Vec<System>,
    pub elevation_mask_deg: f64,
    /// Carrier smoothing, where there is phase.
    pub smoothing: bool,
    /// How long to average the position before holding it. None never surveys.
    pub survey_length: Option<Span>,
    /// A saved survey or a configured position, which is held from the start. An impossible one is ignored.
    pub position: Option<Survey>,
    /// Keep every ephemeris, for files whose navigation data is read before their measurements.
    pub archive: bool,
}

/// As the daemon runs.
impl Default for Settings {
    fn default() -> Self {
        Self {
            systems: vec![System::Gps, System::Galileo],
            elevation_mask_deg: 15.0,
            smoothing: true,
            survey_length: Some(Span::HOUR),
            position: None,
            archive: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub solution: Result<Solution, NoSolution>,
    /// What the satellites have said since the last solution. Held back while there is an alarm.
    pub leap_news: Vec<LeapNews>,
}

pub struct Navigator {
    settings: Settings,
    store: Store,
    smoother: HatchFilter,
    surveyor: Surveyor,
    monitor: IntegrityMonitor,
    /// The last time that was solved, and when its measurements arrived.
    solved: Option<(Raw, GpsTime)>,
    rough_position: Option<Ecef>,
}

impl Navigator {
    pub fn new(settings: Settings) -> Self {
        Self {
            store: Store::new(settings.archive),
            smoother: HatchFilter::default(),
            surveyor: Surveyor::new(settings.survey_length, settings.position),
            monitor: IntegrityMonitor::default(),
            solved: None,
            rough_position: None,
            settings,
        }
    }

    pub fn add_navigation(&mut self, data: &NavData) {
        self.store.add(data);
    }

    /// Takes every epoch that the receiver reports, whether or not it sends measurements.
    pub fn add_claim(&mut self, claim: &Claim) {
        self.rough_position = claim.position.map(|position| position.to_ecef()).or(self.rough_position);
        self.monitor.add_claim(claim);
    }

    /// The solved time lies within 512 weeks of `reference`, which settles the rollover.
    pub fn solve(&mut self, arrived: Raw, measurements: &Measurements, reference: GpsTime) -> Outcome {
        let mut solution =
            self.date(arrived, measurements, reference).and_then(|tag| self.fit(tag, measurements));
        self.monitor.add_epoch(arrived, measurements, &solution);
        let mut leap_news = Vec::new();
        if let Ok(solution) = &mut solution {
            self.solved = Some((arrived, solution.time));
            solution.gps_minus_utc = self.store.utc.map(|utc| utc.system_minus_utc(solution.time));
            if std::mem::take(&mut self.store.utc_is_news) && self.alarm().is_none() {
                leap_news.extend(self.store.utc.iter().flat_map(|utc| utc.news(solution.time)));
            }
        }
        Outcome { solution, leap_news }
    }

    /// While there is one, the receiver's time is not to be used.
    pub fn alarm(&self) -> Option<IntegrityAlarm> {
        // Only a move that comes with no other finding may be an innocent one.
        self.monitor
            .alarm()
            .or(self.surveyor.moved_m().map(|distance_m| IntegrityAlarm::Moved { distance_m }))
    }

    /// For when another source or the operator has confirmed the time: clears the alarm and, if the antenna
    /// has moved, surveys again.
    pub fn resurvey(&mut self) {
        if self.surveyor.moved_m().is_some() {
            self.surveyor.restart();
        }
        self.monitor = IntegrityMonitor::default();
    }

    /// For when a jump of the clock bias has proved to be the receiver's own.
    pub fn dismiss_jump(&mut self) {
        self.monitor.clock = ClockMonitor::default();
    }

    /// For when the receiver has restarted or was reopened: its clock starts afresh, which is no jump.
    pub fn receiver_restarted(&mut self) {
        self.monitor.clock.restart();
    }

    /// The finished survey, to be saved and given back in [`Settings::position`].
    pub fn survey(&self) -> Option<Survey> {
        self.surveyor.survey()
    }

    /// From 0 to 1.
    pub fn survey_progress(&self) -> f64 {
        self.surveyor.progress()
    }

    /// The receiver's time tag, with its week.
    fn date(
        &self,
        arrived: Raw,
        measurements: &Measurements,
        reference: GpsTime,
    ) -> Result<GpsTime, NoSolution> {
        if !measurements
            .observations
            .iter()
            .any(|seen| self.settings.systems.contains(&seen.satellite.system))
        {
            return Err(NoSolution::NoRanges);
        }
        let in_week = GpsTime::from_week(0, measurements.time_of_week);
        let tag = match (measurements.week, self.solved) {
            (Some(week), _) => GpsTime::from_week(week, measurements.time_of_week),
            // A file's ephemerides are too many to poll at every epoch.
            (None, Some((_, last))) if self.settings.archive => {
                let tag = in_week.nearest_to(last, GpsTime::WEEK);
                if (tag - last).abs() < Span::HOUR { tag } else { self.store.date(in_week, last)? }
            }
            (None, solved) => {
                self.store.date(in_week, solved.map_or(reference, |(at, last)| last + (arrived - at)))?
            }
        };
        Ok(tag.nearest_to(reference, GpsTime::ROLLOVER))
    }

    fn fit(&mut self, tag: GpsTime, measurements: &Measurements) -> Result<Solution, NoSolution> {
        let ranges = self.ranges(tag, measurements)?;
        let mask_rad = self.settings.elevation_mask_deg.to_radians();
        let problem =
            Problem { tag, ranges: &ranges, ionosphere: self.store.ionosphere, mask_rad, held: None };
        // The position is solved even while one is held, as the check on it.
        let free = raim::solve(&problem);
        if let Ok(solution) = &free {
            self.surveyor.add(solution);
        }
        let Some(survey) = self.surveyor.to_hold() else { return free };
        let held = Some(Held { position: survey.position(), accuracy_m: survey.accuracy_m });
        match (raim::solve(&Problem { held, ..problem }), free) {
            // After a move too small for an alarm, it is the position that is at fault, not the satellites.
            (Ok(held), Ok(free)) if held.satellites_used() < free.satellites_used() => Ok(free),
            (Err(_), Ok(free)) => Ok(free),
            (held, _) => held,
        }
    }

    fn ranges(&mut self, tag: GpsTime, measurements: &Measurements) -> Result<Vec<Range>, NoSolution> {
        let mut ranges = Vec::<Range>::new();
        let whole =
            measurements.modulo_millisecond.then(|| self.whole_ranges(tag, measurements)).transpose()?;
        for mut observation in whole.unwrap_or_else(|| measurements.observations.clone()) {
            let satellite = observation.satellite;
            if !self.settings.systems.contains(&satellite.system)
                || !satellite.is_supported()
                || !PSEUDORANGES_M.contains(&observation.pseudorange_m)
                || ranges.iter().any(|range| range.observation.satellite == satellite)
            {
                continue;
            }
            if self.settings.smoothing {
                self.smoother.smooth(tag, &mut observation);
            }
            if let Some((ephemeris, accuracy_m)) = self.store.select(satellite, tag) {
                let emission = ephemeris.emission(tag, observation.pseudorange_m);
                // An ephemeris can hold any numbers, and one that is not finite would spoil every sum.
                if (emission.position.norm() + emission.clock_s).is_finite() {
                    ranges.push(Range { observation, emission, accuracy_m });
                }
            }
        }
        if ranges.is_empty() { Err(NoSolution::NoEphemeris) } else { Ok(ranges) }
    }

    /// Resolves the millisecond ambiguity of code phases. A position good to 50 km is enough for that.
    fn whole_ranges(
        &self,
        tag: GpsTime,
        measurements: &Measurements,
    ) -> Result<Vec<Observation>, NoSolution> {
        let rough = self.rough_position.or(self.survey().map(|survey| survey.position()));
        let rough = rough.ok_or(NoSolution::NoRoughPosition)?;
        let predictions = measurements.observations.iter().filter_map(|observation| {
            let emission = self.store.select(observation.satellite, tag)?.0.emission(tag, TYPICAL_RANGE_M);
            Some((*observation, emission.path_to(&rough).0 - emission.clock_s * SPEED_OF_LIGHT_M_S))
        });
        let predictions: Vec<_> = predictions.collect();
        // The bias is common to all, and wraps like an angle, so it is averaged as one.
        let radians_m = std::f64::consts::TAU / MILLISECOND_M;
        let angles = predictions
            .iter()
            .map(|(observation, predicted_m)| (observation.pseudorange_m - predicted_m) * radians_m);
        let sine = angles.clone().map(f64::sin).sum();
        let cosine = angles.map(f64::cos).sum();
        let bias_m = f64::atan2(sine, cosine) / radians_m;
        let whole = predictions.into_iter().map(|(observation, predicted_m)| {
            let milliseconds = ((predicted_m + bias_m - observation.pseudorange_m) / MILLISECOND_M).round();
            Observation {
                pseudorange_m: observation.pseudorange_m + milliseconds * MILLISECOND_M,
                ..observation
            }
        });
        Ok(whole.collect())
    }
}
