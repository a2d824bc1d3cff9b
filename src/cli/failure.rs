//! How a command ends when it could not do its job.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use skytick_daemon::Log;
use skytick_text::printable_lines;

/// The message says what was seen, where, and what to do.
#[derive(Debug)]
pub enum Failure {
    /// Exit status 1.
    Failed(String),
    /// Exit status 2: a wrong call or configuration.
    Usage(String),
    /// This exit status. The command has printed why.
    Reported(u8),
    /// Whoever read standard output has seen enough, as `head` does. That is no fault.
    OutputClosed,
}

impl Failure {
    pub fn failed(error: impl Display) -> Self {
        Self::Failed(error.to_string())
    }

    pub fn usage(error: impl Display) -> Self {
        Self::Usage(error.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (status, message) = match self {
            Self::Failed(message) => (1, message),
            Self::Usage(message) => (2, message),
            Self::Reported(status) => return ExitCode::from(status),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        Log::say(&message);
        ExitCode::from(status)
    }

    /// The message quotes an argument, which may be any file's name.
    pub fn report_wrong_call(mistake: &clap::Error) -> ExitCode {
        let _ = io::stderr().write_all(printable_lines(&mistake.to_string()).as_bytes());
        ExitCode::from(2)
    }

    /// For errors in writing to standard output.
    pub fn output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Failed(format!("cannot write to standard output: {error}")),
        }
    }
}
