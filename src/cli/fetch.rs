//! Asks a running daemon over HTTP.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use serde::de::DeserializeOwned;
use skytick_config::{Expected, HostPort, Setting};
use skytick_engine::{ProblemCode, Status};
use skytick_observe::COMMAND_HEADER;

pub const DEFAULT_DAEMON: &str = "127.0.0.1:9123";
pub const STATUS_ROUTE: &str = "/api/v1/status";
const PORT: u16 = 9123;
const TIMEOUT: Duration = Duration::from_secs(5);
/// A hundred times the status of a daemon with every source that it can have.
const LONGEST_ANSWER: u64 = 16 << 20;

/// The argument of the commands that ask one daemon.
#[derive(clap::Args)]
pub struct DaemonAddress {
    /// The daemon's HTTP address
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_DAEMON, value_parser = parse_address)]
    pub http: HostPort,
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error("no answer from {0}: {1}; is skytick running there? --http names another address")]
    NoAnswer(HostPort, io::Error),
    #[error("{0} does not answer as this version of skytick would: {1}")]
    OtherVersion(HostPort, serde_json::Error),
    #[error("{0} refuses this address; add it, or its range, to `allow` under [http] there")]
    Refused(HostPort),
    #[error(
        "{0} answers, but not as skytick does; if another program has that port, \
         change `listen` under [http] and name the new address with --http"
    )]
    OtherProgram(HostPort),
}

/// Takes an address as it would be pasted from a browser, too.
pub fn parse_address(text: &str) -> Result<HostPort, Expected> {
    let address = HostPort::parse(text.trim_start_matches("http://").trim_end_matches('/'));
    address.map(|address| HostPort { port: address.port.or(Some(PORT)), ..address })
}

fn exchange(daemon: &HostPort, path: &str) -> io::Result<Vec<u8>> {
    let mut stream = Err(io::Error::other("the name has no address"));
    for address in (daemon.host.as_str(), daemon.port.unwrap_or(PORT)).to_socket_addrs()? {
        stream = stream.or_else(|_| TcpStream::connect_timeout(&address, TIMEOUT));
    }
    let mut stream = stream?;
    let mut answer = Vec::new();
    stream.set_read_timeout(Some(TIMEOUT))?;
    // Version 1.0 rules out a chunked answer from any proxy between.
    let request = format!("GET {path} HTTP/1.0\r\nHost: {daemon}\r\n{COMMAND_HEADER}: 1\r\n\r\n");
    stream.write_all(request.as_bytes())?;
    stream.take(LONGEST_ANSWER).read_to_end(&mut answer)?;
    Ok(answer)
}

/// The JSON at `path`.
pub fn fetch<T: DeserializeOwned>(daemon: &HostPort, path: &str) -> Result<T, FetchError> {
    let answer = exchange(daemon, path).map_err(|error| {
        let error =
            if error.kind() == io::ErrorKind::WouldBlock { io::ErrorKind::TimedOut.into() } else { error };
        FetchError::NoAnswer(daemon.clone(), error)
    })?;
    let answer = String::from_utf8_lossy(&answer);
    let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
    match head.split(' ').nth(1) {
        Some("200") => {
            serde_json::from_str(body).map_err(|error| FetchError::OtherVersion(daemon.clone(), error))
        }
        Some("403") => Err(FetchError::Refused(daemon.clone())),
        _ => Err(FetchError::OtherProgram(daemon.clone())),
    }
}

pub fn fetch_status(daemon: &HostPort) -> Result<Status, FetchError> {
    let json: serde_json::Value = fetch(daemon, STATUS_ROUTE)?;
    let has_health = json.get("health").is_some();
    let mut status: Status =
        serde_json::from_value(json).map_err(|error| FetchError::OtherVersion(daemon.clone(), error))?;
    // Version 0.1 gives neither a health nor codes.
    if !has_health {
        status.problem_codes.resize(status.problems.len(), ProblemCode::Unknown);
        for source in &mut status.sources {
            let is_listed = status.problems.contains(&format!("{}: {}", source.name, source.reason));
            source.problem_code = is_listed.then_some(ProblemCode::Unknown);
        }
        status.judge_health();
    }
    Ok(status)
}
