//! The caller's end of the daemon's socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::Failure;
use super::local::ConfigFile;
use crate::daemon::control::{Request, SOCKET};
use crate::source::group::lock_interface::Answer;

/// The runtime directory of a daemon that is in a group.
pub fn runtime_directory(file: &ConfigFile) -> Result<PathBuf, Failure> {
    let config = file.load()?;
    if config.group.is_none() {
        let message =
            format!("{} has no [group] table, so this server is in no group", file.path().display());
        return Err(Failure::Usage(message));
    }
    Ok(config.state.runtime_directory)
}

#[derive(Debug, thiserror::Error)]
pub enum ControlError {
    #[error("only root and the service's user may open {}; try it with sudo", .0.display())]
    NotAllowed(PathBuf),
    #[error("no daemon answers at {}: {cause}; check that skytick runs with this configuration", path.display())]
    NoDaemon { path: PathBuf, cause: io::Error },
    #[error("the daemon has stopped")]
    Stopped,
    #[error("the time is up")]
    TimedOut,
}

pub struct Connection(BufReader<UnixStream>);

impl Connection {
    pub fn open(folder: &Path, request: &Request) -> Result<Self, ControlError> {
        let path = folder.join(SOCKET);
        let stream = UnixStream::connect(&path).map_err(|cause| match cause.kind() {
            ErrorKind::PermissionDenied => ControlError::NotAllowed(path),
            _ => ControlError::NoDaemon { path, cause },
        })?;
        let mut connection = Self(BufReader::new(stream));
        connection.send(request)?;
        Ok(connection)
    }

    pub fn send(&mut self, request: &Request) -> Result<(), ControlError> {
        let line = serde_json::to_string(request).unwrap_or_default() + "\n";
        self.0.get_mut().write_all(line.as_bytes()).map_err(|_| ControlError::Stopped)
    }

    pub fn next_answer(&mut self, deadline: Option<Instant>) -> Result<Answer, ControlError> {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        // That fails for a time of zero.
        self.0.get_ref().set_read_timeout(left).map_err(|_| ControlError::TimedOut)?;
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                Err(ControlError::TimedOut)
            }
            _ => serde_json::from_str(&line).map_err(|_| ControlError::Stopped),
        }
    }
}
