//! `skytick demo`: simulated surroundings whose true time is this computer's.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use skytick_config::Config;
use skytick_engine::{Action, Dates, Engine, Event, Health, Now, ProblemCode, Start, Status};
use skytick_os::random::random_seed;
use skytick_records::{MemoryShelf, Simulated, SkyMap};
use skytick_sim::receiver::{Model, test_trust};
use skytick_sim::{Fault, Lan, SecondOscillator, Station, Surroundings};
use skytick_time::{NtpTimestamp, Raw, Span, Tai, Timescale};

use super::chronicle::Past;
use super::error::DaemonError;
use super::event_loop::{Driver, Next, read_clocks};
use super::service::{Mode, Service};
use super::threads::spawn;

/// Faults take turns. The next one comes when the health has been good for this long.
const CALM: Span = Span::from_secs(20);
const FAULT: Span = Span::from_secs(40);
/// If the health is not good this long after a fault, the demo vouches for the receiver, as its owner would.
const OWNERS_WAIT: Span = Span::from_secs(20);
/// A real server's polls are a minute or more apart, which would make for a slow show.
const POLL_S: &str = "2";
/// A larger difference between the two clocks' progress is a step or a suspend, and the simulation skips it.
const JUMP: Span = Span::from_millis(500);
/// Simulated events carry their own times, so they may wait this long, and one wake-up serves many.
const GATHERING: Span = Span::from_millis(100);
const CLIENTS: u8 = 6;
/// How far the first clients' clocks are ahead. The others hide theirs.
const CLIENT_OFFSETS: [Span; 3] = [Span::from_millis(2), Span::from_secs(-283), Span::from_millis(-14)];
const MEMBERS: usize = 3;

struct Demo {
    outside: Surroundings,
    /// The group. This daemon is its machine 0.
    lan: Lan,
    faults: Vec<Fault>,
    playing: Option<Fault>,
    /// How many have been played, and when the last began or ended, or the owner last vouched.
    played: usize,
    changed: Raw,
    well_since: Option<Raw>,
    started: Raw,
    next_temperature: Raw,
    now: Now,
}

/// Of `config`, the sources are replaced.
pub fn demo(mut config: Config, faults: Vec<Fault>) -> Result<(), DaemonError> {
    let (mut outside, sources) = Surroundings::typical();
    let mut oscillator = SecondOscillator::steady(0);
    oscillator.device.path = "simulated-oscillator".into();
    config.oscillators = vec![oscillator.settings()];
    outside.oscillators.push(oscillator);
    config.receivers = sources.receivers;
    config.upstreams = sources.upstreams;
    for upstream in &mut config.upstreams {
        upstream.max_poll_s = skytick_config::Setting::parse(POLL_S).ok();
        upstream.min_poll_s = upstream.max_poll_s;
    }
    let now = read_clocks();
    let time = outside.leaps.unix_to_tai(now.system);
    outside.start(time);
    let lan = other_members(time);
    let mut engine_config = config.clone();
    let start = Start {
        dates: Dates::Recorded(None),
        trust: test_trust(),
        ..lan.enrol(0, &mut engine_config, random_seed()?)
    };
    tracing::info!(
        "demo: the receiver, a second oscillator, three upstream servers, two group members and {CLIENTS} clients are simulated, and the time is this computer's"
    );
    let service = Service::start(
        &config,
        Engine::new(&engine_config, start, now),
        now,
        Demo::NAME,
        Past::in_memory(MemoryShelf::after(Simulated::month_before(now.system.secs())), SkyMap::simulated()),
    )?;
    service.explain_how_to_query();
    if let Some(&address) = service.monitor.server.local_addresses().first() {
        spawn("clients", move || ask_for_ever(address))?;
    }
    service
        .serve(&mut Demo {
            outside,
            lan,
            faults,
            playing: None,
            played: 0,
            changed: now.raw,
            well_since: None,
            started: now.raw,
            next_temperature: now.raw,
            now,
        })
        .map(drop)
}

/// The other members, each with a receiver of its own, started at `time`.
fn other_members(time: Tai) -> Lan {
    let mut lan = Lan::new(MEMBERS);
    for machine in 1..MEMBERS {
        let outside = Surroundings::new(vec![Station::new(Model::Minimal, machine)], Vec::new());
        let config = outside.config();
        lan.boot(machine, outside, config, time, Span::ZERO);
    }
    lan
}

/// Asks our own server, a couple of times a second, from a few loopback addresses.
fn ask_for_ever(mut server: SocketAddr) {
    if server.ip().is_unspecified() {
        server.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let own = |index: u8| {
        if server.is_ipv4() && server.ip().is_loopback() {
            [127, 0, 0, 101 + index].into()
        } else {
            server.ip()
        }
    };
    let sockets: Vec<_> = (0..CLIENTS).filter_map(|index| UdpSocket::bind((own(index), 0)).ok()).collect();
    let mut random = fastrand::Rng::with_seed(0);
    let mut request = [0; skytick_ntp::HEADER_LEN];
    // Version 4, client mode.
    request[0] = 0x23;
    while !sockets.is_empty() {
        let index = (random.f64().powi(2) * sockets.len() as f64) as usize;
        let socket = &sockets[index];
        let own_time =
            CLIENT_OFFSETS.get(index).map(|&offset| NtpTimestamp::from_unix(read_clocks().system + offset));
        request[40..].copy_from_slice(&own_time.map_or(random.u64(..), |time| time.0).to_be_bytes());
        let _ = socket.set_read_timeout(Some(Duration::from_secs(1)));
        let _ = socket.send_to(&request, server).and_then(|_| socket.recv(&mut [0; skytick_ntp::HEADER_LEN]));
        std::thread::sleep(Duration::from_millis(random.u64(100..900)));
    }
}

impl Demo {
    fn time(&self) -> Tai {
        self.outside.leaps.unix_to_tai(self.now.system)
    }

    fn play_faults(&mut self) {
        let now = self.now.raw;
        let due = match self.playing {
            Some(fault) => (now - self.changed < FAULT).then_some(fault),
            None if self.well_since.is_some_and(|since| now - since.max(self.changed) >= CALM) => {
                self.faults.iter().cycle().nth(self.played).copied()
            }
            None => None,
        };
        if std::mem::replace(&mut self.playing, due) != due {
            self.played += usize::from(due.is_some());
            self.changed = now;
            tracing::info!("demo: {}", due.map_or("the fault is mended".into(), Fault::description));
            let time = self.time();
            self.outside.set_fault(due, time);
            let other_members = self.lan.worlds.iter_mut().flatten();
            other_members.for_each(|world| {
                world.outside.set_fault(due.filter(|&fault| fault == Fault::Blackout), time)
            });
        }
    }
}

impl Driver for Demo {
    fn next(&mut self, engine: &Engine) -> Next {
        let now = self.now();
        self.play_faults();
        let is_unmended = self.played > 0 && self.playing.is_none() && self.well_since.is_none();
        if is_unmended && now.raw - self.changed >= OWNERS_WAIT {
            tracing::info!("demo: the owner vouches for the receiver");
            self.changed = now.raw;
            return Next::Event(now, Event::Resurvey);
        }
        while let Some(ago) =
            self.outside.next_time().map(|next| self.time() - next).filter(|&ago| ago >= Span::ZERO)
        {
            if let Some(event) = self.outside.advance(now.raw - ago, 0.0) {
                return Next::Event(now, event);
            }
        }
        while let Some(ago) =
            self.lan.next_time().map(|next| self.time() - next).filter(|&ago| ago >= Span::ZERO)
        {
            if let Some(parcel) = self.lan.advance() {
                return Next::Event(now, parcel.event(now.raw - ago));
            }
        }
        if now.raw >= self.next_temperature {
            self.next_temperature = now.raw + Span::from_secs(5);
            let celsius = 48.0 + 1.5 * ((now.raw - self.started).secs_f64() / 200.0).sin();
            return Next::Event(now, Event::Temperature { celsius });
        }
        match engine.next_wake() - now.raw {
            wait if wait > Span::ZERO => {
                let others = [self.outside.next_time(), self.lan.next_time()].into_iter().flatten();
                Next::Wait(others.map(|next| next - self.time() + GATHERING).fold(wait, Span::min))
            }
            _ => Next::Event(now, Event::Wake),
        }
    }

    fn now(&mut self) -> Now {
        let before = std::mem::replace(&mut self.now, read_clocks());
        let elapsed = self.now.raw - before.raw;
        if (self.now.system - before.system - elapsed).abs() > JUMP || elapsed > Span::MINUTE {
            self.outside.start(self.time());
            self.lan = other_members(self.time());
        }
        self.now
    }

    fn perform(&mut self, _now: Now, action: Action) -> Result<(), DaemonError> {
        match action {
            Action::Device(action) => self.outside.work_device(self.time(), action),
            Action::Group(request) => self.lan.send(self.time(), 0, request),
            Action::Upstream(request) => self.outside.work_network(self.time(), self.now.raw, request),
            _ => {}
        }
        Ok(())
    }
}

impl Mode for Demo {
    const NAME: &'static str = "demo";

    fn timescale_to_serve(&mut self, mut timescale: Timescale) -> Timescale {
        timescale.origin.reference_id = *b"SIM\0";
        timescale
    }

    fn amend_status(&mut self, status: &mut Status) {
        self.well_since = self.well_since.or(Some(self.now.raw)).filter(|_| status.health == Health::Ok);
        if status.state.is_synchronised() {
            status.reference_id = "SIM".into();
        }
        if let Some(fault) = self.playing {
            status.add_problem(
                ProblemCode::DemoFault,
                format!("the demo is playing a fault: {}", fault.description()),
            );
        }
    }
}
