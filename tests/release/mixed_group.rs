//! A group halfway through an upgrade.

use std::net::SocketAddr;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::Release::{self, Current, Previous};
use crate::support::chrony::output_of;
use crate::support::group::{addresses, member_settings};
use crate::support::{Daemon, PtyReceiver, eventually, ntp};

const AHEAD_S: i64 = 3600;

fn start(release: Release, own: SocketAddr, all: &[SocketAddr], more: &str) -> Daemon {
    let folder = TempDir::new().unwrap();
    ntp::write_secrets(folder.path());
    release.run(folder, &member_settings(own, all, more))
}

fn maintain(release: Release, daemon: &Daemon, timeout_s: &str, script: &str) -> Command {
    let mut command = release.beside(daemon, &["maintain", "--timeout", timeout_s, "--", "sh", "-c", script]);
    command.current_dir(daemon.folder());
    command
}

fn follow_a_member(leading: Release, following: Release, all: [SocketAddr; 3]) {
    let receiver = PtyReceiver::start(AHEAD_S, true);
    let leader = start(leading, all[0], &all, &receiver.table());
    let others = [start(following, all[1], &all, ""), start(leading, all[2], &all, "")];
    for other in &others {
        other.wait_for(|status| status["stratum"] == 2 && status["group"]["reachable"] == 2);
        let answer = ntp::ask(other.ntp).unwrap();
        assert!(answer.is_synchronised() && answer.covers(AHEAD_S as f64), "{answer:?}");
    }

    leader.stop(Signal::KILL);
    for other in &others {
        other.wait_for(|status| status["state"] == "holdover" && status["group"]["adjustment_s"].is_number());
        let answer = ntp::ask(other.ntp).unwrap();
        assert!(answer.is_synchronised() && answer.covers(AHEAD_S as f64), "{answer:?}");
    }
}

#[test]
fn a_new_member_follows_an_old_one_and_holds_over_with_another() {
    follow_a_member(Previous, Current, addresses(31));
}

#[test]
fn an_old_member_follows_a_new_one_and_holds_over_with_another() {
    follow_a_member(Current, Previous, addresses(32));
}

#[test]
fn old_and_new_members_wait_for_each_others_lock_and_are_upgraded_under_it() {
    let all = addresses::<3>(33);
    let receivers = all.map(|_| PtyReceiver::start(AHEAD_S, true));
    let releases = [Current, Previous, Previous];
    let members = [0, 1, 2].map(|at| start(releases[at], all[at], &all, &receivers[at].table()));
    let hold = |release, daemon: &Daemon| {
        let script =
            "touch held; for _ in $(seq 1200); do rm free 2>/dev/null && exec rm held; sleep 0.1; done";
        let holder = maintain(release, daemon, "80", script).spawn().unwrap();
        eventually(|| daemon.folder().join("held").exists().then_some(())).expect("no lock");
        holder
    };
    let assert_kept_out = |release, daemon: &Daemon| {
        let said = output_of(&mut maintain(release, daemon, "8", "true")).unwrap_err();
        assert!(said.contains("holds the lock"), "{release:?}: {said}");
    };
    let free = |daemon: &Daemon| std::fs::write(daemon.folder().join("free"), "").unwrap();

    let [new, old, upgraded] = members;
    let mut holder = hold(Current, &new);
    assert_kept_out(Previous, &old);
    for (release, daemon) in [(Current, &new), (Previous, &old)] {
        let view = output_of(&mut release.beside(daemon, &["group", "--json"])).unwrap();
        let view: Value = serde_json::from_str(&view).unwrap();
        assert!(view["complete"] == true && view["lock_holder"] == all[0].to_string(), "{view:#}");
    }
    free(&new);
    assert!(holder.wait().unwrap().success());

    // As in `skytick maintain -- apt upgrade`, the old command outlives its daemon.
    let mut holder = hold(Previous, &upgraded);
    assert_kept_out(Current, &new);
    let settings = member_settings(all[2], &all, &receivers[2].table());
    let upgraded = Current.run(upgraded.stop(Signal::TERM).1, &settings);
    assert_kept_out(Current, &new);
    free(&upgraded);
    assert!(holder.wait().unwrap().success());
    output_of(&mut maintain(Previous, &old, "80", "true")).unwrap();
}
