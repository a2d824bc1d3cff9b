//! Daemons that are members of one group.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use tempfile::TempDir;

use super::Daemon;

/// Members must know each other's ports before they start, so each test has a loopback address of its own.
pub fn addresses<const N: usize>(last_byte: u8) -> [SocketAddr; N] {
    let taken = [(); N].map(|()| UdpSocket::bind((Ipv4Addr::new(127, 0, 10, last_byte), 0)).unwrap());
    taken.each_ref().map(|socket| socket.local_addr().unwrap())
}

pub fn member(own: SocketAddr, all: &[SocketAddr], keys: &str, more: &str) -> Daemon {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("keys"), keys).unwrap();
    member_in(folder, own, all, more)
}

/// In a folder that has the keys.
pub fn member_in(folder: TempDir, own: SocketAddr, all: &[SocketAddr], more: &str) -> Daemon {
    Daemon::run_in(folder, &member_settings(own, all, more))
}

pub fn member_settings(own: SocketAddr, all: &[SocketAddr], more: &str) -> String {
    let all: Vec<_> = all.iter().map(ToString::to_string).collect();
    format!("[group]\nmembers = {all:?}\n[keys]\n[ntp]\nlisten = '{own}'\n{more}")
}
