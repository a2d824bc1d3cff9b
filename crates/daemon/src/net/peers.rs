//! What leaves the NTP port unasked: packets to the members of the group, and broadcasts.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use skytick_config::Config;
use skytick_config::group::Broadcast;
use skytick_ntp::server::{header_template, timestamp};
use skytick_ntp::{LeapIndicator, Mode, Packet};
use skytick_os::net::{self, Outgoing, StampRequest};
use skytick_os::raw_clock::raw_now;
use skytick_source::LookupError;
use skytick_source::group::{Action, Event};
use tokio::runtime::Handle;

use super::listen::may_come_and_go;
use super::peer_input::{PeerInput, Report};
use super::shared::Shared;
use super::{Interfaces, Server, Task, client};
use crate::error::DaemonError;

/// The server's sockets, to send from.
#[derive(Clone)]
struct Ports {
    sockets: Vec<(SocketAddr, Arc<UdpSocket>)>,
    interfaces: Interfaces,
}

impl Ports {
    /// The socket that suits the two ends best, with its own address.
    fn between(&self, from: Option<IpAddr>, to: SocketAddr) -> Option<&(SocketAddr, Arc<UdpSocket>)> {
        let is_dual = |own: &SocketAddr| own.is_ipv6() && own.ip().is_unspecified();
        let able = self.sockets.iter().filter(|(own, _)| own.is_ipv4() == to.is_ipv4() || is_dual(own));
        let subnets = self.interfaces.subnets();
        able.min_by_key(|(own, _)| {
            let is_another = from.is_some_and(|from| from != own.ip() && !own.ip().is_unspecified());
            let subnet = subnets.iter().find(|subnet| subnet.addr() == own.ip());
            let is_absent = may_come_and_go(*own) && subnet.is_none();
            let is_on_another_subnet = subnet.is_some_and(|subnet| !subnet.contains(&to.ip()));
            let differs_in_scope = own.ip().is_loopback() != to.ip().is_loopback();
            (is_another, differs_in_scope, is_absent, is_on_another_subnet, own.is_ipv4() != to.is_ipv4())
        })
    }

    fn send(&self, bytes: &[u8], from: Option<IpAddr>, mut to: SocketAddr) -> io::Result<()> {
        let (own, socket) = self.between(from, to).ok_or(io::ErrorKind::AddrNotAvailable)?;
        let in_its_family = |ip| match ip {
            IpAddr::V4(v4) if own.is_ipv6() => v4.to_ipv6_mapped().into(),
            _ => ip,
        };
        to.set_ip(in_its_family(to.ip()));
        let from = match from {
            Some(ip) if own.ip().is_unspecified() => Some(in_its_family(ip).into()),
            _ => None,
        };
        net::send(socket, [Outgoing { bytes, to, from, stamp: StampRequest::Nobody }]).map(drop)
    }
}

pub struct Peers {
    ports: Ports,
    runtime: Handle,
    report: Report,
    _broadcasts: Vec<Task>,
}

impl Peers {
    /// `report` must not block.
    pub fn start(
        config: &Config,
        server: &Server,
        runtime: &Handle,
        report: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Self, DaemonError> {
        let ports = Ports { sockets: server.sockets(), interfaces: server.interfaces().clone() };
        let shared = server.shared();
        let report: Report = Arc::new(report);
        if let Some(group) = &config.group {
            let _ = shared.peer_input.set(PeerInput::new(group.key, Arc::clone(&report)));
        }
        let start = |broadcast: &Broadcast| {
            let socket = ports
                .between(None, broadcast.address.0)
                .ok_or(io::Error::from(io::ErrorKind::AddrNotAvailable));
            socket
                .and_then(|(_, socket)| socket.set_broadcast(true))
                .map_err(|error| DaemonError::Broadcast(broadcast.address.0, error))?;
            Ok(Task(runtime.spawn(announce(broadcast.clone(), ports.clone(), Arc::clone(shared)))))
        };
        let _broadcasts = config.broadcasts.iter().map(start).collect::<Result<_, DaemonError>>()?;
        Ok(Self { ports, runtime: runtime.clone(), report, _broadcasts })
    }

    pub fn perform(&self, action: Action) {
        match action {
            // A packet that cannot leave shows as a missed exchange.
            Action::Send { from, to, packet } => drop(self.ports.send(&packet, from, to)),
            Action::LookUp { member, host: (host, port) } => {
                let ports = self.ports.clone();
                let report = Arc::clone(&self.report);
                self.runtime.spawn(async move {
                    let resolved = client::resolve(&host, port)
                        .await
                        .map_err(|error| LookupError::Failed(error.to_string()));
                    let addresses = resolved.and_then(|mut addresses| {
                        addresses.retain(|&address| ports.between(None, address).is_some());
                        if addresses.is_empty() {
                            return Err(LookupError::NoAddressInFamily(host));
                        }
                        Ok(addresses)
                    });
                    report(Event::LookedUp { member, addresses });
                });
            }
        }
    }
}

/// Broadcasts in mode 5, and keeps quiet while the time is not to be used (RFC 5905, section 3).
async fn announce(broadcast: Broadcast, ports: Ports, shared: Arc<Shared>) {
    let mut has_failed = false;
    loop {
        let Some(packet) = broadcast_packet(&broadcast, &shared) else {
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let sent = ports.send(&packet, None, broadcast.address.0);
        if let Err(error) = &sent
            && !has_failed
        {
            tracing::warn!(
                "cannot broadcast to {}: {error}; check the address, and that a route leads there",
                broadcast.address.0
            );
        }
        has_failed = sent.is_err();
        tokio::time::sleep(Duration::from_secs(broadcast.interval_s.0.into())).await;
    }
}

/// Gives nothing while the clock is unsynchronised, or the key is missing.
fn broadcast_packet(broadcast: &Broadcast, shared: &Shared) -> Option<Vec<u8>> {
    let timescale = shared.timescale.load();
    let header = header_template(&timescale, raw_now(), shared.precision);
    if header.leap == LeapIndicator::Unsynchronised {
        return None;
    }
    let poll = broadcast.interval_s.0.next_power_of_two().ilog2() as i8;
    let transmit = timestamp(&timescale, raw_now());
    let mut packet =
        Packet { version: 4, mode: Mode::Broadcast, poll, transmit, ..header }.to_bytes().to_vec();
    if let Some(id) = broadcast.key {
        shared.policy.load().keys.get(id)?.sign(&mut packet);
    }
    Some(packet)
}
