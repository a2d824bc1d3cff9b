//! Serves the status, the metrics and the page, read-only and within limits.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::iter::Peekable;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::body::{Body, Bytes, Frame, SizeHint};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, Version};
use hyper_util::rt::TokioIo;
use skytick_config::Config;
use skytick_observe::{self as observe, Answer, Audience};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::monitor::Monitor;
use super::net::{Listeners, next_connection};

/// One more than this closes the oldest, so that stalled connections cannot keep anyone out.
const MOST_CONNECTIONS: usize = 64;
/// For a whole request and its answer. There is one on each connection.
const LONGEST_CONNECTION: Duration = Duration::from_secs(10);
const LONGEST_REQUEST: usize = 16 * 1024;
/// A longer body is made about this much at a time.
const FRAME_BYTES: usize = 16 * 1024;
/// The page needs nothing from elsewhere, and no text of a receiver's or a server's can become a script.
const CONTENT_POLICY: &str = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'";

pub fn start(config: &Config, monitor: &Arc<Monitor>, runtime: &Handle) -> Listeners {
    let served = Arc::clone(monitor);
    let serve = move |listener| accept(listener, Arc::clone(&served));
    Listeners::start("http", "HTTP", &config.http.listen, runtime, serve)
}

async fn accept(listener: TcpListener, monitor: Arc<Monitor>) {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let (stream, peer) = next_connection(&listener).await;
        let audience = monitor.http_readers.load().readers.audience(peer);
        open.retain(|connection| !connection.is_finished());
        if open.len() >= MOST_CONNECTIONS {
            // One who may not read is not worth anyone's place.
            if audience.is_none() {
                continue;
            }
            if let Some(oldest) = open.pop_front() {
                oldest.abort();
            }
        }
        open.push_back(tokio::spawn(tokio::time::timeout(
            LONGEST_CONNECTION,
            serve_connection(stream, Arc::clone(&monitor), audience),
        )));
        // Lets the closed connection go, and the new one speak, before the next is taken.
        tokio::task::yield_now().await;
    }
}

/// `audience` is what the peer's address makes it, and nothing if it may not read.
fn answer<T>(request: &Request<T>, audience: Option<Audience>, monitor: &Monitor) -> Answer {
    let Some(mut audience) = audience else {
        return Answer::text(403, "this address is not in `allow` under [http]");
    };
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return Answer::text(405, "everything here is read-only");
    }
    if audience == Audience::Home {
        audience = monitor.http_readers.load().audience_of(request.headers());
    }
    observe::answer(request.uri().path(), request.uri().query().unwrap_or_default(), audience, monitor)
}

async fn serve_connection(stream: TcpStream, monitor: Arc<Monitor>, audience: Option<Audience>) {
    let service = service_fn(|request: Request<_>| {
        let answer = answer(&request, audience, &monitor);
        let body = Pieces::new(answer.body);
        // Version 1.0 ends a body of unknown length by closing, which is simpler for a client than chunks.
        let version = if body.size_hint().exact().is_some() { request.version() } else { Version::HTTP_10 };
        let response = Response::builder()
            .version(version)
            .status(answer.code)
            .header("content-type", answer.content_type)
            .header("allow", "GET, HEAD")
            .header("cache-control", "no-store")
            .header("content-security-policy", CONTENT_POLICY)
            .header("x-content-type-options", "nosniff")
            .body(body);
        std::future::ready(response)
    });
    let mut builder = http1::Builder::new();
    // The date header would come from the system clock, which may be the one thing that is wrong.
    builder.keep_alive(false).half_close(true).auto_date_header(false).max_buf_size(LONGEST_REQUEST);
    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
}

/// A body that is made as the client takes it, one frame ahead.
struct Pieces {
    frame: Vec<u8>,
    rest: Peekable<Box<dyn Iterator<Item = Vec<u8>> + Send>>,
    is_last: bool,
}

impl Pieces {
    fn new(pieces: Box<dyn Iterator<Item = Vec<u8>> + Send>) -> Self {
        let mut body = Self { frame: Vec::new(), rest: pieces.peekable(), is_last: false };
        body.fill();
        body
    }

    fn fill(&mut self) {
        while self.frame.len() < FRAME_BYTES
            && let Some(mut piece) = self.rest.next()
        {
            self.frame.append(&mut piece);
        }
        self.is_last = self.rest.peek().is_none();
    }
}

impl Body for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let frame = std::mem::take(&mut self.frame);
        self.fill();
        Poll::Ready((!frame.is_empty()).then(|| Ok(Frame::data(frame.into()))))
    }

    fn size_hint(&self) -> SizeHint {
        if self.is_last { SizeHint::with_exact(self.frame.len() as u64) } else { SizeHint::new() }
    }
}
