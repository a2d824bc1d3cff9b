//! What the tests of the binary share. Nothing here can set this machine's clock or reach its serial ports.
#![allow(unused, reason = "each test file uses a different part")]

mod binary_protocols;
pub mod chrony;
mod daemon;
pub mod group;
pub mod link;
pub mod ntp;
mod pty;

use std::ffi::OsStr;
use std::process::{Command, Output};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rustix::thread::{CapabilitySet, remove_capability_from_bounding_set};

pub use daemon::Daemon;
pub use pty::{Protocol, PtyReceiver};

/// The binary, which will run without `CAP_SYS_TIME`. Start it from the calling thread.
pub fn skytick() -> Command {
    without_clock(env!("CARGO_BIN_EXE_skytick"))
}

/// The same for any program.
pub fn without_clock(program: impl AsRef<OsStr>) -> Command {
    // A child inherits this thread's bounding set. Only root may shrink it, and only root's child would gain the capability.
    let dropped = remove_capability_from_bounding_set(CapabilitySet::SYS_TIME);
    let may_have_it = rustix::thread::capability_is_in_bounding_set(CapabilitySet::SYS_TIME).unwrap();
    assert!(!(rustix::process::geteuid().is_root() && may_have_it), "cannot drop CAP_SYS_TIME: {dropped:?}");
    let _ = rustix::thread::clear_ambient_capability_set();
    Command::new(program)
}

/// The exit status, standard output and standard error of one call.
pub fn call(arguments: &[&str]) -> (i32, String, String) {
    let Output { status, stdout, stderr } = skytick().args(arguments).output().unwrap();
    (status.code().unwrap(), String::from_utf8(stdout).unwrap(), String::from_utf8(stderr).unwrap())
}

/// Asks until there is an answer. The limit is only there to end a test that has failed.
pub fn eventually<T>(mut ask: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + Duration::from_secs(90);
    while Instant::now() < deadline {
        if let Some(answer) = ask() {
            return Some(answer);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    None
}

pub fn unix_now_s() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs_f64()
}
