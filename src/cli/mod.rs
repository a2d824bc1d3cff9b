//! The command line: one file a command.

mod bundle;
mod calibrate;
mod check_config;
mod clients;
mod control;
mod dating;
mod decode;
mod demo;
mod doctor;
mod events;
mod failure;
mod fetch;
mod find_receiver;
mod group;
mod import;
mod input;
mod local;
mod maintain;
mod manuals;
mod now;
mod output;
mod query;
mod random_worlds;
mod record;
mod replay;
mod report;
mod rereadable;
mod run;
mod satellites;
mod setup;
mod simulate;
mod solve;
mod status;
mod table;
mod test_alert;
mod trace;
mod version;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use skytick_daemon::{LONGEST_FLUSH, Log};
use tracing_subscriber::fmt::writer::MakeWriterExt;

use failure::Failure;
use version::VERSION;

/// A GPS stratum-1 time server.
#[derive(Parser)]
#[command(name = "skytick", version = VERSION)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the time server; the only command that can steer the clock
    Run(run::Args),
    /// Run it on a simulated receiver, with no root and no hardware
    Demo(demo::Args),
    /// Prepare a Raspberry Pi for a GPS HAT
    Setup(setup::Args),
    /// Try the serial ports that the daemon leaves alone, and write the receiver's into the settings
    FindReceiver(find_receiver::Args),
    /// Find faults in the set-up, and print the fix for each
    Doctor(doctor::Args),
    /// Gather the settings, the status and recent records for a bug report, without secrets
    Bundle(bundle::Args),
    /// Measure how late the kernel stamps the PPS
    Calibrate(calibrate::Args),
    /// Show what a running daemon knows
    Status(status::Args),
    /// Show everyone who has asked for the time in the last day
    Clients(clients::Args),
    /// Show each satellite's elevation, signal and use
    Satellites(satellites::Args),
    /// Show the notable events of one daemon, or of several in causal order
    Events(events::Args),
    /// Say from the records whether the time was within a limit
    Report(report::Args),
    /// Send a trial to each [[alert]]
    TestAlert(test_alert::Args),
    /// Show one consistent view of the group's members and its lock
    Group(group::Args),
    /// Run a command, such as a reboot, while no other member of the group is down
    Maintain(maintain::Args),
    /// Measure this computer's clock against an NTP server
    Query(query::Args),
    /// Print the earliest and the latest that the time can be
    Now(now::Args),
    /// Validate a configuration, and print the settings in force
    CheckConfig(check_config::Args),
    /// Translate the settings of chrony, gpsd or ntpd, and print them
    Import(import::Args),
    /// Save a receiver's bytes and pulses with their arrival times
    Record(record::Args),
    /// Run the time server on a recording or a receiver log
    Replay(replay::Args),
    /// Print the time of each fix in a receiver's output, as CSV
    Decode(decode::Args),
    /// Solve for position and clock bias from raw measurements, as CSV
    Solve(solve::Args),
    /// Run the engine in a simulated world, and print its errors as CSV
    Simulate(simulate::Args),
    #[command(name = "__manuals", hide = true)]
    Manuals(manuals::Args),
}

/// Runs the `skytick` command line on this process's arguments.
pub fn main() -> ExitCode {
    let command = match Cli::try_parse() {
        Ok(cli) => cli.command,
        Err(mistake) if mistake.use_stderr() => return Failure::report_wrong_call(&mistake),
        Err(help) => help.exit(),
    };
    start_log();
    if matches!(command, Command::Run(_) | Command::Demo(_) | Command::Replay(_)) {
        Log::hold();
    }
    abort_on_panic();
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Setup(args) => setup::run(args),
        Command::FindReceiver(args) => find_receiver::run(args),
        Command::Doctor(args) => doctor::run(args),
        Command::Bundle(args) => bundle::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Status(args) => status::run(args),
        Command::Clients(args) => clients::run(args),
        Command::Satellites(args) => satellites::run(args),
        Command::Events(args) => events::run(args),
        Command::Report(args) => report::run(args),
        Command::TestAlert(args) => test_alert::run(args),
        Command::Group(args) => group::run(args),
        Command::Maintain(args) => maintain::run(args),
        Command::Query(args) => query::run(args),
        Command::Now(args) => now::run(args),
        Command::CheckConfig(args) => check_config::run(args),
        Command::Import(args) => import::run(args),
        Command::Record(args) => record::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Solve(args) => solve::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Manuals(args) => manuals::run(args, Cli::command()),
    };
    let status = outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS);
    Log::finish();
    status
}

/// A daemon with a dead thread would look alive, so whatever the build's settings, a panic ends the process.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        // The report goes straight to standard error, which may be stalled.
        let _ = std::thread::Builder::new().spawn(|| {
            std::thread::sleep(2 * LONGEST_FLUSH);
            std::process::abort();
        });
        Log::finish();
        report(panic);
        std::process::abort();
    }));
}

fn start_log() {
    let log = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::DEBUG)
        .with_writer((|| Log).with_filter(Log::wants))
        .with_target(false)
        .log_internal_errors(false);
    // The journal stamps each line itself, and a person at a terminal needs no stamp.
    let is_stamped_elsewhere =
        std::env::var_os("JOURNAL_STREAM").is_some() || std::io::stderr().is_terminal();
    let _ = if is_stamped_elsewhere { log.without_time().try_init() } else { log.try_init() };
}
