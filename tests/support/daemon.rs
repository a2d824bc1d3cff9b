//! The daemon as a child process on loopback, in a folder of its own.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{eventually, skytick};

pub struct Daemon {
    pub ntp: SocketAddr,
    pub http: SocketAddr,
    pub child: Child,
    folder: Option<TempDir>,
}

/// Adds to `config` whatever it leaves out of the settings that keep a test harmless.
fn harmless(config: &str) -> String {
    assert!(
        ["device", "[[upstream]]", "[group]"].iter().any(|word| config.contains(word)),
        "this would probe real ports"
    );
    assert_eq!(
        config.matches("[[receiver]]").count(),
        config.matches("device").count(),
        "this would probe real ports"
    );
    let mut config = format!("{config}\n");
    for (table, key, value) in [
        ("[clock]\n", "steer", "false"),
        ("[ntp]\n", "listen", "'127.0.0.1:0'"),
        ("[ntp]\n", "rate_limit", "false"),
        ("[http]\n", "listen", "'127.0.0.1:0'"),
        ("[state]\n", "directory", "'state'"),
        ("[state]\n", "runtime_directory", "'run'"),
    ] {
        if !config.contains(table) {
            config += table;
        }
        let start = config.find(table).unwrap() + table.len();
        let mut lines = config[start..].lines().map(str::trim).take_while(|line| !line.starts_with('['));
        if !lines.any(|line| line.starts_with(key)) {
            config.insert_str(start, &format!("{key} = {value}\n"));
        }
    }
    config
}

impl Daemon {
    /// `skytick run`. It listens on free loopback ports, does not steer, and has no rate limit, unless `config` says so.
    pub fn run(config: &str) -> Self {
        Self::run_in(tempfile::tempdir().unwrap(), config)
    }

    /// The same, in a folder that holds the files which `config` names.
    pub fn run_in(folder: TempDir, config: &str) -> Self {
        Self::run_with(skytick(), folder, config)
    }

    /// The same, through a command that ends in the binary of [`skytick`].
    pub fn run_with(command: Command, folder: TempDir, config: &str) -> Self {
        let file = folder.path().join("skytick.toml");
        fs::write(&file, harmless(config)).unwrap();
        Self::start(command, folder, &["run", "--config", file.to_str().unwrap()])
    }

    /// `skytick run` with another standard error. With no log to read them from, its addresses must be given.
    pub fn run_logging_to(log: Stdio, ntp: SocketAddr, http: SocketAddr, config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("skytick.toml");
        fs::write(&file, harmless(&format!("{config}\n[ntp]\nlisten = '{ntp}'\n[http]\nlisten = '{http}'")))
            .unwrap();
        fs::write(folder.path().join("log"), "").unwrap();
        let child = skytick().args(["run", "--config"]).arg(file).stderr(log).spawn().unwrap();
        Self { ntp, http, child, folder: Some(folder) }
    }

    /// `skytick demo` or `skytick replay` with these arguments.
    pub fn try_out(arguments: &[&str]) -> Self {
        Self::try_out_with(skytick(), arguments)
    }

    pub fn try_out_with(command: Command, arguments: &[&str]) -> Self {
        Self::start(
            command,
            tempfile::tempdir().unwrap(),
            &[arguments, &["--ntp", "127.0.0.1:0", "--http", "127.0.0.1:0"]].concat(),
        )
    }

    fn start(mut command: Command, folder: TempDir, arguments: &[&str]) -> Self {
        let child =
            command.args(arguments).stderr(File::create(folder.path().join("log")).unwrap()).spawn().unwrap();
        let unknown = ([0, 0, 0, 0], 0).into();
        let mut daemon = Self { ntp: unknown, http: unknown, child, folder: Some(folder) };
        daemon.http = daemon.address_of("HTTP");
        daemon.ntp = daemon.address_of("NTP");
        daemon
    }

    /// The first address on which the log says that it serves `what`: "NTP", "HTTP" or "NTS key exchange".
    pub fn address_of(&mut self, what: &str) -> SocketAddr {
        let found = eventually(|| {
            assert!(self.child.try_wait().unwrap().is_none(), "it has ended:\n{}", self.log());
            let log = self.log();
            log.split_once(&format!("serving {what} on "))?
                .1
                .split_once('\n')?
                .0
                .split(' ')
                .next()?
                .parse()
                .ok()
        });
        found.unwrap_or_else(|| panic!("it does not serve {what}:\n{}", self.log()))
    }

    pub fn folder(&self) -> &Path {
        self.folder.as_ref().unwrap().path()
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder().join("skytick.toml")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder().join("log")).unwrap()
    }

    pub fn wait_for_log(&self, text: &str, times: usize) {
        let found = eventually(|| (self.log().matches(text).count() >= times).then_some(()));
        found.unwrap_or_else(|| panic!("no '{text}' in:\n{}", self.log()));
    }

    /// The status code and the body.
    pub fn get(&self, path: &str) -> (u16, String) {
        let (mut stream, mut answer) = (TcpStream::connect(self.http).unwrap(), String::new());
        stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.get("/api/v1/status").1).unwrap()
    }

    /// The first status for which `holds` is true.
    pub fn wait_for(&self, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(|| Some(self.status()).filter(&holds))
            .unwrap_or_else(|| panic!("{:#}\n{}", self.status(), self.log()))
    }

    pub fn wait_for_state(&self, state: &str) -> Value {
        self.wait_for(|status| status["state"] == state)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Rewrites the configuration, sends SIGHUP, and waits for the daemon to say how that went.
    pub fn reload(&self, config: &str) {
        let before = self.log().matches("reloaded").count();
        fs::write(self.config_file(), harmless(config)).unwrap();
        self.signal(Signal::HUP);
        self.wait_for_log("reloaded", before + 1);
    }

    /// Ends it with this signal, and gives its folder back for another run.
    pub fn stop(mut self, signal: Signal) -> (ExitStatus, TempDir) {
        self.signal(signal);
        (self.child.wait().unwrap(), self.folder.take().unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
