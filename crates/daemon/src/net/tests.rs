//! The server on loopback sockets, with a clock made by hand.

use std::fs;
use std::io::Read;
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use skytick_config::Config;
use skytick_ntp::fixtures::{SESSION, UTC, locked, request};
use skytick_ntp::{Packet, Timestamping, Traffic};
use skytick_os::raw_clock::raw_now;
use skytick_source::upstream::{Event, Upstreams};
use skytick_source::{Context, News, Offer};
use skytick_time::{LeapTable, NtpTimestamp, Span};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::*;

const PATIENCE: Duration = Duration::from_secs(10);
const WITH_NTS: &str = "[ntp]\nlisten = '127.0.0.1:0'\n[nts]\nlisten = '127.0.0.1:0'";

struct Rig {
    folder: TempDir,
    timescale: Published,
    runtime: Runtime,
}

impl Rig {
    fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            timescale: Arc::new(ArcSwap::from_pointee(locked(raw_now(), UTC))),
            runtime: tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap(),
        }
    }

    fn config(&self, text: &str) -> Config {
        let text = format!("[state]\ndirectory = 'state'\n{text}");
        Config::parse(&self.folder.path().join("skytick.toml"), text.as_bytes()).unwrap()
    }

    fn start(&self, text: &str) -> Result<Server, String> {
        Server::start(&self.config(text), self.timescale.clone(), self.runtime.handle())
            .map_err(|error| error.to_string())
    }

    /// Writes a self-signed certificate for 127.0.0.1 as the server's own, and as the roots in `name`.
    fn certify(&self, name: &str, years: std::ops::Range<i32>, is_authority: bool) {
        let mut params = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        [params.not_before, params.not_after] =
            [years.start, years.end].map(|year| rcgen::date_time_ymd(year, 1, 1));
        if is_authority {
            params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        }
        let key = rcgen::KeyPair::generate().unwrap();
        let certificate = params.self_signed(&key).unwrap().pem();
        for (file, text) in
            [("key.pem", &key.serialize_pem()), ("fullchain.pem", &certificate), (name, &certificate)]
        {
            fs::write(self.folder.path().join(file), text).unwrap();
        }
    }

    /// The first offer of the upstream that `keys` describe, to a client with `clock`, or else its first trouble.
    fn follow(&self, keys: &str, clock: Timescale, own_server: Option<&Server>) -> Result<Offer, String> {
        let config = self.config(&format!("[[upstream]]\n{keys}"));
        let (sender, mut events) = tokio::sync::mpsc::unbounded_channel();
        let report = move |event| drop(sender.send(event));
        let client = Client::new(&config.upstreams, own_server, self.runtime.handle(), report).unwrap();
        let mut upstreams = Upstreams::new(config.upstream_settings(), load_keys(&config).unwrap(), [0; 32]);
        let (leaps, now, mut event) = (LeapTable::built_in(), raw_now(), Event::Wake);
        loop {
            let (mut news, mut actions) = (Vec::new(), Vec::new());
            upstreams.handle(
                now,
                event,
                Context { leaps: &leaps, timescale: &clock },
                &mut news,
                &mut actions,
            );
            match news.first() {
                Some(News::Offer(_, offer)) => return Ok(*offer),
                _ if actions.is_empty() => return Err(upstreams.reports(now).remove(0).failure.unwrap()),
                _ => actions.into_iter().for_each(|action| client.perform(action)),
            }
            event = self
                .runtime
                .block_on(async { tokio::time::timeout(PATIENCE, events.recv()).await })
                .unwrap()
                .unwrap();
        }
    }

    fn follow_nts(&self, server: &Server, roots: &str, clock: Timescale) -> Result<Offer, String> {
        let address = server.key_exchange_addresses()[0];
        self.follow(&format!("address = '{address}'\nnts = true\nroots = '{roots}'"), clock, None)
    }

    fn clock(&self) -> Timescale {
        **self.timescale.load()
    }

    /// Runs the runtime until the server's counters pass `check`.
    fn await_traffic(&self, server: &Server, check: impl Fn(&Traffic) -> bool) -> Traffic {
        let wait = async {
            while !check(&server.traffic()) {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        let outcome = self.runtime.block_on(async { tokio::time::timeout(PATIENCE, wait).await });
        assert!(outcome.is_ok(), "{:?}", server.traffic());
        server.traffic()
    }
}

/// Being connected, it takes replies only from the address that it asks.
fn client_of(server: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(if server.is_ipv4() { "127.0.0.1:0" } else { "[::1]:0" }).unwrap();
    socket.connect(server).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn reply_on(socket: &UdpSocket) -> Packet {
    let mut buffer = [0; 1500];
    let length = socket.recv(&mut buffer).unwrap();
    Packet::parse(&buffer[..length]).unwrap()
}

fn ask(socket: &UdpSocket, request: Packet) -> Packet {
    socket.send(&request.to_bytes()).unwrap();
    reply_on(socket)
}

#[test]
fn both_timestamps_lie_within_the_exchange_however_much_is_learned() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'\nrate_limit = false").unwrap();
    let (client, now) = (client_of(server.local_addresses()[0]), || rig.timescale.load().read(raw_now()).utc);
    // The two clocks are paired to a microsecond.
    let slack = Span::from_micros(2);
    for _ in 0..300 {
        std::thread::sleep(Duration::from_micros(600));
        let (before, reply, after) = (now(), ask(&client, request()), now());
        let (receive, transmit) = (reply.receive.to_unix(UTC), reply.transmit.to_unix(UTC));
        assert!(before - slack < receive && receive <= transmit && transmit < after + slack);
    }
    let traffic = rig.await_traffic(&server, |traffic| traffic.replies.plain == 300);
    assert_eq!(
        (traffic.timestamping, traffic.busiest_clients[0].address.as_str()),
        (Timestamping::Kernel, "127.0.0.1")
    );
}

#[test]
fn interleaved_mode_works_across_ports_and_threads() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'\nthreads = 4\nrate_limit = false").unwrap();
    let address = server.local_addresses()[0];
    let (mut last, mut interleaved) = (ask(&client_of(address), request()), 0);
    for _ in 0..40 {
        std::thread::sleep(Duration::from_millis(2));
        let reply =
            ask(&client_of(address), Packet { origin: last.receive, receive: NtpTimestamp(7), ..request() });
        if reply.origin == NtpTimestamp(7) {
            assert!(last.receive.0 < reply.transmit.0 && reply.transmit.0 < reply.receive.0);
            interleaved += 1;
        }
        last = reply;
    }
    // A thread that is held up may not have saved a departure when the next request reaches another.
    assert!(interleaved >= 20, "{interleaved}");
    rig.await_traffic(&server, |traffic| traffic.interleaved_replies == interleaved);
}

#[test]
fn a_burst_is_answered_in_full_and_junk_is_counted() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'").unwrap();
    let client = client_of(server.local_addresses()[0]);
    for tag in 0..30 {
        client.send(&[0x23; 3000][..[0, 47, 3000][tag % 3]]).unwrap();
        client.send(&Packet { transmit: NtpTimestamp(tag as u64), ..request() }.to_bytes()).unwrap();
    }
    let mut tags: Vec<u64> = (0..30).map(|_| reply_on(&client).origin.0).collect();
    tags.sort();
    assert_eq!(tags, Vec::from_iter(0..30));
    let traffic = rig.await_traffic(&server, |traffic| traffic.requests == 60);
    assert_eq!((traffic.replies.plain, traffic.dropped.malformed), (30, 30));
}

#[test]
fn a_taken_port_is_named_even_if_its_holder_would_share_it() {
    let rig = Rig::new();
    let first = rig.start("[ntp]\nlisten = '127.0.0.1:0'\nthreads = 2").unwrap();
    let same = format!("[ntp]\nlisten = '{}'\nthreads = 2", first.local_addresses()[0]);
    let error = rig.start(&same).err().unwrap();
    assert!(error.contains("another program has the port") && error.contains("[ntp] listen"), "{error}");
    drop(first);
    assert!(rig.start(&same).is_ok());
}

#[test]
fn a_reload_changes_access_and_a_faulty_one_changes_nothing() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'\nallow = '192.0.2.0/24'").unwrap();
    let client = client_of(server.local_addresses()[0]);
    let error = server.reload(&rig.config("[ntp]\nlisten = '127.0.0.1:0'\n[keys]")).unwrap_err().to_string();
    assert!(error.starts_with("cannot read the key file"), "{error}");
    client.send(&request().to_bytes()).unwrap();
    rig.await_traffic(&server, |traffic| traffic.dropped.denied == 1);

    server.reload(&rig.config("[ntp]\nlisten = '127.0.0.1:0'")).unwrap();
    assert_eq!(ask(&client, request()).stratum, 1);
}

#[test]
fn an_interface_without_hardware_timestamps_falls_back_and_says_why() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'\nhardware_timestamps = 'lo'").unwrap();
    let traffic = rig.await_traffic(&server, |traffic| traffic.timestamping_fault.is_some());
    assert_eq!(traffic.timestamping_fault.unwrap(), "lo has no hardware timestamps");
    assert_eq!(traffic.timestamping, Timestamping::Kernel);
    assert_eq!(ask(&client_of(server.local_addresses()[0]), request()).stratum, 1);
}

#[test]
fn our_client_takes_time_from_our_server_by_name_and_with_nts() {
    let rig = Rig::new();
    rig.certify("roots.pem", 2026..2028, false);
    let server = rig.start(WITH_NTS).unwrap();
    let by_name = format!("address = 'localhost:{}'", server.local_addresses()[0].port());
    for (offer, is_nts) in [
        (rig.follow(&by_name, rig.clock(), None), false),
        (rig.follow_nts(&server, "roots.pem", rig.clock()), true),
    ] {
        let Offer { sample, profile, .. } = offer.unwrap();
        assert!((sample.time - rig.clock().tai_at(sample.at)).abs() <= sample.error);
        assert_eq!(profile.is_authenticated, is_nts);
    }
    rig.await_traffic(&server, |traffic| (traffic.key_exchanges.completed, traffic.replies.nts) == (1, 1));
}

#[test]
fn the_client_says_when_nothing_listens_or_the_server_is_itself() {
    let rig = Rig::new();
    let server = rig.start("[ntp]\nlisten = '127.0.0.1:0'").unwrap();
    let upstream = format!("address = '{}'", server.local_addresses()[0]);
    assert_eq!(
        rig.follow(&upstream, rig.clock(), Some(&server)).unwrap_err(),
        "that is this server's own address"
    );
    // A connected socket holds its port, and takes nothing from others.
    let deaf = client_of(server.local_addresses()[0]);
    let upstream = format!("address = '{}'", deaf.local_addr().unwrap());
    assert!(rig.follow(&upstream, rig.clock(), None).unwrap_err().starts_with("nothing listens at"));
}

#[test]
fn a_clock_that_is_behind_accepts_a_newer_certificate_but_never_an_expired_or_foreign_one() {
    for is_authority in [false, true] {
        let rig = Rig::new();
        rig.certify("foreign.pem", 2000..2100, is_authority);
        rig.certify("roots.pem", 2026..2028, is_authority);
        let server = rig.start(WITH_NTS).unwrap();
        let known = |years: i64| locked(raw_now(), UTC + Span::DAY * 365 * years);
        let floor = |years| Timescale::acquiring(raw_now(), known(years).time, known(years).leap);
        let fault = |roots, clock| rig.follow_nts(&server, roots, clock).unwrap_err();

        assert!(rig.follow_nts(&server, "roots.pem", floor(-56)).is_ok());
        assert!(fault("roots.pem", known(-5)).contains("its certificate starts at 2026-01-01"));
        assert!(fault("roots.pem", floor(2)).contains("its certificate expired at 2028-01-01"));
        assert!(fault("foreign.pem", floor(-56)).contains("no trusted root"));

        let port = server.key_exchange_addresses()[0].port();
        let other_name = format!("address = 'localhost:{port}'\nnts = true\nroots = 'roots.pem'");
        assert!(rig.follow(&other_name, floor(-5), None).unwrap_err().contains("not valid for name"));
    }
}

#[test]
fn a_reload_takes_up_a_new_certificate_unless_its_key_is_wrong() {
    let rig = Rig::new();
    rig.certify("old.pem", 2026..2028, false);
    let server = rig.start(WITH_NTS).unwrap();
    rig.certify("new.pem", 2026..2028, false);
    let mismatched = rig.config(&format!("{WITH_NTS}\ncertificate = 'old.pem'"));
    assert!(
        server
            .reload(&mismatched)
            .unwrap_err()
            .to_string()
            .contains("does not belong to the first certificate")
    );
    assert!(rig.follow_nts(&server, "old.pem", rig.clock()).is_ok());

    server.reload(&rig.config(WITH_NTS)).unwrap();
    assert!(rig.follow_nts(&server, "new.pem", rig.clock()).is_ok());
    assert!(rig.follow_nts(&server, "old.pem", rig.clock()).is_err());
}

#[test]
fn cookie_keys_are_private_outlive_a_restart_rotate_and_survive_damage() {
    let rig = Rig::new();
    rig.certify("roots.pem", 2026..2028, false);
    let file = rig.folder.path().join("state/nts-keys.json");
    let saved = || fs::read_to_string(&file).unwrap();
    let cookie = {
        let _server = rig.start(WITH_NTS).unwrap();
        let keys = skytick_ntp::nts::CookieKeys::from_json(&saved()).unwrap();
        keys.seal(&SESSION, &mut rand_chacha::rand_core::SeedableRng::seed_from_u64(1)).next().unwrap()
    };
    let first = saved();
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);

    rig.timescale.store(locked(raw_now(), UTC + Span::DAY * 2).into());
    let server = rig.start(WITH_NTS).unwrap();
    rig.await_traffic(&server, |_| saved() != first);
    assert_eq!(skytick_ntp::nts::CookieKeys::from_json(&saved()).unwrap().open(&cookie), Some(SESSION));
    drop(server);

    fs::write(&file, &first[..40]).unwrap();
    let server = rig.start(WITH_NTS).unwrap();
    assert!(rig.follow_nts(&server, "roots.pem", rig.clock()).is_ok());
    assert!(skytick_ntp::nts::CookieKeys::from_json(&saved()).is_ok());
}

#[test]
fn one_client_cannot_hold_the_key_exchange() {
    let rig = Rig::new();
    rig.certify("roots.pem", 2026..2028, false);
    let server = rig.start(WITH_NTS).unwrap();
    let mut idle: Vec<_> =
        (0..12).map(|_| TcpStream::connect(server.key_exchange_addresses()[0]).unwrap()).collect();
    rig.await_traffic(&server, |traffic| traffic.key_exchanges.refused == 4);
    rig.await_traffic(&server, |traffic| traffic.key_exchanges.failed == 8);
    assert!(idle.iter_mut().all(|stream| stream.read(&mut [0]).unwrap() == 0));
    assert!(rig.follow_nts(&server, "roots.pem", rig.clock()).is_ok());
}

#[test]
fn an_answer_to_a_peer_leaves_from_the_address_that_was_asked() {
    for listen in ["['127.0.0.1:0', '127.0.0.7:0']", "'0.0.0.0:0'", "'[::]:0'"] {
        let (rig, text) = (Rig::new(), format!("[ntp]\nlisten = {listen}"));
        let server = rig.start(&text).unwrap();
        let peers = Peers::start(&rig.config(&text), &server, rig.runtime.handle(), drop).unwrap();
        let asked = SocketAddr::from(([127, 0, 0, 7], server.local_addresses().last().unwrap().port()));
        let peer = client_of(asked);
        let (from, to, packet) = (Some(asked.ip()), peer.local_addr().unwrap(), request().to_bytes().into());
        peers.perform(skytick_source::group::Action::Send { from, to, packet });
        assert_eq!(reply_on(&peer), request());
    }
}
