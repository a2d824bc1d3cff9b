//! `skytick maintain`. Its decisions are in [`caller`].

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::pin::pin;
use std::process::{Command, ExitStatus};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use skytick_daemon::Log;
use skytick_daemon::control::{CLAIM_FILE, Claim};
use skytick_os::child;
use skytick_os::raw_clock::{raw_now, suspended};
use skytick_source::group::lock_interface::{Obstacle, Request};
use skytick_source::group::maintenance::caller::{self, Ending, Heard, Host, NoLock};
use skytick_time::{Raw, Span};

use super::Failure;
use super::control::{Connection, ControlError, runtime_directory};
use super::local::ConfigFile;

/// The journal keeps this many characters of the command.
const LONGEST_QUOTE: usize = 200;
/// The shell's exit statuses.
const CANNOT_RUN: u8 = 126;
const NOT_FOUND: u8 = 127;
const SIGNAL_BASE: u8 = 128;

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
    let [program, arguments @ ..] = &args.command[..] else {
        return Err(Failure::usage("give a command after --"));
    };
    let mut command = Command::new(program);
    command.args(arguments);
    let words: Vec<_> = args.command.iter().map(|word| word.to_string_lossy()).collect();
    let quote = words.join(" ").replace(char::is_control, " ").chars().take(LONGEST_QUOTE).collect();
    let timeout = args.timeout.map(|timeout| Span::from_secs_f64(timeout.as_secs_f64()));
    let mut host = ThisMachine { folder, command, connection: None, claim: None, obstacles: Vec::new() };
    let outcome = if args.force {
        Ok(complete(caller::run_by_force(&mut host, quote)))
    } else {
        complete(caller::run_in_turn(&mut host, quote, timeout))
    };
    match outcome {
        Ok(Ending::Exited(0)) => Ok(()),
        Ok(Ending::Exited(status)) => Err(Failure::Reported(status)),
        Ok(Ending::Killed(signal)) => Err(Failure::Reported(SIGNAL_BASE + signal)),
        Err(cause) => {
            let waited = if host.obstacles.is_empty() {
                String::new()
            } else {
                format!("; {}", describe(&host.obstacles))
            };
            Err(Failure::Failed(format!("the command was not run, as there is no lock: {cause}{waited}")))
        }
    }
}

/// Each of [`ThisMachine`]'s calls blocks until it is done, so no runtime is needed.
fn complete<T>(steps: impl Future<Output = T>) -> T {
    let mut steps = pin!(steps);
    loop {
        if let Poll::Ready(outcome) = steps.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return outcome;
        }
    }
}

struct ThisMachine {
    /// The daemon's runtime directory.
    folder: PathBuf,
    command: Command,
    connection: Option<Connection>,
    claim: Option<Claim>,
    /// The latest reasons for the wait.
    obstacles: Vec<Obstacle>,
}

impl ThisMachine {
    fn spawn_and_wait(&mut self) -> io::Result<ExitStatus> {
        let mut process = child::spawn(&mut self.command)?;
        if let Some(claim) = &mut self.claim {
            // The claim stands without the name too.
            let _ = claim.name_process(process.id());
        }
        child::wait_passing_signals(&mut process)
    }
}

impl Host for ThisMachine {
    type Error = ControlError;

    fn now(&self) -> Raw {
        raw_now() + suspended()
    }

    async fn sleep(&mut self, span: Span) {
        std::thread::sleep(span.to_std());
    }

    async fn connect(&mut self, request: &Request) -> Result<(), ControlError> {
        self.connection = Some(Connection::open(&self.folder, request)?);
        Ok(())
    }

    async fn listen(&mut self, longest: Span) -> Heard {
        self.connection.as_mut().map_or(Heard::HangUp, |connection| connection.listen(longest.to_std()))
    }

    async fn hang_up(&mut self, last_word: Option<Request>) {
        if let (Some(mut connection), Some(request)) = (self.connection.take(), last_word) {
            connection.send(&request);
        }
    }

    async fn claim(&mut self) -> Result<(), ControlError> {
        let explain = |cause| ControlError::NoClaim { path: self.folder.join(CLAIM_FILE), cause };
        self.claim = Some(Claim::make(&self.folder).map_err(explain)?);
        Ok(())
    }

    async fn end_claim(&mut self) {
        if let Some(claim) = self.claim.take() {
            claim.end();
        }
    }

    async fn leave_claim(&mut self) {
        self.claim = None;
    }

    async fn run_command(&mut self) -> Ending {
        match self.spawn_and_wait() {
            Ok(status) => match status.signal() {
                Some(signal) => Ending::Killed(signal as u8),
                None => Ending::Exited(status.code().unwrap_or(1) as u8),
            },
            Err(error) => {
                Log::say(&format!("cannot run {}: {error}", self.command.get_program().display()));
                Ending::Exited(if error.kind() == ErrorKind::NotFound { NOT_FOUND } else { CANNOT_RUN })
            }
        }
    }

    fn report_wait(&mut self, obstacles: &[Obstacle]) {
        if obstacles != self.obstacles {
            Log::say(&format!("waiting: {}", describe(obstacles)));
            self.obstacles = obstacles.into();
        }
    }

    fn report_unheard(&mut self, cause: NoLock<ControlError>) {
        Log::say(&format!("going ahead, but the journal and the other members may not learn of it: {cause}"));
    }
}

fn describe(obstacles: &[Obstacle]) -> String {
    let each: Vec<String> = obstacles.iter().map(|it| format!("{} {}", it.member, it.reason)).collect();
    each.join("; ")
}
