//! `skytick solve`: position and clock bias from the raw measurements in files.

use std::path::PathBuf;

use skytick_daemon::Log;
use skytick_gnss::{
    Claim, Ecef, Geodetic, IntegrityAlarm, Measurements, Navigator, NoSolution, Settings, Solution, Survey,
    System,
};
use skytick_protocol::{Report, rinex};
use skytick_time::{GpsTime, LeapTable, Raw, Span};

use super::Failure;
use super::dating::{assume_recent_past, parse_date, stated_time};
use super::input::Input;
use super::rereadable::Rereadable;
use super::table::{Table, decimal_cell};

const HEADER: [&str; 17] = [
    "gps_week",
    "tow_s",
    "x_m",
    "y_m",
    "z_m",
    "clock_bias_ns",
    "satellites",
    "mode",
    "gdop",
    "residual_rms_m",
    "position_sigma_m",
    "time_sigma_ns",
    "time_protection_ns",
    "galileo_offset_ns",
    "gps_minus_utc_s",
    "excluded",
    "verdict",
];
/// Damage beyond this many places in a file is only counted.
const MOST_WARNINGS: u64 = 5;

#[derive(clap::Args)]
pub struct Args {
    /// UBX, RTCM 3, or RINEX observation and navigation files, also as .crx, .gz or .Z; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A day near the recording, which settles week rollover [default: dates are taken as sent]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_date)]
    date: Option<GpsTime>,
    /// The constellations to use
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "gps,galileo", value_parser = parse_system)]
    systems: Vec<System>,
    /// Leave out satellites below this elevation
    #[arg(long, value_name = "DEGREES", default_value = "15", value_parser = parse_mask)]
    mask: f64,
    /// Smooth the ranges with the carrier, over 100 s
    #[arg(long)]
    smooth: bool,
    /// Average the position for this long, then hold it and solve for time alone
    #[arg(long, value_name = "SECONDS", conflicts_with = "position")]
    survey: Option<u32>,
    /// Hold this position (WGS 84 ECEF, in metres) and solve for time alone
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_position)]
    position: Option<Survey>,
}

fn parse_system(name: &str) -> Result<System, &'static str> {
    let known = [System::Gps, System::Galileo]
        .into_iter()
        .find(|system| name.trim().eq_ignore_ascii_case(system.name()));
    known.ok_or("the solver knows gps and galileo")
}

fn parse_mask(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|degrees| (0.0..90.0).contains(degrees)).ok_or("give degrees from 0 to under 90")
}

fn parse_position(text: &str) -> Result<Survey, &'static str> {
    let numbers: Result<Vec<f64>, _> = text.split(',').map(|number| number.trim().parse()).collect();
    let Ok(&[x, y, z]) = numbers.as_deref() else { return Err("give three numbers, separated by commas") };
    Some(Survey::at(Ecef::new(x, y, z)))
        .filter(Survey::is_plausible)
        .ok_or("this is not near the Earth's surface: give ECEF metres, not latitude and longitude")
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Navigation,
    Measurements,
}

/// Hands over a file's reports, and says what the file was.
fn read(
    mut input: Input,
    pass: Pass,
    mut each: impl FnMut(&Report) -> Result<(), Failure>,
) -> Result<String, Failure> {
    let name = input.name().to_owned();
    if !rinex::is_rinex(input.head()) {
        let counters = input.decode(|reports| reports.iter().try_for_each(&mut each))?;
        return Ok(format!("{name}: {}", input.describe(counters)));
    }
    let mut reader = rinex::Reader::new(pass == Pass::Measurements);
    let mut reports = Vec::new();
    let mut damaged = 0;
    input.lines(|number, line| {
        match reader.line(line, &mut reports) {
            Err(error @ rinex::Error::Unsupported(_)) => {
                return Err(Failure::Failed(format!("{name}:{number}: {error}")));
            }
            Err(error) => {
                damaged += 1;
                if damaged <= MOST_WARNINGS {
                    Log::say(&format!("{name}:{number}: {error}; skipping it"));
                }
            }
            Ok(()) => {}
        }
        reports.drain(..).try_for_each(|report| each(&report))
    })?;
    if damaged > MOST_WARNINGS {
        Log::say(&format!("{name}: skipped {damaged} damaged records in all"));
    }
    Ok(format!("{name}: RINEX"))
}

/// What the first pass learns beside the ephemerides.
#[derive(Default)]
struct Overview {
    has_navigation: bool,
    has_whole_ranges: bool,
    /// For formats that have no week, or no whole milliseconds.
    time: Option<GpsTime>,
    position: Option<Geodetic>,
}

impl Overview {
    fn add(&mut self, report: &Report, leaps: &LeapTable) {
        self.time = self.time.or_else(|| stated_time(report, leaps));
        match report {
            Report::Navigation(_) => self.has_navigation = true,
            Report::Measurements { measurements, .. } => {
                self.has_whole_ranges |=
                    !measurements.modulo_millisecond && !measurements.observations.is_empty();
            }
            Report::Epoch(epoch) if epoch.valid => self.position = self.position.or(epoch.position),
            _ => {}
        }
    }
}

/// The second pass.
struct Run {
    navigator: Navigator,
    date: Option<GpsTime>,
    overview: Overview,
    table: Table<{ HEADER.len() }>,
    /// A file has no arrival times, so the last solved time stands in.
    now: Raw,
    /// Each kind of failure, with its first instance and its count.
    failures: Vec<(NoSolution, u64)>,
}

impl Run {
    fn add(&mut self, report: &Report) -> Result<(), Failure> {
        match report {
            Report::Epoch(epoch) => {
                let claim =
                    Claim { arrived: self.now, time: None, position: epoch.position, spoofed: epoch.spoofed };
                self.navigator.add_claim(&claim);
            }
            Report::Measurements { measurements, .. }
                if !(measurements.modulo_millisecond && self.overview.has_whole_ranges) =>
            {
                return self.solve(measurements);
            }
            _ => {}
        }
        Ok(())
    }

    fn solve(&mut self, measurements: &Measurements) -> Result<(), Failure> {
        let as_sent = measurements.week.map(|week| GpsTime::from_week(week, measurements.time_of_week));
        let reference = self
            .date
            .or(as_sent)
            .unwrap_or_else(|| *self.overview.time.get_or_insert_with(assume_recent_past));
        match self.navigator.solve(self.now, measurements, reference).solution {
            Ok(solution) => {
                self.now = Raw::from_nanos(solution.time.nanos());
                self.table.add(row(&solution, self.navigator.alarm()))?;
            }
            Err(failure) => {
                let kind = std::mem::discriminant(&failure);
                match self.failures.iter_mut().find(|(first, _)| std::mem::discriminant(first) == kind) {
                    Some((_, count)) => *count += 1,
                    None => self.failures.push((failure, 1)),
                }
            }
        }
        Ok(())
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let files: Vec<Rereadable> =
        args.files.iter().map(|path| Rereadable::open(path)).collect::<Result<_, _>>()?;
    let mut navigator = Navigator::new(Settings {
        systems: args.systems,
        elevation_mask_deg: args.mask,
        smoothing: args.smooth,
        survey_length: args.survey.map(|seconds| Span::from_secs(seconds.into())),
        position: args.position,
        archive: true,
    });
    let mut overview = Overview::default();
    let mut seen = Vec::new();
    let leaps = LeapTable::built_in();
    for file in &files {
        seen.push(read(file.input()?, Pass::Navigation, |report| {
            overview.add(report, &leaps);
            if let Report::Navigation(data) = report {
                navigator.add_navigation(data);
            }
            Ok(())
        })?);
    }
    navigator.add_claim(&Claim { position: overview.position, ..Claim::default() });

    let mut run = Run {
        navigator,
        date: args.date,
        overview,
        table: Table::new(HEADER),
        now: Raw::default(),
        failures: Vec::new(),
    };
    for file in &files {
        read(file.input()?, Pass::Measurements, |report| run.add(report))?;
    }
    run.table.flush()?;

    run.failures.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    let reasons: String =
        run.failures.iter().map(|(failure, count)| format!("\n  {count}: {failure}")).collect();
    let unsolved: u64 = run.failures.iter().map(|(_, count)| count).sum();
    let seen = seen.join("\n  ");
    match (run.table.rows(), unsolved) {
        (0, 0) => Err(Failure::Failed(format!(
            "found no raw measurements (UBX RXM-RAWX, RXM-RAW or RXM-MEASX, RTCM MSM4 to MSM7, RINEX observations)\n  {seen}"
        ))),
        (0, _) if !run.overview.has_navigation => Err(Failure::Failed(format!(
            "found measurements but no ephemerides: add a RINEX navigation file, or record RXM-SFRBX or RTCM 1019 too\n  {seen}"
        ))),
        (0, _) => Err(Failure::Failed(format!("none of {unsolved} epochs has a solution{reasons}"))),
        (_, 0) => Ok(()),
        (solved, _) => {
            Log::say(&format!("{unsolved} of {} epochs have no solution{reasons}", solved + unsolved));
            Ok(())
        }
    }
}

fn row(solution: &Solution, verdict: Option<IntegrityAlarm>) -> [String; HEADER.len()] {
    let Solution { time, position, clock_bias_ns, dop, residual_rms_m, .. } = solution;
    let seconds = time.time_of_week().nanos() / 1_000_000_000;
    let excluded: Vec<String> =
        solution.satellites.iter().filter(|fit| fit.excluded).map(|fit| fit.satellite.to_string()).collect();
    let without_alarm = if solution.is_position_checked() { "" } else { "unchecked" };
    [
        time.week().to_string(),
        format!("{seconds}.{:09}", time.subsec().nanos()),
        format!("{:.4}", position.x),
        format!("{:.4}", position.y),
        format!("{:.4}", position.z),
        format!("{clock_bias_ns:.3}"),
        solution.satellites_used().to_string(),
        solution.mode.name().into(),
        format!("{:.2}", dop.geometric()),
        format!("{residual_rms_m:.2}"),
        format!("{:.2}", solution.position_sigma_m()),
        format!("{:.1}", solution.time_sigma_ns()),
        decimal_cell(solution.time_protection.map(Span::nanos_f64), 0),
        decimal_cell(solution.galileo_offset_ns, 3),
        decimal_cell(solution.gps_minus_utc.map(Span::secs_f64), 9),
        excluded.join(" "),
        verdict.map_or(without_alarm, IntegrityAlarm::name).into(),
    ]
}
