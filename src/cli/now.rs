//! `skytick now`

use std::time::SystemTime;

use skytick_bound::{self as bound, Clock};
use skytick_config::HostPort;
use skytick_daemon::Log;
use skytick_engine::Status;
use skytick_os::raw_clock::raw_now;
use skytick_time::{Span, UnixTime, UtcLabel};

use super::Failure;
use super::fetch::{DEFAULT_DAEMON, fetch_status, parse_address};
use super::local::ConfigFile;
use super::output::print;

/// The status gives the time as a float, which rounds it by less than this.
const ROUNDING: Span = Span::from_micros(1);
/// The most that this machine's raw clock may be slow while it times the question (RFC 5905's 500 ppm).
const RATE_TOLERANCE: f64 = 500e-6;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// Ask the daemon or the demo at this HTTP address; the interval is wider by the round trip
    #[arg(long, value_name = "ADDR", value_parser = parse_address, conflicts_with = "config")]
    http: Option<HostPort>,
    /// Print dates in UTC, not Unix seconds
    #[arg(long)]
    dates: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let ends = match &args.http {
        Some(daemon) => ask(daemon)?.1,
        None => read_here(&args.file)?,
    };
    let [earliest, latest] = ends.map(if args.dates { date } else { seconds });
    print(&format!("{earliest} {latest}\n"))
}

/// Where no daemon has published its time and no configuration was named, a demo will do.
fn read_here(file: &ConfigFile) -> Result<[UnixTime; 2], Failure> {
    let error = match Clock::open(file.load()?.state.runtime_directory).and_then(|mut clock| clock.now()) {
        Ok(interval) => return Ok([interval.earliest(), interval.latest()].map(unix_time)),
        Err(error) => error,
    };
    if !file.is_given()
        && matches!(error, bound::Error::Unreadable { .. } | bound::Error::EarlierBoot { .. })
        && let Ok(daemon) = parse_address(DEFAULT_DAEMON)
        && let Ok((status, ends)) = ask(&daemon)
        && status.mode == "demo"
    {
        Log::say("this is the time of the demo, whose receiver is simulated");
        return Ok(ends);
    }
    Err(Failure::failed(error))
}

fn ask(daemon: &HostPort) -> Result<(Status, [UnixTime; 2]), Failure> {
    let asked = raw_now();
    let status = fetch_status(daemon).map_err(Failure::failed)?;
    let round_trip = (raw_now() - asked).scaled(1.0 + RATE_TOLERANCE);
    let Some((time_s, bound_s)) = status.unix_time_s.zip(status.error_bound_s) else {
        return Err(Failure::Failed(format!("{daemon} has no bounded time; `skytick status` says why")));
    };
    let time = UnixTime::default() + Span::from_secs_f64(time_s);
    let bound = Span::from_secs_f64(bound_s) + ROUNDING;
    Ok((status, [time - bound, time + bound + round_trip]))
}

fn unix_time(time: SystemTime) -> UnixTime {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    UnixTime::from_nanos(since.as_nanos().try_into().unwrap_or(i64::MAX))
}

fn seconds(time: UnixTime) -> String {
    format!("{}.{:09}", time.secs(), time.subsec().nanos())
}

/// As in RFC 3339.
fn date(time: UnixTime) -> String {
    let label = UtcLabel::from_unix(time);
    let second = label.time_of_day.nanos() / Span::SECOND.nanos();
    format!(
        "{}T{:02}:{:02}:{:02}.{:09}Z",
        label.date,
        second / 3600,
        second / 60 % 60,
        second % 60,
        time.subsec().nanos()
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_keep_every_nanosecond() {
        let time = UnixTime::from_nanos(1_800_003_723_000_000_042);
        assert_eq!([seconds(time), date(time)], ["1800003723.000000042", "2027-01-15T09:02:03.000000042Z"]);
    }
}
