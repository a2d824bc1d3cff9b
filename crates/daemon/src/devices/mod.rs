//! Real ports and PPS devices, each read by a thread of its own so that arrival times are taken at once.

mod card;
mod poller;
mod port;

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

use skytick_engine::Event;
use skytick_os::clock::ClockPair;
use skytick_os::holders::Holders;
use skytick_os::inventory;
use skytick_os::pps::PpsDevice;
use skytick_source::{DeviceAction, DeviceEvent};
use skytick_time::Span;

use self::poller::Poller;
use self::port::Port;
use super::error::DaemonError;
use super::event_loop::Inbox;
use super::threads::spawn;

/// A floating pin can interrupt thousands of times a second. No real pulse is missed by resting after this many.
const MOST_EDGES: u32 = 50;

pub struct Devices {
    inbox: Inbox,
    ports: BTreeMap<usize, Port>,
    pollers: BTreeMap<usize, Poller>,
    scans: std::sync::mpsc::Sender<bool>,
}

impl Devices {
    /// `holders` are as they were seen before any sandbox.
    pub fn new(inbox: Inbox, mut holders: Holders) -> Result<Self, DaemonError> {
        let (scans, asked) = std::sync::mpsc::channel();
        let answers = inbox.clone();
        spawn("scan", move || {
            while let Ok(first) = asked.recv() {
                let ports = asked.try_iter().fold(first, |a, b| a | b);
                if ports {
                    holders = holders.look_again();
                }
                let found = inventory::scan(Path::new("/"), ports.then_some(&holders));
                answers.post(Event::Device(DeviceEvent::Found(found)));
            }
        })?;
        Ok(Self { inbox, ports: BTreeMap::new(), pollers: BTreeMap::new(), scans })
    }

    pub fn act(&mut self, action: DeviceAction) -> Result<(), DaemonError> {
        let receiver = match action {
            DeviceAction::Scan { ports } => {
                // Its thread lives as long as this sender.
                let _ = self.scans.send(ports);
                return Ok(());
            }
            DeviceAction::OpenPulse { pulse, path } => {
                let inbox = self.inbox.clone();
                return spawn("pulse", move || follow_pulse(pulse, &path, &inbox)).map(drop);
            }
            DeviceAction::OpenCard { receiver, pin } => {
                let inbox = self.inbox.clone();
                return spawn("card", move || card::follow(receiver, &pin, &inbox)).map(drop);
            }
            DeviceAction::WatchPin { pulse, request } => {
                if !self.pollers.contains_key(&pulse) {
                    self.pollers.insert(pulse, Poller::start(pulse, self.inbox.clone())?);
                }
                self.pollers[&pulse].send(request);
                return Ok(());
            }
            DeviceAction::Open { receiver, .. }
            | DeviceAction::Close { receiver }
            | DeviceAction::SetBaud { receiver, .. }
            | DeviceAction::Write { receiver, .. }
            | DeviceAction::AttachDcd { receiver } => receiver,
        };
        if !self.ports.contains_key(&receiver) {
            self.ports.insert(receiver, Port::start(receiver, self.inbox.clone())?);
        }
        self.ports[&receiver].send(action);
        Ok(())
    }
}

fn follow_pulse(pulse: usize, path: &Path, inbox: &Inbox) {
    let error = match PpsDevice::open(path) {
        Ok(device) => read_edges(pulse, device, inbox),
        Err(error) => error,
    };
    let remedy = match error.kind() {
        ErrorKind::NotFound => {
            "; on a Pi, add dtoverlay=pps-gpio,gpiopin=N to config.txt (`skytick setup` does)"
        }
        ErrorKind::PermissionDenied => {
            "; install the package's udev rule, which gives PPS devices to the skytick user"
        }
        _ if error.raw_os_error() == Some(libc::ENOTTY) => "; it is not a PPS device",
        _ => "",
    };
    let reason = format!("cannot read {}: {error}{remedy}", path.display());
    inbox.post(Event::Device(DeviceEvent::PulseClosed { pulse, reason }));
}

fn read_edges(pulse: usize, mut device: PpsDevice, inbox: &Inbox) -> std::io::Error {
    let mut second = 0;
    let mut count = 0;
    loop {
        let edges = match device.wait() {
            Ok(edges) => edges,
            Err(error) => return error,
        };
        let clocks = ClockPair::exact();
        for (edge, at) in edges.into_iter().filter_map(|(edge, stamp)| Some((edge, clocks.to_raw(stamp)?))) {
            inbox.post(Event::Device(DeviceEvent::Edge { pulse, at, edge }));
        }
        count = if clocks.raw.secs() == second { count + 1 } else { 0 };
        second = clocks.raw.secs();
        if count > MOST_EDGES {
            std::thread::sleep((Span::SECOND - clocks.raw.subsec()).to_std());
        }
    }
}
