//! `skytick decode`: the time of each fix in a receiver's output.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use skytick_protocol::{Diagnosis, Epoch, LeapCount, NoTime, Report};
use skytick_time::{GpsTime, LeapNews, LeapTable, Raw, UtcLabel};

use super::Failure;
use super::dating::parse_date;
use super::input::Input;

const HEADER: &str = "utc,satellites,latitude_deg,longitude_deg,height_m,gps_minus_utc_s,leap_count";

#[derive(clap::Args)]
pub struct Args {
    /// A receiver's output (NMEA, UBX, TSIP or Oncore) or a recording, plain or compressed; `-` is standard input
    file: PathBuf,
    /// A day near the recording, which settles week rollover [default: dates are taken as sent]
    #[arg(long, value_name = "YYYY-MM-DD", value_parser = parse_date)]
    date: Option<GpsTime>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut input = Input::open(&args.file, true)?;
    let mut out = BufWriter::new(io::stdout().lock());
    let mut leaps = LeapTable::built_in();
    let mut diagnosis = Diagnosis::default();
    let mut has_rows = false;
    // A file has no arrival times, so all of it counts as having come at one instant.
    let now = Raw::default();
    let counters = input.decode(|reports| {
        for report in reports.iter() {
            diagnosis.note_report(now, report);
            let Report::Epoch(epoch) = report else { continue };
            let epoch = args.date.map_or(*epoch, |date| epoch.nearest_to(date));
            let utc = label(&epoch, &mut leaps);
            let (true, Some(utc)) = (epoch.valid, utc) else { continue };
            if !has_rows {
                writeln!(out, "{HEADER}").map_err(Failure::output)?;
            }
            has_rows = true;
            write_row(&mut out, utc, &epoch).map_err(Failure::output)?;
        }
        out.flush().map_err(Failure::output)
    })?;
    if has_rows {
        return Ok(());
    }
    diagnosis.note_counters(now, counters);
    let why = match diagnosis.cause(now).filter(|_| input.foreign_packing().is_none()) {
        Some(cause @ NoTime::OnlyOtherMessages) => {
            format!("; {cause} (for raw measurements, use `skytick solve`)")
        }
        Some(cause) => format!("; {cause}"),
        None => String::new(),
    };
    Err(Failure::Failed(format!(
        "{} has no valid, dated fix: {}{why}",
        input.name(),
        input.describe(counters)
    )))
}

/// GPS time with our own leap table where the receiver sends it, as its own count may be the firmware's default.
fn label(epoch: &Epoch, leaps: &mut LeapTable) -> Option<UtcLabel> {
    let Some(gps) = epoch.gps else { return epoch.utc };
    if let (LeapCount::Confirmed, Some(count)) = (epoch.leap_count, epoch.gps_minus_utc_s) {
        leaps.learn(gps.to_tai(), LeapNews::Count { tai_minus_utc_s: count + GpsTime::BEHIND_TAI_S });
    }
    let ours = leaps.to_utc(gps.to_tai());
    let is_ours_sure = epoch.leap_count != LeapCount::Confirmed && ours.to_unix() < leaps.expires();
    Some(if is_ours_sure { ours } else { epoch.utc.unwrap_or(ours) })
}

fn write_row(out: &mut impl Write, utc: UtcLabel, epoch: &Epoch) -> io::Result<()> {
    let blank_or = |value: Option<i32>| value.map(|value| value.to_string()).unwrap_or_default();
    let position = epoch.position.map_or(",,".into(), |at| {
        format!("{:.7},{:.7},{:.2}", at.latitude_deg, at.longitude_deg, at.height_m)
    });
    let leap_count = match epoch.leap_count {
        LeapCount::Unstated => "",
        LeapCount::Confirmed => "confirmed",
        LeapCount::Unconfirmed => "unconfirmed",
    };
    let satellites = blank_or(epoch.satellites_used.map(i32::from));
    let count = blank_or(epoch.gps_minus_utc_s);
    writeln!(out, "{utc},{satellites},{position},{count},{leap_count}")
}
