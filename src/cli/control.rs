//! The caller's end of the daemon's socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use skytick_daemon::control::SOCKET;
use skytick_source::group::lock_interface::Request;
use skytick_source::group::maintenance::caller::Heard;

use super::Failure;
use super::local::ConfigFile;

/// A socket takes a time limit of zero as none.
const SHORTEST_WAIT: Duration = Duration::from_micros(1);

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
    #[error("cannot lock {}: {cause}", path.display())]
    NoClaim { path: PathBuf, cause: io::Error },
    #[error("the daemon has stopped")]
    Stopped,
    #[error("the time is up")]
    TimedOut,
}

pub struct Connection {
    stream: BufReader<UnixStream>,
    /// As much of the next answer as has come.
    line: Vec<u8>,
}

impl Connection {
    pub fn open(folder: &Path, request: &Request) -> Result<Self, ControlError> {
        let path = folder.join(SOCKET);
        let stream = UnixStream::connect(&path).map_err(|cause| match cause.kind() {
            ErrorKind::PermissionDenied => ControlError::NotAllowed(path),
            _ => ControlError::NoDaemon { path, cause },
        })?;
        let mut connection = Self { stream: BufReader::new(stream), line: Vec::new() };
        connection.send(request);
        Ok(connection)
    }

    /// If the daemon has hung up, the next [`listen`](Self::listen) says so.
    pub fn send(&mut self, request: &Request) {
        let line = serde_json::to_string(request).unwrap_or_default() + "\n";
        let _ = self.stream.get_mut().write_all(line.as_bytes());
    }

    pub fn listen(&mut self, longest: Duration) -> Heard {
        let limited = self.stream.get_ref().set_read_timeout(Some(longest.max(SHORTEST_WAIT)));
        match limited.and_then(|()| self.stream.read_until(b'\n', &mut self.line)) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Heard::Nothing,
            _ => serde_json::from_slice(&std::mem::take(&mut self.line)).map_or(Heard::HangUp, Heard::Answer),
        }
    }
}
