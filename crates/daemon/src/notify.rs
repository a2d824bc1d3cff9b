//! Tells the service manager that the daemon is ready, what it knows, and that its engine still turns (sd_notify(3)).

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use skytick_time::{Raw, Span, State};

/// The longest that `systemctl status` shows an old summary.
const LONGEST_INTERVAL: Span = Span::from_secs(15);

/// Without a service manager it does nothing.
pub struct Notifier {
    manager: Option<(UnixDatagram, SocketAddr)>,
    interval: Span,
    last: Option<(Raw, State)>,
}

fn open(name: &OsStr) -> io::Result<(UnixDatagram, SocketAddr)> {
    let address = match name.as_bytes() {
        [b'@', rest @ ..] => SocketAddr::from_abstract_name(rest)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    // The engine must never wait for a manager that is busy.
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok((socket, address))
}

impl Notifier {
    pub fn from_environment() -> Self {
        let watchdog_us = std::env::var("WATCHDOG_USEC").ok().and_then(|text| text.parse().ok());
        Self::new(std::env::var_os("NOTIFY_SOCKET").as_deref(), watchdog_us)
    }

    fn new(socket: Option<&OsStr>, watchdog_us: Option<u32>) -> Self {
        let manager = socket.and_then(|name| {
            open(name).inspect_err(|error| tracing::warn!("cannot reach the service manager: {error}")).ok()
        });
        let interval = watchdog_us.map_or(LONGEST_INTERVAL, |limit| Span::from_micros(i64::from(limit) / 4));
        Self { manager, interval: interval.min(LONGEST_INTERVAL), last: None }
    }

    fn send(&self, message: &str) -> bool {
        self.manager
            .as_ref()
            .is_some_and(|(socket, address)| socket.send_to_addr(message.as_bytes(), address).is_ok())
    }

    /// For each of the engine's updates. The first says "ready", which means serving and not yet synchronised.
    pub fn report(&mut self, now: Raw, state: State, summary: &str) {
        let is_due = self.last.is_none_or(|(at, told)| told != state || now - at >= self.interval);
        if is_due && self.manager.is_some() {
            let ready = if self.last.is_none() { "READY=1\n" } else { "" };
            if self.send(&format!("{ready}WATCHDOG=1\nSTATUS={}\n", summary.replace('\n', " "))) {
                self.last = Some((now, state));
            }
        }
    }

    pub fn stopping(&self) {
        self.send("STOPPING=1\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_watchdog_is_fed_four_times_a_period_and_a_new_state_is_told_at_once() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify");
        let manager = UnixDatagram::bind(&path).unwrap();
        manager.set_nonblocking(true).unwrap();
        let mut notifier = Notifier::new(Some(path.as_os_str()), Some(20_000_000));
        let mut told = |second, state| {
            notifier.report(Raw::from_secs(second), state, "Fine.\nREADY=0");
            let mut buffer = [0; 100];
            manager
                .recv(&mut buffer)
                .ok()
                .map(|length| String::from_utf8_lossy(&buffer[..length]).into_owned())
        };
        assert_eq!(told(0, State::Acquiring).unwrap(), "READY=1\nWATCHDOG=1\nSTATUS=Fine. READY=0\n");
        assert_eq!(told(4, State::Acquiring), None);
        assert_eq!(told(5, State::Acquiring).unwrap(), "WATCHDOG=1\nSTATUS=Fine. READY=0\n");
        assert!(told(6, State::Locked).is_some());
    }
}
