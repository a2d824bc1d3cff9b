//! Several worlds on one network, as the members of a group are.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use skytick_config::{Config, HostPort};
use skytick_engine::{Dates, Event, Start};
use skytick_ntp::{Keys, PORT};
use skytick_source::{LookupError, group};
use skytick_time::{Raw, Span, Tai};

use super::{Surroundings, World};

/// Simulated packets never leave the process, so this is no secret.
pub const KEYS: &str = "1 AES128 HEX:53494D554C4154454420475250204B45";

#[derive(Clone, Debug)]
pub struct Parcel {
    pub from: usize,
    pub to: usize,
    pub bytes: Vec<u8>,
}

impl Parcel {
    /// As the engine at its destination gets it.
    pub fn event(self, at: Raw) -> Event {
        Event::Group(group::Event::Packet {
            bytes: self.bytes,
            from: Lan::address(self.from),
            to: Some(Lan::address(self.to).ip()),
            at,
        })
    }
}

#[cfg(test)]
type Tamper = Box<dyn Fn(Vec<u8>) -> Vec<u8>>;

pub struct Lan {
    /// Nothing stands for a machine that is down, or that someone else runs.
    pub worlds: Vec<Option<World>>,
    /// Machines hear each other only if they have the same number here.
    pub sides: Vec<u8>,
    /// The least delay of a packet, and the mean of the queueing on top.
    pub delay: (Span, Span),
    /// What the name server knows.
    pub names: BTreeMap<String, Vec<SocketAddr>>,
    /// Keeps a copy of every packet.
    #[cfg(test)]
    pub tap: Option<Vec<Parcel>>,
    /// Changes every packet.
    #[cfg(test)]
    pub tamper: Option<Tamper>,
    in_flight: BTreeMap<(Tai, u64), Parcel>,
    sent: u64,
    random: fastrand::Rng,
}

impl Lan {
    pub fn new(machines: usize) -> Self {
        Self {
            worlds: (0..machines).map(|_| None).collect(),
            sides: vec![0; machines],
            delay: (Span::from_micros(100), Span::from_micros(100)),
            names: BTreeMap::new(),
            #[cfg(test)]
            tap: None,
            #[cfg(test)]
            tamper: None,
            in_flight: BTreeMap::new(),
            sent: 0,
            random: fastrand::Rng::with_seed(0x1A4),
        }
    }

    /// From a range that is set aside for examples (RFC 5737).
    pub fn address(machine: usize) -> SocketAddr {
        ([203, 0, 113, machine as u8 + 1], PORT).into()
    }

    /// Makes `machine` a member, with all the others in its list unless the configuration has one.
    pub(super) fn list_members(&self, machine: usize, config: &mut Config) {
        let others = (0..self.worlds.len()).filter(|&other| other != machine);
        let members =
            others.map(|other| HostPort { host: Self::address(other).ip().to_string(), port: None });
        let group = config.group.get_or_insert_default();
        if group.members.is_empty() {
            group.members = members.collect();
        }
    }

    /// The same, and returns a first start with the group's key.
    pub fn enrol(&self, machine: usize, config: &mut Config, seed: [u8; 32]) -> Start {
        self.list_members(machine, config);
        start_with_keys(config, seed)
    }

    /// The machines that are up, each with its number.
    pub(super) fn running(&self) -> impl Iterator<Item = (usize, &World)> {
        self.worlds.iter().enumerate().filter_map(|(machine, world)| Some((machine, world.as_ref()?)))
    }

    /// Lets everything happen that is due before `time`.
    pub(super) fn run_until(&mut self, time: Tai) {
        // An event from elsewhere, such as a reading of the thermometer, may have run a timer that sends a packet.
        (0..self.worlds.len()).for_each(|machine| self.empty_outbox(machine));
        while self.next_time().is_some_and(|next| next < time) {
            self.advance();
        }
        self.worlds.iter_mut().flatten().for_each(|world| world.pause_at(time));
    }

    /// Starts the daemon on a machine, at the true time `time`.
    pub fn boot(
        &mut self,
        machine: usize,
        outside: Surroundings,
        mut config: Config,
        time: Tai,
        ahead: Span,
    ) {
        let seed = std::array::from_fn(|_| self.random.u8(..));
        let start = Start { dates: Dates::Recorded(None), ..self.enrol(machine, &mut config, seed) };
        self.worlds[machine] = Some(World::new(outside, &config, start, time, ahead));
    }

    pub fn send(&mut self, time: Tai, from: usize, action: group::Action) {
        let (to, packet) = match action {
            group::Action::Send { to, packet, .. } => (to, packet),
            group::Action::LookUp { member, host } => return self.look_up(from, member, &host.0),
        };
        let to = (0..self.worlds.len())
            .find(|&machine| Self::address(machine) == to && self.sides[machine] == self.sides[from]);
        let arrival = time + self.delay.0 + self.delay.1.scaled(super::exponential(&mut self.random));
        self.sent += 1;
        #[cfg(test)]
        let packet = self.tamper.iter().fold(packet, |packet, tamper| tamper(packet));
        let parcel = to.map(|to| Parcel { from, to, bytes: packet });
        #[cfg(test)]
        if let Some(tap) = &mut self.tap {
            tap.extend(parcel.clone());
        }
        self.in_flight.extend(parcel.map(|parcel| ((arrival, self.sent), parcel)));
    }

    fn look_up(&mut self, machine: usize, member: usize, host: &str) {
        let addresses = self
            .names
            .get(host)
            .cloned()
            .ok_or_else(|| LookupError::Failed(format!("cannot look up {host}")));
        if let Some(world) = &mut self.worlds[machine] {
            world.tell(Event::Group(group::Event::LookedUp { member, addresses }));
        }
    }

    /// When the next thing happens, and in which world; in none if it is a packet's arrival.
    fn next(&self) -> Option<(Tai, Option<usize>)> {
        let worlds = self.running().map(|(machine, world)| (world.next_time(), Some(machine)));
        worlds.chain(self.in_flight.keys().next().map(|&(time, _)| (time, None))).min()
    }

    pub fn next_time(&self) -> Option<Tai> {
        self.next().map(|(time, _)| time)
    }

    /// Lets the next thing happen. A packet for a machine that has no world here is handed back.
    pub fn advance(&mut self) -> Option<Parcel> {
        let (time, machine) = self.next()?;
        let parcel =
            if machine.is_none() { self.in_flight.pop_first().map(|(_, parcel)| parcel) } else { None };
        let machine = machine.or(parcel.as_ref().map(|parcel| parcel.to))?;
        let Some(world) = &mut self.worlds[machine] else { return parcel };
        match parcel {
            Some(parcel) => {
                world.host.advance(time);
                world.tell(parcel.event(world.host.clocks.raw));
            }
            None => world.advance(),
        }
        self.empty_outbox(machine);
        None
    }

    fn empty_outbox(&mut self, machine: usize) {
        // The answer to a look-up comes at once, and may fill it again.
        while let Some(world) = self.worlds[machine].as_mut().filter(|world| !world.outbox.is_empty()) {
            let time = world.host.time();
            for action in std::mem::take(&mut world.outbox) {
                self.send(time, machine, action);
            }
        }
    }
}

/// A first start on a machine that has the key file.
pub(super) fn start_with_keys(config: &Config, seed: [u8; 32]) -> Start {
    Start { keys: Keys::parse(KEYS).unwrap_or_default(), ..Start::fresh(config, seed) }
}
