//! `skytick query`: exchanges with any NTP server, through the daemon's own client.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use skytick_clock::Sample;
use skytick_config::network::{self, Upstream};
use skytick_config::{Config, HostPort, Setting};
use skytick_daemon::Log;
use skytick_daemon::net::{Client, check_files, load_keys};
use skytick_ntp::{LeapIndicator, Packet};
use skytick_os::clock::ClockPair;
use skytick_os::random::random_seed;
use skytick_os::raw_clock::raw_now;
use skytick_source::upstream::{Authentication, Event, Report, Upstreams};
use skytick_source::{Context, News};
use skytick_time::{LeapTable, Span, Timescale};
use tokio::runtime::Handle;

use super::Failure;
use super::output::print;

/// For a name with many addresses, all silent. A key exchange times out just before it, with a better reason.
const TIME_LIMIT: Span = Span::from_secs(11);

/// Servers limit a client that asks more often. It is the spacing of `iburst` in RFC 5905.
const SPACING: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// The server. With --nts the port is that of the key exchange, 4460 unless given
    #[arg(value_name = "HOST[:PORT]", value_parser = |text: &str| HostPort::parse(text.trim()))]
    server: HostPort,
    /// Authenticate the server with Network Time Security
    #[arg(long)]
    nts: bool,
    /// With --nts, trust the certificates in this PEM file instead of the system's
    #[arg(long, value_name = "FILE", requires = "nts")]
    roots: Option<PathBuf>,
    /// Authenticate the server with this symmetric key
    #[arg(long, value_name = "ID", requires = "key_file", conflicts_with = "nts")]
    key: Option<u32>,
    /// The file that holds the key
    #[arg(long, value_name = "FILE", requires = "key")]
    key_file: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Ask this many times, 2 s apart, and print a line for each
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    count: Option<u32>,
}

#[derive(Serialize)]
struct Answer {
    server: String,
    address: Option<SocketAddr>,
    authentication: Authentication,
    stratum: u8,
    reference_id: String,
    leap: &'static str,
    utc: String,
    /// The server's clock less this computer's.
    offset_s: f64,
    delay_s: f64,
    /// The true time less this computer's is within this of the offset.
    error_bound_s: f64,
    root_delay_s: f64,
    root_dispersion_s: f64,
    #[serde(skip)]
    sample: Sample,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let upstream = Upstream {
        nts: args.nts,
        roots: args.roots,
        key: args.key,
        pool: Some(false),
        ..Upstream::new(args.server)
    };
    let keys = args.key_file.map(|file| network::Keys { file });
    let config = Config { upstreams: vec![upstream], keys, ..Config::default() };
    check_files(&config).map_err(Failure::usage)?;

    let ask = || ask_and_wait(&config);
    match args.count {
        Some(count) => print_series(count, args.json, ask),
        None if args.json => ask()
            .and_then(|answer| print(&(serde_json::to_string_pretty(&answer).unwrap_or_default() + "\n"))),
        None => ask().and_then(|answer| print(&format!("{answer}\n"))),
    }
}

/// It fails only if no request is answered.
fn print_series(count: u32, is_json: bool, ask: impl Fn() -> Result<Answer, Failure>) -> Result<(), Failure> {
    let mut answered = 0;
    let mut best: Option<Answer> = None;
    for number in 0..count {
        if number > 0 {
            std::thread::sleep(SPACING);
        }
        let answer = match ask() {
            Err(Failure::Failed(reason)) => {
                Log::say(&reason);
                continue;
            }
            other => other?,
        };
        let line = if is_json { serde_json::to_string(&answer).unwrap_or_default() } else { answer.line() };
        print(&format!("{line}\n"))?;
        answered += 1;
        best = best.into_iter().chain([answer]).min_by(|a, b| a.error_bound_s.total_cmp(&b.error_bound_s));
    }
    match best {
        None => Err(Failure::Reported(1)),
        Some(_) if is_json => Ok(()),
        Some(best) => print(&format!(
            "\n{answered} of {count} requests were answered. The most exact answer:\n{best}\n"
        )),
    }
}

/// One exchange without authentication.
pub(super) fn sample(server: &HostPort) -> Result<Sample, Failure> {
    let upstream = Upstream { pool: Some(false), ..Upstream::new(server.clone()) };
    Ok(ask_and_wait(&Config { upstreams: vec![upstream], ..Config::default() })?.sample)
}

fn ask_and_wait(config: &Config) -> Result<Answer, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Failure::Failed(format!("cannot start: {error}")))?;
    let answer = runtime.block_on(ask(config));
    // A look-up that hangs is not waited for.
    runtime.shutdown_background();
    answer
}

async fn ask(config: &Config) -> Result<Answer, Failure> {
    let (sender, mut events) = tokio::sync::mpsc::unbounded_channel();
    let client =
        Client::new(&config.upstreams, None, &Handle::current(), move |event| drop(sender.send(event)))
            .map_err(Failure::usage)?;
    let keys = load_keys(config).map_err(Failure::usage)?;
    let mut upstreams =
        Upstreams::new(config.upstream_settings(), keys, random_seed().map_err(Failure::failed)?);
    let leaps = LeapTable::built_in();
    let start = ClockPair::now();
    let guess = leaps.unix_to_tai(start.system);
    let timescale = Timescale::acquiring(start.raw, guess, leaps.state_at(guess));
    let mut event = Event::Wake;
    loop {
        let mut news = Vec::new();
        let mut actions = Vec::new();
        upstreams.handle(
            raw_now(),
            event,
            Context { leaps: &leaps, timescale: &timescale },
            &mut news,
            &mut actions,
        );
        let report =
            upstreams.reports(raw_now()).pop().ok_or_else(|| Failure::failed("there is no server to ask"))?;
        if let (Some(News::Offer(_, offer)), Some(reply)) = (news.first(), report.reply) {
            return Ok(Answer::new(report, &reply, offer.sample, &leaps));
        } else if !upstreams.is_starting() || raw_now() - start.raw > TIME_LIMIT {
            return Err(Failure::Failed(format!(
                "no time from {}: {}",
                report.name,
                report.failure.unwrap_or_default()
            )));
        }
        actions.into_iter().for_each(|action| client.perform(action));
        let wait = upstreams.next_wake().map_or(Span::MAX, |wake| wake - raw_now()).min(Span::SECOND);
        event =
            tokio::time::timeout(wait.to_std(), events.recv()).await.ok().flatten().unwrap_or(Event::Wake);
    }
}

impl Answer {
    fn line(&self) -> String {
        let [offset, delay, bound] =
            [self.offset_s, self.delay_s, self.error_bound_s].map(Span::from_secs_f64);
        format!("{}  offset {offset:+}, delay {delay}, error bound {bound}", self.utc)
    }

    fn new(report: Report, reply: &Packet, sample: Sample, leaps: &LeapTable) -> Self {
        let now = ClockPair::exact();
        let system_then = now.system - (now.raw - sample.at);
        Self {
            server: report.name,
            address: report.status.address,
            authentication: report.status.authentication,
            stratum: reply.stratum,
            reference_id: reply.reference_name(),
            leap: match reply.leap {
                LeapIndicator::Insert => "insert",
                LeapIndicator::Delete => "delete",
                _ => "none",
            },
            utc: leaps.to_utc(sample.time).to_string(),
            offset_s: (leaps.to_unix(sample.time) - system_then).secs_f64(),
            delay_s: report.status.delay_s.unwrap_or_default(),
            error_bound_s: sample.error.secs_f64(),
            root_delay_s: reply.root_delay.span().secs_f64(),
            root_dispersion_s: reply.root_dispersion.span().secs_f64(),
            sample,
        }
    }
}

impl std::fmt::Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [offset, delay, bound] =
            [self.offset_s, self.delay_s, self.error_bound_s].map(Span::from_secs_f64);
        let comparison = match offset {
            _ if offset.abs() <= bound => "agrees with it, within the bound",
            _ if offset > Span::ZERO => "is behind",
            _ => "is ahead",
        };
        let address =
            self.address.map(|address| address.to_string()).filter(|address| *address != self.server);
        writeln!(
            f,
            "server          {}{}",
            self.server,
            address.map(|it| format!(" ({it})")).unwrap_or_default()
        )?;
        writeln!(f, "authentication  {}", self.authentication)?;
        writeln!(f, "stratum         {}, reference {}", self.stratum, self.reference_id)?;
        writeln!(f, "time            {}", self.utc)?;
        if self.leap != "none" {
            writeln!(f, "leap second     announced ({})", self.leap)?;
        }
        writeln!(f, "offset          {offset:+} (this computer's clock {comparison})")?;
        writeln!(f, "delay           {delay}")?;
        write!(f, "error bound     {bound}")
    }
}
