//! All that lies outside the computer, in true time. Both the simulated world and the demo are driven by it.

mod actions;

use std::collections::BTreeMap;

use skytick_config::network::Upstream;
use skytick_config::{Config, Device, HostPort, Receiver};
use skytick_engine::Event;
use skytick_source::upstream::{self, Ticket};
use skytick_source::{DeviceEvent, Edge, Inventory, Watch};
use skytick_time::{LeapTable, Raw, Span, Tai};

use super::card::Cue;
use super::{SecondOscillator, Server, Station};

enum Happening {
    Second,
    Epoch {
        station: usize,
    },
    Bytes {
        station: usize,
        bytes: Vec<u8>,
    },
    /// The host reads what has come.
    Read {
        station: usize,
    },
    /// A stamp cannot be delivered before its second, so an early one is `ago` old when it is.
    Edge {
        station: usize,
        edge: Edge,
        ago: Span,
    },
    OscillatorEdge {
        oscillator: usize,
        ago: Span,
    },
    Watched {
        station: usize,
        watch: Watch,
        ago: Span,
    },
    Card {
        station: usize,
        cue: Cue,
    },
    Answer {
        ticket: Ticket,
        packet: Vec<u8>,
        sent: Raw,
    },
    Ready(Event),
}

pub struct Surroundings {
    /// The leap seconds that really happen.
    pub leaps: LeapTable,
    pub stations: Vec<Station>,
    pub oscillators: Vec<SecondOscillator>,
    pub servers: Vec<Server>,
    /// How long a name takes to look up.
    pub lookup_time: Span,
    /// The machine's model, and its devices that have no receiver on them.
    pub machine: Inventory,
    queue: BTreeMap<(Tai, u64), Happening>,
    scheduled: u64,
    /// The true time and the raw clock when the last thing happened.
    latest: (Tai, Raw),
}

impl Surroundings {
    pub fn new(stations: Vec<Station>, servers: Vec<Server>) -> Self {
        let machine = Inventory { model: Some("Raspberry Pi 4 Model B".into()), ..Inventory::default() };
        Self {
            leaps: LeapTable::built_in(),
            stations,
            oscillators: Vec::new(),
            servers,
            lookup_time: Span::from_millis(20),
            machine,
            queue: BTreeMap::new(),
            scheduled: 0,
            latest: Default::default(),
        }
    }

    /// A configuration that names each station's port, each oscillator and each server, and leaves all else as it is by default.
    pub fn config(&self) -> Config {
        let receiver = |station: &Station| Receiver {
            device: Device::Path(station.port.clone()),
            ..Receiver::default()
        };
        let upstream = |server: &Server| Upstream::new(HostPort { host: server.host.clone(), port: None });
        Config {
            receivers: self.stations.iter().map(receiver).collect(),
            oscillators: self.oscillators.iter().map(SecondOscillator::settings).collect(),
            upstreams: self.servers.iter().map(upstream).collect(),
            ..Config::default()
        }
    }

    /// Drops whatever was under way, and goes on from `time`.
    pub fn start(&mut self, time: Tai) {
        self.queue.clear();
        let before = time - Span::from_nanos(1);
        self.schedule(Tai::from_secs(before.secs() + 1), Happening::Second);
        for station in 0..self.stations.len() {
            self.stations[station].serial.read();
            self.stations[station].card.iter_mut().for_each(|card| card.forget_edges());
            self.schedule(self.stations[station].receiver.next_epoch(before), Happening::Epoch { station });
        }
    }

    /// As the kernel does when the daemon ends.
    pub(super) fn close_devices(&mut self) {
        self.oscillators.iter_mut().for_each(|oscillator| oscillator.number = None);
        for station in &mut self.stations {
            station.listener = None;
            station.pulse.number = None;
            station.card.iter_mut().for_each(|card| card.listener = None);
        }
    }

    fn schedule(&mut self, time: Tai, happening: Happening) {
        self.scheduled += 1;
        self.queue.insert((time, self.scheduled), happening);
    }

    fn schedule_bytes(&mut self, station: usize, chunks: Vec<(Tai, Vec<u8>)>) {
        for (time, bytes) in chunks {
            self.schedule(time, Happening::Bytes { station, bytes });
        }
    }

    fn schedule_oscillators(&mut self, second: Tai) {
        for oscillator in 0..self.oscillators.len() {
            for late in self.oscillators[oscillator].take_edges() {
                let ago = -late.min(Span::ZERO);
                self.schedule(second + late + ago, Happening::OscillatorEdge { oscillator, ago });
            }
        }
    }

    /// An edge that the receiver did not mean.
    pub fn stray_edge(&mut self, time: Tai, station: usize) {
        self.schedule(time, Happening::Edge { station, edge: Edge::Assert, ago: Span::ZERO });
    }

    pub fn next_time(&self) -> Option<Tai> {
        self.queue.first_key_value().map(|(&(time, _), _)| time)
    }

    /// Lets the next thing happen. `at` is the computer's raw clock at `next_time`, and `frequency` its fractional error.
    pub fn advance(&mut self, at: Raw, frequency: f64) -> Option<Event> {
        let earlier_by = |ago: Span| at - ago - ago.scaled(frequency);
        let ((time, _), happening) = self.queue.pop_first()?;
        self.latest = (time, at);
        match happening {
            Happening::Second => {
                for station in 0..self.stations.len() {
                    for (edge, late) in self.stations[station].edges(time) {
                        self.schedule(
                            time + late.max(Span::ZERO),
                            Happening::Edge { station, edge, ago: -late.min(Span::ZERO) },
                        );
                    }
                    let cues = self.stations[station].card.as_mut().map(|card| card.cues(time));
                    for (time, cue) in cues.into_iter().flatten() {
                        self.schedule(time, Happening::Card { station, cue });
                    }
                    let poller = self.stations[station].pulse.poller.as_mut();
                    if let Some((end, watch)) = poller.and_then(|poller| poller.seen.take()) {
                        self.schedule(
                            end.max(time),
                            Happening::Watched { station, watch, ago: end.max(time) - end },
                        );
                    }
                }
                self.schedule_oscillators(time);
                self.schedule(time + Span::SECOND, Happening::Second);
                None
            }
            Happening::Epoch { station } => {
                self.schedule(self.stations[station].receiver.next_epoch(time), Happening::Epoch { station });
                let chunks = self.stations[station].epoch(time, &self.leaps);
                self.schedule_bytes(station, chunks);
                None
            }
            Happening::Bytes { station: index, bytes } => {
                let station = &mut self.stations[index];
                let heard = station.as_heard(bytes);
                let is_first = station.serial.buffer(&heard);
                if is_first { self.read(index, time, at) } else { None }
            }
            Happening::Read { station } => self.read(station, time, at),
            Happening::Edge { station, edge, ago } => Some(Event::Device(DeviceEvent::Edge {
                pulse: self.stations[station].pulse.number?,
                at: earlier_by(ago),
                edge,
            })),
            Happening::OscillatorEdge { oscillator, ago } => Some(Event::Device(DeviceEvent::Edge {
                pulse: self.oscillators[oscillator].number?,
                at: earlier_by(ago),
                edge: Edge::Assert,
            })),
            Happening::Watched { station, watch, ago } => Some(Event::Device(DeviceEvent::Watched {
                pulse: self.stations[station].pulse.number?,
                end: earlier_by(ago),
                watch,
            })),
            Happening::Card { station, cue } => {
                self.stations[station].card.as_mut()?.look(cue, time, at).map(Event::Device)
            }
            Happening::Answer { ticket, packet, sent } => Some(Event::Upstream(upstream::Event::Received {
                ticket,
                packet,
                sent,
                received: at,
                own_addresses: Vec::new(),
            })),
            Happening::Ready(event) => Some(event),
        }
    }

    /// Hands over what has come on a port, or puts that off while the host does not read.
    fn read(&mut self, index: usize, time: Tai, at: Raw) -> Option<Event> {
        let station = &mut self.stations[index];
        let read_time = station.serial.read_time(time);
        if read_time > time {
            self.schedule(read_time, Happening::Read { station: index });
            return None;
        }
        let bytes = station.serial.read();
        let (receiver, _) = station.listener?;
        if station.is_plugged_in {
            return Some(Event::Device(DeviceEvent::Bytes { receiver, at, bytes }));
        }
        station.listener = None;
        Some(Event::Device(DeviceEvent::Closed {
            receiver,
            reason: format!("{} is gone", station.port.display()),
        }))
    }
}
