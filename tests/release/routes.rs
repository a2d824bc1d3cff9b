//! What the HTTP routes of the release before served, they still serve.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::Release::{self, Current, Previous};
use crate::support::{Daemon, Protocol, PtyReceiver, eventually, ntp, unix_now_s};
use crate::{NTS, folder_of_an_old_server};

pub const HISTORY: &str = "/api/v1/history?range=1h";
/// In that range.
const POINT_S: i64 = 5;

pub fn json_at(daemon: &Daemon, path: &str) -> Value {
    serde_json::from_str(&daemon.get(path).1).unwrap()
}

/// Whether a point that starts within a point's length of this second has a bound.
pub fn has_history_at(daemon: &Daemon, unix_s: i64) -> bool {
    let history = json_at(daemon, HISTORY);
    let is_there =
        |point: &Value| (unix_s..unix_s + POINT_S).contains(&(point["unix_time_s"].as_f64().unwrap() as i64));
    history["points"].as_array().unwrap().iter().any(|it| is_there(it) && it["error_bound_s"].is_number())
}

/// The path of each field, with those of a list's items as one.
fn fields_of(value: &Value, path: &str) -> BTreeSet<String> {
    let inner: BTreeSet<_> = match value {
        // A vector clock's keys are the ids of runs.
        Value::Object(_) if path.ends_with(".vector") => BTreeSet::new(),
        Value::Object(fields) => {
            fields.iter().flat_map(|(name, it)| fields_of(it, &format!("{path}.{name}"))).collect()
        }
        Value::Array(items) => items.iter().flat_map(|item| fields_of(item, path)).collect(),
        _ => BTreeSet::new(),
    };
    inner.into_iter().chain([path.to_owned()]).collect()
}

/// The names that a daemon's JSON, CSV and metrics have.
fn names_served_by(release: Release) -> BTreeSet<String> {
    let receiver = PtyReceiver::start(0, true);
    receiver.speak(Protocol::NmeaWithSky);
    let daemon = release.run(folder_of_an_old_server(), &(receiver.table() + NTS));
    ntp::ask(daemon.ntp).unwrap();
    let locked_s = unix_now_s() as i64;
    eventually(|| has_history_at(&daemon, locked_s).then_some(())).unwrap();

    let routes = ["/api/v1/status", "/api/v1/events", "/api/v1/clients", "/api/v1/history", HISTORY];
    let mut names: BTreeSet<_> = routes.iter().flat_map(|it| fields_of(&json_at(&daemon, it), it)).collect();
    let (table, metrics) = (daemon.get("/api/v1/history.csv").1, daemon.get("/metrics").1);
    names.extend(table.lines().next().unwrap().split(',').map(|name| format!("column {name}")));
    names.extend(metrics.lines().filter(|line| line.starts_with("# TYPE")).map(str::to_owned));
    names
}

#[test]
fn every_field_column_and_metric_of_the_previous_release_is_still_served() {
    let [old, new] = [Previous, Current].map(names_served_by);
    let lost: Vec<_> = old.difference(&new).collect();
    assert!(old.len() > 200 && lost.is_empty(), "of {}, these are lost: {lost:#?}", old.len());
}
