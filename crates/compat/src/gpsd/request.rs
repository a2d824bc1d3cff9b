//! Finds the commands in a client's bytes. They come with or without a semicolon or a line end.

use serde::Deserialize;

/// The protocol allows 80 characters. Clients that name a device send more.
pub const LONGEST_REQUEST: usize = 512;

#[derive(Clone, Debug, PartialEq)]
pub enum Request {
    Version,
    Devices,
    Device,
    Poll,
    /// Without an argument, it only asks what is being watched.
    Watch(Option<WatchChange>),
}

/// What is left out stays as it is, except that `enable` is then true.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct WatchChange {
    pub enable: Option<bool>,
    pub json: Option<bool>,
    pub nmea: Option<bool>,
    pub raw: Option<u8>,
    pub device: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRequest {
    #[error("Unrecognized request; there are ?WATCH, ?POLL, ?DEVICES, ?DEVICE and ?VERSION")]
    Unknown,
    #[error("Invalid WATCH: give a JSON object, as in ?WATCH={{\"enable\":true,\"json\":true}}")]
    BadWatch,
    #[error("This server is read-only, and a device cannot be changed through it")]
    ReadOnly,
    #[error("The request is longer than {LONGEST_REQUEST} characters")]
    TooLong,
}

#[derive(Default)]
pub struct RequestReader {
    pending: Vec<u8>,
    /// Whether the rest of a line that was too long is being skipped.
    is_skipping: bool,
}

impl RequestReader {
    /// Returns the request that this byte completes.
    pub fn push(&mut self, byte: u8) -> Option<Result<Request, BadRequest>> {
        let is_line_end = matches!(byte, b'\r' | b'\n' | 0);
        let is_in_object = self.pending.contains(&b'{');
        if is_line_end || (byte == b';' && !is_in_object && !self.is_skipping) {
            self.is_skipping = false;
            return self.finish();
        }
        if self.is_skipping || (self.pending.is_empty() && byte.is_ascii_whitespace()) {
            return None;
        }
        if byte == b'?' && !is_in_object {
            let earlier = self.finish();
            self.pending.push(byte);
            return earlier;
        }
        self.pending.push(byte);
        if self.pending.len() > LONGEST_REQUEST {
            self.pending.clear();
            self.is_skipping = true;
            return Some(Err(BadRequest::TooLong));
        }
        // No argument holds another object, and no longer name begins with one of these.
        let is_complete = byte == b'}' || matches!(&self.pending[..], b"?POLL" | b"?VERSION" | b"?DEVICES");
        if is_complete { self.finish() } else { None }
    }

    fn finish(&mut self) -> Option<Result<Request, BadRequest>> {
        let text = std::mem::take(&mut self.pending);
        (!text.is_empty()).then(|| parse(&String::from_utf8_lossy(&text)))
    }
}

fn parse(text: &str) -> Result<Request, BadRequest> {
    let (name, argument) = text.split_once('=').map_or((text, None), |(name, rest)| (name, Some(rest)));
    match (name.trim(), argument) {
        ("?VERSION", None) => Ok(Request::Version),
        ("?DEVICES", None) => Ok(Request::Devices),
        ("?POLL", None) => Ok(Request::Poll),
        ("?DEVICE", None) => Ok(Request::Device),
        ("?DEVICE", Some(_)) => Err(BadRequest::ReadOnly),
        ("?WATCH", None) => Ok(Request::Watch(None)),
        ("?WATCH", Some(object)) => {
            serde_json::from_str(object).map(|it| Request::Watch(Some(it))).map_err(|_| BadRequest::BadWatch)
        }
        _ => Err(BadRequest::Unknown),
    }
}
