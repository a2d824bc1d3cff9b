//! One server goes forward a release, back, and forward again, and loses nothing that it stored.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::Release::{self, Current, Previous};
use crate::routes::{HISTORY, has_history_at, json_at};
use crate::support::chrony::{measure, output_of};
use crate::support::{Daemon, PtyReceiver, eventually, ntp, unix_now_s};
use crate::{NTS, folder_of_an_old_server};

const NEW_KEYS: &str = "[records]\ninterval_s = 1\n";

/// What the runs so far have shown or stored.
#[derive(Default)]
struct Past {
    events: Vec<Value>,
    /// For each run, a second in which it was locked.
    locked_s: Vec<i64>,
}

impl Past {
    /// Ends a run once its history has something of its own.
    fn stop(&mut self, daemon: Daemon) -> TempDir {
        let locked_s = unix_now_s() as i64 + 1;
        eventually(|| has_history_at(&daemon, locked_s).then_some(())).expect("the history does not grow");
        self.locked_s.push(locked_s);
        self.events.extend(events_of(&daemon));
        let (exit, folder) = daemon.stop(Signal::TERM);
        assert!(exit.success());
        folder
    }

    #[track_caller]
    fn assert_shown_by(&self, daemon: &Daemon) {
        let shown = events_of(daemon);
        for event in &self.events {
            assert_eq!(shown.iter().filter(|it| *it == event).count(), 1, "{event} in {shown:#?}");
        }
        for &locked_s in &self.locked_s {
            assert!(has_history_at(daemon, locked_s), "{locked_s}: {}", daemon.get(HISTORY).1);
        }
    }
}

fn events_of(daemon: &Daemon) -> Vec<Value> {
    let journal = json_at(daemon, "/api/v1/events");
    let events = journal["events"].as_array().unwrap().iter();
    events.map(|it| json!([it["kind"], it["message"], it["run"], it["interval"]])).collect()
}

fn files_under(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(files_under(&path));
        } else {
            files.insert(path.clone(), fs::read(path).unwrap());
        }
    }
    files
}

fn saved_state(folder: &TempDir) -> Value {
    serde_json::from_slice(&fs::read(folder.path().join("state/state.json")).unwrap()).unwrap()
}

/// Has chronyd take the time with NTS, with the cookies in that folder if it has any. Returns the count of key exchanges.
fn key_exchanges_for_a_client(daemon: &mut Daemon, cookies: &TempDir) -> Value {
    let (port, key_port) = (daemon.ntp.port(), daemon.address_of("NTS key exchange").port());
    let directives = [
        format!("server 127.0.0.1 port {port} iburst maxsamples 1 nts ntsport {key_port}"),
        format!("ntstrustedcerts {}/fullchain.pem", daemon.folder().display()),
        format!("ntsdumpdir {}", cookies.path().display()),
        "nosystemcert".into(),
    ];
    assert!(measure(&directives, 20).unwrap().abs() < 1.0);
    daemon.status()["ntp"]["key_exchanges"]["completed"].clone()
}

/// A program that was built with either release reads the shared timescale.
fn assert_programs_get_the_time(daemon: &Daemon) {
    let settings = daemon.folder().join("reader.toml");
    fs::write(&settings, "[state]\nruntime_directory = 'run'\n").unwrap();
    for release in [Previous, Current] {
        let before_s = unix_now_s();
        let said = output_of(release.command().args(["now", "--config"]).arg(&settings)).unwrap();
        let ends: Vec<f64> = said.split_whitespace().map(|end| end.parse().unwrap()).collect();
        assert!(ends[0] <= unix_now_s() && before_s <= ends[1], "{release:?}: {said}");
    }
}

#[test]
fn forward_back_and_forward_again_finds_all_that_was_stored() {
    let (receiver, cookies, mut past) =
        (PtyReceiver::start(0, true), TempDir::new().unwrap(), Past::default());
    let mut daemon = Previous.run(folder_of_an_old_server(), &(receiver.table() + NTS));
    assert_eq!(key_exchanges_for_a_client(&mut daemon, &cookies), 1);
    // From here on, only the shared timescale that the run before has left can confirm the receiver's leap count.
    let table = receiver.table().replace("trust_leap_count = true\n", "");
    let old_settings = format!("{table}{NTS}[ntp]\nlisten = '{}'\n", daemon.ntp);
    let new_settings = old_settings.clone() + NEW_KEYS;
    let mut folder = past.stop(daemon);
    let first_state = saved_state(&folder);
    assert!(first_state["floor_s"].is_number() && first_state["curve"].is_object(), "{first_state}");

    let mut resume = |release: Release, folder: TempDir, settings: &str| {
        let floor_s = saved_state(&folder)["floor_s"].as_i64();
        let mut daemon = release.run(folder, settings);
        assert!(ntp::ask(daemon.ntp).unwrap().covers(0.0));
        assert_eq!(key_exchanges_for_a_client(&mut daemon, &cookies), 0, "{release:?}");
        assert_programs_get_the_time(&daemon);
        assert!(!daemon.log().contains("starting without"), "{}", daemon.log());
        assert_eq!(daemon.status()["health"], "ok", "{:#}", daemon.status());
        // The previous release cannot show the records.
        if let Current = release {
            past.assert_shown_by(&daemon);
        }
        let folder = past.stop(daemon);
        let state = saved_state(&folder);
        assert!(state["floor_s"].as_i64() >= floor_s, "{release:?}: {state}");
        for learned in ["curve", "surveys"] {
            assert_eq!(state[learned], first_state[learned], "{release:?}");
        }
        folder
    };

    folder = resume(Current, folder, &new_settings);
    let refusal = output_of(Previous.command().arg("check-config").arg(folder.path().join("skytick.toml")));
    assert!(refusal.unwrap_err().contains("records"));
    let records = files_under(&folder.path().join("state/records"));
    folder = resume(Previous, folder, &old_settings);
    assert!(!records.is_empty() && files_under(&folder.path().join("state/records")) == records);
    resume(Current, folder, &new_settings);
}

#[test]
fn the_previous_release_accepts_the_shipped_settings() {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/config/skytick.toml");
    output_of(Previous.command().args(["check-config", file])).unwrap();
}

#[test]
fn a_recording_of_the_previous_release_gives_the_same_rows() {
    let (receiver, folder) = (PtyReceiver::start(86_400, true), TempDir::new().unwrap());
    let [config, file] = ["config", "recording"].map(|name| folder.path().join(name));
    fs::write(&config, receiver.table()).unwrap();
    output_of(Previous.command().args(["record", "--seconds", "9", "--config"]).args([&config, &file]))
        .unwrap();
    let [old, new] = [Previous, Current].map(|it| output_of(it.command().arg("decode").arg(&file)).unwrap());
    assert!(old.lines().count() > 4 && old.lines().count() == new.lines().count(), "{old}{new}");
    // Columns may be added at the end.
    assert!(old.lines().zip(new.lines()).all(|(old, new)| new.starts_with(old)), "{old}{new}");

    let replay =
        Daemon::try_out_with(Current.command(), &["replay", file.to_str().unwrap(), "--speed", "20"]);
    let status = replay.wait_for(|status| status["problem_codes"].to_string().contains("recording_ended"));
    assert!((status["unix_time_s"].as_f64().unwrap() - unix_now_s() - 86_400.0).abs() < 100.0, "{status:#}");
}
