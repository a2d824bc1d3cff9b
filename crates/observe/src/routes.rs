//! What each HTTP route answers.

use std::sync::Arc;

use skytick_engine::Status;
use skytick_ntp::ClientStatus;

use super::answer::Answer;
use super::audience::{Audience, withhold};
use super::history::{History, NamedPoint, Point, Range};
use super::journal::Journal;
use super::metrics;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// A daemon, as its routes see it.
pub trait Observed {
    fn status(&self) -> Status;

    fn read_history<T>(&self, read: impl FnOnce(&History) -> T) -> T;

    fn journal(&self) -> Arc<Journal>;

    /// The clients of the last day, the busiest first.
    fn clients(&self) -> impl ExactSizeIterator<Item = ClientStatus> + Send + 'static;
}

/// `query` is what follows the question mark.
pub fn answer(path: &str, query: &str, audience: Audience, daemon: &impl Observed) -> Answer {
    match path {
        "/" => Answer::whole("text/html; charset=utf-8", include_str!("page/index.html")),
        "/page.css" => Answer::whole("text/css; charset=utf-8", include_str!("page/page.css")),
        "/page.js" => Answer::whole(SCRIPT, include_str!("page/page.js")),
        "/cards.js" => Answer::whole(SCRIPT, include_str!("page/cards.js")),
        "/charts.js" => Answer::whole(SCRIPT, include_str!("page/charts.js")),
        "/history.js" => Answer::whole(SCRIPT, include_str!("page/history.js")),
        "/metrics" => Answer::whole(
            "text/plain; version=0.0.4; charset=utf-8",
            metrics::render(&daemon.status(), audience),
        ),
        "/api/v1/status" => status(audience, daemon),
        "/api/v1/history" => history(parameter(query, "range"), daemon),
        "/api/v1/history.csv" => history_csv(parameter(query, "range"), daemon),
        "/api/v1/events" => events(daemon.journal()),
        "/api/v1/clients" => match audience {
            Audience::Home => clients(parameter(query, "limit"), daemon),
            Audience::Stranger(why) => Answer::text(403, &why.to_string()),
        },
        "/healthz" => {
            let status = daemon.status();
            Answer::text(if status.is_served() { 200 } else { 503 }, &status.state.to_string())
        }
        _ => Answer::text(
            404,
            "not found; there are /, /metrics, /healthz, and /api/v1/ with status, history, history.csv, events or clients",
        ),
    }
}

fn status(audience: Audience, daemon: &impl Observed) -> Answer {
    let mut status = daemon.status();
    if let Audience::Stranger(why) = audience {
        withhold(&mut status, why);
    }
    Answer::json(&status)
}

fn parameter<'a>(query: &'a str, name: &str) -> Option<&'a str> {
    query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))
}

fn unknown_range() -> Answer {
    Answer::text(
        400,
        &format!("the range is not known; give one of {}", Range::ALL.map(Range::name).join(", ")),
    )
}

fn points(range: Range, daemon: &impl Observed) -> Vec<Point> {
    let now_s = daemon.status().unix_time_s;
    daemon.read_history(|history| history.series().points(range, now_s))
}

fn history(range: Option<&str>, daemon: &impl Observed) -> Answer {
    let Some(name) = range else {
        return Answer::json_list(r#"{"points":"#, daemon.read_history(History::recent).into_iter());
    };
    let Some(range) = Range::named(name) else { return unknown_range() };
    let opening = format!(r#"{{"spacing_s":{},"points":"#, range.spacing_s());
    Answer::json_list(&opening, points(range, daemon).into_iter().map(NamedPoint))
}

fn history_csv(range: Option<&str>, daemon: &impl Observed) -> Answer {
    let Some(range) = range.map_or(Some(Range::Hour), Range::named) else { return unknown_range() };
    let rows = points(range, daemon).into_iter().map(|point| point.to_csv());
    let body = std::iter::once(Point::csv_header()).chain(rows);
    Answer { code: 200, content_type: "text/csv; charset=utf-8", body: Box::new(body) }
}

fn events(journal: Arc<Journal>) -> Answer {
    Answer::json_list(
        r#"{"events":"#,
        (0..journal.events.len()).map(move |index| journal.events[index].clone()),
    )
}

fn clients(limit: Option<&str>, daemon: &impl Observed) -> Answer {
    let Ok(limit) = limit.map_or(Ok(usize::MAX), str::parse) else {
        return Answer::text(400, "the limit is not a number; give a whole number");
    };
    let clients = daemon.clients();
    Answer::json_list(&format!(r#"{{"total":{},"clients":"#, clients.len()), clients.take(limit))
}
