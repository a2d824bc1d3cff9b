//! `skytick maintain`

use std::ffi::OsString;
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitStatus};
use std::time::{Duration, Instant};

use super::Failure;
use super::control::{Connection, ControlError, runtime_directory};
use super::local::ConfigFile;
use crate::daemon::Log;
use crate::daemon::control::{RUNNING_FILE, Request};
use crate::source::group::lock_interface::{Answer, Obstacle};

/// The journal keeps this many characters of the command.
const LONGEST_QUOTE: usize = 200;
/// A daemon that stops while we wait is given this long to start again.
const RESTART_WAIT: Duration = Duration::from_secs(60);
const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// With `--force`, a daemon that does not answer holds the command up for no longer than this.
const FORCE_WAIT: Duration = Duration::from_secs(5);
/// The shell's exit statuses.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;
const SIGNAL_BASE: i32 = 128;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// Give up after this many seconds without the lock [default: wait for ever]
    #[arg(long, value_name = "S", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Run the command at once, without the lock. The journal records that
    #[arg(long)]
    force: bool,
    /// The command and its arguments, after --
    #[arg(required = true, last = true)]
    command: Vec<OsString>,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("give a number of seconds, such as 600")
}

pub fn run(args: Args) -> Result<(), Failure> {
    let folder = runtime_directory(&args.file)?;
    let words: Vec<_> = args.command.iter().map(|word| word.to_string_lossy()).collect();
    let command = words.join(" ").replace(char::is_control, " ").chars().take(LONGEST_QUOTE).collect();
    let request = Request::Maintain { command, force: args.force };
    let limit = if args.force { Some(FORCE_WAIT) } else { args.timeout };
    let mut obstacles = Vec::new();
    let mut connection = match acquire(&folder, &request, limit, &mut obstacles) {
        Ok(connection) => Some(connection),
        Err(error) if args.force => {
            Log::say(&format!("going ahead, but the journal will not show it: {error}"));
            None
        }
        Err(error) => {
            let waited =
                if obstacles.is_empty() { String::new() } else { format!("; {}", describe(&obstacles)) };
            return Err(Failure::Failed(format!(
                "the command was not run, as there is no lock: {error}{waited}"
            )));
        }
    };
    // A daemon that starts while this is locked keeps the other members waiting.
    let running_file = File::open(folder.join(RUNNING_FILE));
    if let Ok(file) = &running_file {
        let _ = file.lock_shared();
    }
    let status = run_command(&args.command)?;
    if !status.success() {
        return Err(Failure::Reported(
            status.code().or(status.signal().map(|it| SIGNAL_BASE + it)).unwrap_or(1) as u8,
        ));
    }
    if let Some(connection) = &mut connection {
        // The command may well have stopped the daemon.
        let _ = connection.send(&Request::Succeeded);
    }
    Ok(())
}

/// The lock is held until the connection is dropped. `obstacles` gets the latest reasons for the wait.
fn acquire(
    folder: &Path,
    request: &Request,
    limit: Option<Duration>,
    obstacles: &mut Vec<Obstacle>,
) -> Result<Connection, ControlError> {
    let deadline = limit.and_then(|limit| Instant::now().checked_add(limit));
    let mut connection = Connection::open(folder, request)?;
    loop {
        match connection.next_answer(deadline) {
            Ok(Answer::Granted) => return Ok(connection),
            Ok(Answer::Waiting(latest)) => {
                Log::say(&format!("waiting: {}", describe(&latest)));
                *obstacles = latest;
            }
            Ok(Answer::View(_)) => {}
            Err(ControlError::Stopped) => connection = reconnect(folder, request, deadline)?,
            Err(error) => return Err(error),
        }
    }
}

fn reconnect(
    folder: &Path,
    request: &Request,
    deadline: Option<Instant>,
) -> Result<Connection, ControlError> {
    let give_up = deadline.into_iter().fold(Instant::now() + RESTART_WAIT, Instant::min);
    loop {
        std::thread::sleep(RETRY_INTERVAL);
        match Connection::open(folder, request) {
            Err(_) if Instant::now() < give_up => {}
            outcome => return outcome,
        }
    }
}

fn describe(obstacles: &[Obstacle]) -> String {
    let each: Vec<String> = obstacles.iter().map(|it| format!("{} {}", it.member, it.reason)).collect();
    each.join("; ")
}

fn run_command(words: &[OsString]) -> Result<ExitStatus, Failure> {
    let [program, arguments @ ..] = words else { return Err(Failure::usage("give a command after --")) };
    Command::new(program).args(arguments).status().map_err(|error| {
        Log::say(&format!("cannot run {}: {error}", program.display()));
        Failure::Reported(if error.kind() == ErrorKind::NotFound { NOT_FOUND } else { CANNOT_RUN })
    })
}
