//! A built release: its program beside that of the release before, and its container. `.ci/check-release` runs this.

#[path = "../support/mod.rs"]
mod support;

mod container;
mod mixed_group;
mod routes;
mod upgrade;

use std::process::Command;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

use support::{Daemon, ntp};

const NTS: &str = "[nts]\nlisten = '127.0.0.1:0'\ncertificate = 'fullchain.pem'\nkey = 'key.pem'\n";

#[derive(Clone, Copy, Debug)]
enum Release {
    Previous,
    Current,
}

impl Release {
    fn command(self) -> Command {
        support::without_clock(match self {
            Self::Previous => setting("SKYTICK_PREVIOUS"),
            Self::Current => setting("SKYTICK_CURRENT"),
        })
    }

    /// Starts its daemon, and waits until that is locked.
    fn run(self, folder: TempDir, config: &str) -> Daemon {
        let daemon = Daemon::run_with(self.command(), folder, config);
        let status = daemon.wait_for_state("locked");
        let is_current = status["version"] == env!("CARGO_PKG_VERSION");
        assert_eq!(is_current, matches!(self, Self::Current), "{self:?} is {}", status["version"]);
        daemon
    }

    /// Its command with these arguments, and with that daemon's settings.
    fn beside(self, daemon: &Daemon, arguments: &[&str]) -> Command {
        let mut command = self.command();
        command.args([arguments[0], "--config"]).arg(daemon.config_file()).args(&arguments[1..]);
        command
    }
}

/// A pty has no pulse and no thermometer, so what only those teach comes from the sample.
fn folder_of_an_old_server() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    ntp::write_secrets(folder.path());
    let mut state: Value = serde_json::from_str(include_str!("../formats/state-1.json")).unwrap();
    state["floor_s"] = Value::Null;
    fs::create_dir(folder.path().join("state")).unwrap();
    fs::write(folder.path().join("state/state.json"), state.to_string()).unwrap();
    folder
}

fn setting(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("{name} is not set; .ci/check-release sets it"))
}
