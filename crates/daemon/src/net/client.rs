//! Does the network work of the NTP client: look-ups, key exchanges and requests.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use rustls::pki_types::ServerName;
use skytick_config::network::Upstream;
use skytick_ntp::nts::SivKey;
use skytick_ntp::nts::exchange::{self, Grant};
use skytick_ntp::{self as ntp, Packet};
use skytick_os::clock::ClockPair;
use skytick_os::net::{self, Datagram, Outgoing, Queue, ReceiveBatch, StampRequest};
use skytick_os::raw_clock::raw_now;
use skytick_source::upstream::{Action, CertificateTime, Event, Session, Ticket};
use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::{TcpStream, UdpSocket, lookup_host};
use tokio::runtime::Handle;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;

use super::request_error::RequestError;
use super::trust::Roots;
use super::{CredentialError, Interfaces, Server, read_message};

const KEY_EXCHANGE_LIMIT: Duration = Duration::from_secs(10);
/// RFC 8915 has a client accept this much.
const LONGEST_RESPONSE: u64 = 65_536;
/// How many datagrams are passed on for one request: of those that return its random value, and of the rest.
/// Junk from someone who has found the port cannot use up the answer's share.
const MOST_DATAGRAMS: [u32; 2] = [32, 2];
/// The kernel starts to stamp arrivals a moment after the machine's first socket asks for it.
const TIMESTAMPS_START: Duration = Duration::from_millis(5);

/// For each `[[upstream]]` with NTS, by its index: its host, and the roots that vouch for it.
pub struct UpstreamTrust(BTreeMap<usize, (String, Arc<Roots>)>);

impl UpstreamTrust {
    pub fn load(upstreams: &[Upstream]) -> Result<Self, CredentialError> {
        let mut by_file = BTreeMap::new();
        let mut by_index = BTreeMap::new();
        for (index, upstream) in upstreams.iter().enumerate().filter(|(_, upstream)| upstream.nts) {
            let file = upstream.roots.as_deref();
            let roots = match by_file.entry(file) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(Roots::load(file)?),
            };
            by_index.insert(index, (upstream.address.host.clone(), Arc::clone(roots)));
        }
        Ok(Self(by_index))
    }

    /// Just after a reload the index may still be an old one, and must not get another server's roots.
    fn roots(&self, index: usize, host: &str) -> Option<Arc<Roots>> {
        let (own_host, roots) = self.0.get(&index)?;
        (own_host == host).then(|| Arc::clone(roots))
    }
}

/// Clones share everything.
#[derive(Clone)]
pub struct Client(Arc<Requester>);

struct Requester {
    runtime: Handle,
    report: Box<dyn Fn(Event) + Send + Sync>,
    trust: ArcSwap<UpstreamTrust>,
    /// Where we serve time ourselves, and so could be part of a loop.
    served: Vec<SocketAddr>,
    interfaces: Option<Interfaces>,
}

impl Client {
    /// `report` is called on the runtime's thread, and must not block.
    pub fn new(
        upstreams: &[Upstream],
        server: Option<&Server>,
        runtime: &Handle,
        report: impl Fn(Event) + Send + Sync + 'static,
    ) -> Result<Self, CredentialError> {
        Ok(Self(Arc::new(Requester {
            runtime: runtime.clone(),
            report: Box::new(report),
            trust: ArcSwap::from_pointee(UpstreamTrust::load(upstreams)?),
            served: server.map(|server| server.local_addresses().into()).unwrap_or_default(),
            interfaces: server.map(|server| server.interfaces().clone()),
        })))
    }

    pub fn set_trust(&self, trust: UpstreamTrust) {
        self.0.trust.store(trust.into());
    }

    /// Starts an action and returns at once. Any thread may call it.
    pub fn perform(&self, action: Action) {
        let requester = self.0.clone();
        self.0.runtime.spawn(async move {
            let (Action::Resolve { ticket, .. }
            | Action::ExchangeKeys { ticket, .. }
            | Action::Send { ticket, .. }) = action;
            if let Err(error) = requester.perform(action).await {
                (requester.report)(Event::Failed { ticket, reason: error.to_string() });
            }
        });
    }
}

pub(super) async fn resolve(host: &str, port: u16) -> Result<Vec<SocketAddr>, RequestError> {
    let addresses = lookup_host((host, port)).await.map_err(|error| RequestError::of_look_up(host, error))?;
    Ok(addresses.collect())
}

impl Requester {
    async fn perform(&self, action: Action) -> Result<(), RequestError> {
        match action {
            Action::Resolve { ticket, host, port } => {
                let addresses = resolve(&host, port).await?;
                (self.report)(Event::Resolved { ticket, addresses });
            }
            Action::ExchangeKeys { ticket, upstream, host, address, time } => {
                let exchange = timeout(KEY_EXCHANGE_LIMIT, self.exchange_keys(upstream, host, address, time));
                let session = exchange.await.map_err(|_| RequestError::KeyExchangeTimedOut(address))??;
                (self.report)(Event::KeysExchanged { ticket, session });
            }
            // The engine keeps its own timer, so running out of time is not reported.
            Action::Send { ticket, to, packet, timeout: limit } => {
                timeout(limit.to_std(), self.ask(ticket, to, &packet)).await.unwrap_or(Ok(()))?;
            }
        }
        Ok(())
    }

    async fn exchange_keys(
        &self,
        upstream: usize,
        host: String,
        address: SocketAddr,
        time: CertificateTime,
    ) -> Result<Session, RequestError> {
        let roots = self.trust.load().roots(upstream, &host).ok_or(RequestError::NotConfigured)?;
        if roots.is_empty() {
            return Err(RequestError::NoRoots);
        }
        let connector = TlsConnector::from(roots.client_config(time)?);
        let without_zone = host.split('%').next().unwrap_or_default();
        let name = ServerName::try_from(without_zone.to_owned()).map_err(|_| RequestError::UnfitName)?;
        let stream =
            TcpStream::connect(address).await.map_err(|error| RequestError::of_socket(address, error))?;
        let _ = stream.set_nodelay(true);
        let mut tls = connector.connect(name, stream).await.map_err(RequestError::Tls)?;
        if tls.get_ref().1.alpn_protocol() != Some(exchange::ALPN) {
            return Err(RequestError::NotNts(address));
        }
        let talk = async {
            tls.write_all(&exchange::request()).await?;
            tls.flush().await?;
            read_message(&mut tls, LONGEST_RESPONSE).await
        };
        let response = talk.await.map_err(RequestError::Tls)?;
        let grant = Grant::parse(&response)?;
        let session = tls.get_ref().1;
        let keys = exchange::session_keys(|label, context| {
            session.export_keying_material(SivKey::default(), label, Some(context))
        })?;
        let _ = tls.shutdown().await;

        let mut server = address;
        server.set_port(grant.port.unwrap_or(ntp::PORT));
        if let Some(host) = &grant.host_to_look_up(&host) {
            // The family that has just worked is the one to prefer.
            let named = resolve(host, server.port()).await?.into_iter();
            let best =
                named.min_by_key(|other| (other.ip() != address.ip(), other.is_ipv4() != address.is_ipv4()));
            server = best.ok_or_else(|| RequestError::NoAddress(host.clone()))?;
        }
        Ok(Session { keys, cookies: grant.cookies, server })
    }

    /// The addresses under which a server could follow us, given the one that we ask it from.
    fn own_addresses(&self, local: IpAddr) -> Vec<IpAddr> {
        let interfaces = match &self.interfaces {
            Some(interfaces) if !self.served.is_empty() => interfaces,
            _ => return Vec::new(),
        };
        let attached = interfaces.subnets();
        let others =
            attached.iter().map(|subnet| subnet.addr()).chain(self.served.iter().map(SocketAddr::ip));
        // To a server elsewhere, a loopback address means its own machine.
        let others = others.filter(|ip| !ip.is_unspecified() && ip.is_loopback() == local.is_loopback());
        others.chain([local]).collect()
    }

    /// Sends a request, and reports what comes back until the caller gives up.
    async fn ask(&self, ticket: Ticket, to: SocketAddr, request: &[u8]) -> Result<(), RequestError> {
        let failed = |error| RequestError::of_socket(to, error);
        // The kernel picks the port at random (RFC 9109), and passes on only what comes from the server's address.
        let any: IpAddr =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind((any, 0)).await.map_err(failed)?;
        socket.connect(to).await.map_err(failed)?;
        let own_addresses = self.own_addresses(socket.local_addr().map_err(failed)?.ip());
        let is_here = to.ip().is_loopback() || own_addresses.contains(&to.ip());
        let covers =
            |served: &SocketAddr| served.ip() == to.ip() || (is_here && served.ip().is_unspecified());
        if self.served.iter().any(|served| served.port() == to.port() && covers(served)) {
            return Err(RequestError::OwnAddress);
        }
        let stamp =
            net::enable_timestamps(&socket, false).map_or(StampRequest::Nobody, |()| StampRequest::Kernel);
        if self.served.is_empty() {
            sleep(TIMESTAMPS_START).await;
        }

        // Where the kernel gives no timestamp, the clock is read outside the exchange, so the bound still holds.
        let mut batch_buffer = ReceiveBatch::default();
        let mut left = MOST_DATAGRAMS;
        let mut sent = raw_now();
        net::send(&socket, [Outgoing { bytes: request, to, from: None, stamp }]).map_err(failed)?;
        let asked = Packet::parse(request).map(|request| request.transmit);
        let mut collect = || -> io::Result<()> {
            let passed = |datagram: &Datagram| ClockPair::now().to_raw(datagram.stamps.kernel?);
            if let Ok(mut frames) = batch_buffer.receive(&socket, Queue::Departed) {
                sent = frames.find_map(|frame| passed(&frame)).unwrap_or(sent);
            }
            for reply in batch_buffer.receive(&socket, Queue::Arrived)? {
                let received = passed(&reply).unwrap_or_else(raw_now);
                let share =
                    &mut left[usize::from(Packet::parse(reply.bytes).map(|reply| reply.origin) != asked)];
                if *share > 0 {
                    *share -= 1;
                    let packet = reply.bytes.into();
                    let own_addresses = own_addresses.clone();
                    (self.report)(Event::Received { ticket, packet, sent, received, own_addresses });
                }
            }
            Ok(())
        };
        loop {
            socket.async_io(Interest::READABLE | Interest::ERROR, &mut collect).await.map_err(failed)?;
        }
    }
}
