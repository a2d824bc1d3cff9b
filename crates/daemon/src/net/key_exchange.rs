//! The server's side of the NTS key exchange: one short TLS session for each client, within limits.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rand_chacha::rand_core::SeedableRng;
use skytick_ntp::nts::exchange::{self, Grant};
use skytick_ntp::nts::{COOKIE_SUPPLY, SivKey};
use skytick_ntp::server::{ClientId, ClientTable, RateCheck};
use skytick_ntp::{self as ntp, KeyExchangeCounters, KeyExchangeOutcome, Random};
use skytick_os::random::{NoRandomness, random_seed};
use skytick_os::raw_clock::raw_now;
use skytick_time::Span;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsAcceptor;

use super::certificate::Certificate;
use super::listeners::next_connection;
use super::read_message;
use super::shared::Shared;

/// A connection holds at most about 80 kB, most of it TLS's limit on one handshake message.
const MOST_CONNECTIONS: usize = 64;
const MOST_CONNECTIONS_PER_CLIENT: usize = 8;
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// Leaves time to tell a client that its request is incomplete, as RFC 8915 demands in section 4.1.3.
const REQUEST_TIME_LIMIT: Duration = Duration::from_millis(4500);
/// RFC 8915 demands room for 1024 bytes. A usual request has 16.
const LONGEST_REQUEST: u64 = 4096;
/// The pause after taking on a connection. Handshakes share their thread with the status and the upstream servers.
const ACCEPT_PAUSE: Duration = Duration::from_millis(2);
/// The lasting pace for one client, which needs an exchange only when it starts.
const CLIENT_INTERVAL: Span = Span::SECOND;
const CLIENT_SLOTS: usize = 1024;

pub struct KeyExchange {
    pub certificate: Arc<Certificate>,
    /// Written only on the runtime's one thread.
    pub counters: KeyExchangeCounters,
    shared: Arc<Shared>,
    ntp_addresses: Vec<SocketAddr>,
    clients: ClientTable,
    open: Mutex<HashMap<ClientId, usize>>,
}

impl KeyExchange {
    pub fn new(
        certificate: Certificate,
        shared: Arc<Shared>,
        ntp_addresses: &[SocketAddr],
    ) -> Result<Self, NoRandomness> {
        Ok(Self {
            certificate: certificate.into(),
            counters: KeyExchangeCounters::default(),
            shared,
            ntp_addresses: ntp_addresses.into(),
            clients: ClientTable::new(CLIENT_SLOTS, &random_seed()?.as_chunks().0[0]),
            open: Mutex::default(),
        })
    }

    pub async fn serve(self: Arc<Self>, listener: TcpListener) {
        loop {
            let (stream, peer) = next_connection(&listener).await;
            match self.admit(peer.ip()) {
                Some(client) => {
                    tokio::spawn(self.clone().serve_client(stream, client));
                    sleep(ACCEPT_PAUSE).await;
                }
                None => self.counters.count(KeyExchangeOutcome::Refused),
            }
        }
    }

    /// Takes one of the places for connections, if the client may have one.
    fn admit(&self, address: IpAddr) -> Option<ClientId> {
        let policy = self.shared.policy.load();
        let client = ClientId::new(address, &self.shared.interfaces.networks());
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let is_within_limits = || {
            open.get(&client).is_none_or(|&count| count < MOST_CONNECTIONS_PER_CLIENT)
                && self.clients.note(client, raw_now(), CLIENT_INTERVAL) == RateCheck::Within
        };
        let is_admitted = self.shared.interfaces.admit(&policy.access, address)
            && open.values().sum::<usize>() < MOST_CONNECTIONS
            && (!policy.rate_limit || is_within_limits());
        if is_admitted {
            *open.entry(client).or_default() += 1;
        }
        is_admitted.then_some(client)
    }

    async fn serve_client(self: Arc<Self>, stream: TcpStream, client: ClientId) {
        // A failure is counted and not logged, since anyone can cause one.
        self.counters.count(match timeout(TIME_LIMIT, self.exchange(stream)).await {
            Ok(Ok(())) => KeyExchangeOutcome::Completed,
            _ => KeyExchangeOutcome::Failed,
        });
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        open.entry(client).and_modify(|count| *count -= 1);
        open.retain(|_, count| *count > 0);
    }

    async fn exchange(&self, stream: TcpStream) -> io::Result<()> {
        let local = stream.local_addr()?.ip().to_canonical();
        let deadline = Instant::now() + REQUEST_TIME_LIMIT;
        stream.set_nodelay(true)?;
        let identity = self.certificate.tls().ok_or(io::ErrorKind::NotFound)?;
        let mut tls = TlsAcceptor::from(identity).accept(stream).await?;
        if tls.get_ref().1.alpn_protocol() != Some(exchange::ALPN) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let request =
            timeout_at(deadline, read_message(&mut tls, LONGEST_REQUEST)).await.unwrap_or(Ok(Vec::new()))?;
        let outcome = exchange::check_request(&request).and_then(|()| {
            self.grant(tls.get_ref().1, local)
                .map(|grant| grant.to_bytes())
                .map_err(|_| exchange::internal_error())
        });
        let (Ok(response) | Err(response)) = &outcome;
        tls.write_all(response).await?;
        tls.flush().await?;
        // The client has its answer, and may have hung up already.
        let _ = tls.shutdown().await;
        outcome.map(drop).map_err(|_| io::ErrorKind::InvalidData.into())
    }

    fn grant(&self, session: &rustls::ServerConnection, local: IpAddr) -> io::Result<Grant> {
        let export = |label: &[u8], context: &[u8]| {
            session.export_keying_material(SivKey::default(), label, Some(context))
        };
        let keys = exchange::session_keys(export).map_err(io::Error::other)?;
        let random = &mut Random::from_seed(random_seed().map_err(io::Error::other)?);
        let policy = self.shared.policy.load();
        let cookie_keys = policy.cookie_keys.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        let cookies = cookie_keys.seal(&keys, random).take(COOKIE_SUPPLY).map(Vec::from).collect();
        let (host, port) = negotiated_server(&self.ntp_addresses, local);
        Ok(Grant { cookies, host, port })
    }
}

/// The host and port to tell a client that reached us at `local`, where they are not what it would assume.
fn negotiated_server(ntp_addresses: &[SocketAddr], local: IpAddr) -> (Option<String>, Option<u16>) {
    let covers = |ip: IpAddr| ip == local || (ip.is_unspecified() && (ip.is_ipv6() || local.is_ipv4()));
    let reachable = |ip: IpAddr| !ip.is_unspecified() && (local.is_loopback() || !ip.is_loopback());
    let best = ntp_addresses.iter().min_by_key(|address| {
        let ip = address.ip();
        (!covers(ip), !reachable(ip) && !covers(ip), ip.is_ipv4() != local.is_ipv4())
    });
    let host = best.map(SocketAddr::ip).filter(|&ip| !covers(ip) && reachable(ip));
    (host.map(|ip| ip.to_string()), best.map(SocketAddr::port).filter(|&port| port != ntp::PORT))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_is_told_where_ntp_is_only_if_it_would_guess_wrong() {
        let told = |listen: &[&str]| {
            let listen: Vec<SocketAddr> = listen.iter().map(|address| address.parse().unwrap()).collect();
            negotiated_server(&listen, [192, 0, 2, 1].into())
        };
        assert_eq!(told(&["[::]:123"]), (None, None));
        assert_eq!(told(&["127.0.0.1:123", "192.0.2.1:1123"]), (None, Some(1123)));
        assert_eq!(
            told(&["127.0.0.1:1", "[2001:db8::1]:2", "192.0.2.9:123"]),
            (Some("192.0.2.9".into()), None)
        );
    }
}
