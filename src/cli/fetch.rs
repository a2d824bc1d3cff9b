//! Asks a running daemon over HTTP.

use std::io;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::body::Bytes;
use hyper::client::conn::http1;
use hyper::header::HOST;
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use skytick_config::{Expected, HostPort, Setting};
use skytick_engine::Status;
use skytick_observe::COMMAND_HEADER;
use tokio::net::TcpStream;
use tokio::time::timeout;

pub const DEFAULT_DAEMON: &str = "127.0.0.1:9123";
pub const STATUS_ROUTE: &str = "/api/v1/status";
const PORT: u16 = 9123;
const TIMEOUT: Duration = Duration::from_secs(5);
/// A hundred times the status of a daemon with every source that it can have.
const LONGEST_ANSWER: usize = 16 << 20;

type HttpError = Box<dyn std::error::Error + Send + Sync>;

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
    #[error(
        "{0} does not answer as this version of skytick would: {1}; restart it if it has just been upgraded"
    )]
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

/// The status code and the body.
async fn get(stream: TcpStream, daemon: &HostPort, path: &str) -> Result<(StatusCode, Bytes), HttpError> {
    let request = Request::get(path).header(HOST, daemon.to_string()).header(COMMAND_HEADER, "1");
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request.body(String::new())?).await?.into_parts();
    Ok((head.status, Limited::new(body, LONGEST_ANSWER).collect().await?.to_bytes()))
}

async fn ask(daemon: &HostPort, path: &str) -> Result<Bytes, FetchError> {
    let connection = TcpStream::connect((daemon.host.as_str(), daemon.port.unwrap_or(PORT))).await;
    let stream = connection.map_err(|error| FetchError::NoAnswer(daemon.clone(), error))?;
    match get(stream, daemon, path).await {
        Ok((StatusCode::OK, body)) => Ok(body),
        Ok((StatusCode::FORBIDDEN, _)) => Err(FetchError::Refused(daemon.clone())),
        Ok(_) => Err(FetchError::OtherProgram(daemon.clone())),
        Err(error) if error.downcast_ref().is_some_and(hyper::Error::is_parse) => {
            Err(FetchError::OtherProgram(daemon.clone()))
        }
        Err(error) => Err(FetchError::NoAnswer(daemon.clone(), io::Error::other(error))),
    }
}

/// The JSON at `path`.
pub fn fetch<T: DeserializeOwned>(daemon: &HostPort, path: &str) -> Result<T, FetchError> {
    let no_answer = |error: io::Error| FetchError::NoAnswer(daemon.clone(), error);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(no_answer)?;
    let answer = runtime.block_on(async { timeout(TIMEOUT, ask(daemon, path)).await });
    // A name look-up that has timed out must not be waited for.
    runtime.shutdown_background();
    let body = answer.map_err(|elapsed| no_answer(elapsed.into()))??;
    serde_json::from_slice(&body).map_err(|error| FetchError::OtherVersion(daemon.clone(), error))
}

pub fn fetch_status(daemon: &HostPort) -> Result<Status, FetchError> {
    fetch(daemon, STATUS_ROUTE)
}
