//! Puts receivers together. The old programs have a receiver's messages and its PPS as separate sources.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use skytick_config::{Baud, Device, PpsEdge, Receiver};
use skytick_source::{Edge, PulseChoice, UNCALIBRATED_PPS_ERROR};

use super::ledger::Ledger;

/// Even over USB a pulse is not this late. A larger offset belongs to time messages, or is a mistake.
const LONGEST_PPS_DELAY_S: f64 = 0.005;

/// What a line takes its time from. `receiver` is a place among the ports.
pub enum Signal {
    Messages { receiver: usize },
    Pps { path: Option<PathBuf>, receiver: Option<usize> },
}

#[derive(Default)]
pub struct Pps {
    /// Nothing for one that came through gpsd without a name.
    pub path: Option<PathBuf>,
    /// The place of the port whose messages number it, if a line says so.
    receiver: Option<usize>,
    pub is_on_clear_edge: bool,
    pub delay_s: Option<f64>,
}

#[derive(Default)]
pub struct Receivers {
    ports: Vec<Device>,
    has_named_ports: bool,
    pulses: Vec<Pps>,
    /// The receiver for each `refid` of chrony's that names time messages.
    pub by_refid: BTreeMap<String, usize>,
    /// Whether there is a source of time messages, even if no line names its port.
    pub has_messages: bool,
    pub baud: Baud,
    pub is_read_only: bool,
    is_trusted: bool,
    has_selectable_clock: bool,
    has_unselectable_clock: bool,
}

const DELAY_REMARK: &str =
    "The offset is kept as pps_delay_s, with the usual allowance. `skytick calibrate --write` measures both.";
const SEVERAL_REMARK: &str = "There are several receivers. Check which PPS belongs to which port, and that no device \
    is there under two names. No `baud` or `trusted` is carried over, so set those by hand if you need them.";
const NOSELECT_REMARK: &str = "The receiver was only watched (`noselect`), but skytick will use it. To prevent that, remove its [[receiver]].";
pub const SERIAL_REMARK: &str = "The offset is left out, as skytick measures the delay of the messages.";

pub fn is_pps(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().contains("pps"))
}

impl Pps {
    /// Takes an offset that corrects the pulse's delay. Returns what there is to say about it.
    pub fn correct_by(&mut self, offset_s: f64) -> Option<String> {
        if offset_s == 0.0 {
            None
        } else if offset_s.abs() < LONGEST_PPS_DELAY_S {
            self.delay_s = Some(offset_s);
            Some(DELAY_REMARK.into())
        } else {
            Some("The offset is left out, as it is too large for a pulse's delay.".into())
        }
    }
}

impl Receivers {
    /// Returns the receiver's place among the ports.
    pub fn add_port(&mut self, device: Device) -> usize {
        self.has_named_ports = true;
        self.place_of(device)
    }

    /// For a port that a time daemon's settings only hint at. gpsd's settings are read first, and know better.
    pub fn suggest_port(&mut self, device: Device) -> usize {
        if self.has_named_ports && !self.ports.contains(&device) { 0 } else { self.place_of(device) }
    }

    fn place_of(&mut self, device: Device) -> usize {
        self.has_messages = true;
        self.ports.iter().position(|port| *port == device).unwrap_or_else(|| {
            self.ports.push(device);
            self.ports.len() - 1
        })
    }

    /// gpsd has two segments of shared memory for each device: its messages, then its pulse. A PPS is a device too.
    pub fn in_segment(&self, segment: u32) -> Signal {
        let device = segment as usize / 2;
        match device < self.ports.len().max(1) {
            true if segment.is_multiple_of(2) => Signal::Messages { receiver: device },
            true => Signal::Pps { path: None, receiver: Some(device) },
            false => Signal::Pps { path: None, receiver: None },
        }
    }

    /// The entry for a PPS device. One without a name is taken to be its receiver's, or else the first.
    pub fn pps(&mut self, path: Option<PathBuf>, receiver: Option<usize>) -> &mut Pps {
        let may_be_same = |pps: &Pps| {
            (path.is_none() || pps.path.is_none()) && pps.receiver.zip(receiver).is_none_or(|(a, b)| a == b)
        };
        let by_name = self.pulses.iter().position(|pps| path.is_some() && pps.path == path);
        let index = by_name.or(self.pulses.iter().position(may_be_same)).unwrap_or(self.pulses.len());
        if index == self.pulses.len() {
            self.pulses.push(Pps::default());
        }
        let pps = &mut self.pulses[index];
        pps.path = path.or(pps.path.take());
        pps.receiver = receiver.or(pps.receiver);
        pps
    }

    /// Takes what one of a time daemon's clocks says about its vote.
    pub fn note_vote(&mut self, is_selectable: bool, is_trusted: bool) {
        self.has_selectable_clock |= is_selectable;
        self.has_unselectable_clock |= !is_selectable;
        self.is_trusted |= is_selectable && is_trusted;
    }

    pub fn finish(mut self, ledger: &mut Ledger) -> Vec<Receiver> {
        if self.ports.is_empty() && self.has_messages {
            self.ports.push(Device::Auto);
        }
        let count = self.ports.len().max(self.pulses.len());
        if count > 1 {
            ledger.remark(SEVERAL_REMARK);
            self.baud = Baud::default();
            self.is_trusted = false;
        }
        if self.has_unselectable_clock && !self.has_selectable_clock {
            ledger.remark(NOSELECT_REMARK);
        }
        let pulses = self.pulse_of_each(count);
        pulses.into_iter().enumerate().map(|(index, pps)| self.receiver(index, pps)).collect()
    }

    /// A PPS goes to the receiver that it was tied to. The others fill the free places in their order.
    fn pulse_of_each(&self, count: usize) -> Vec<Option<&Pps>> {
        let mut places = vec![None; count];
        let mut untied = Vec::new();
        for pps in &self.pulses {
            match pps.receiver.and_then(|receiver| places.get_mut(receiver)) {
                Some(place @ None) => *place = Some(pps),
                _ => untied.push(pps),
            }
        }
        let mut untied = untied.into_iter();
        places.into_iter().map(|place| place.or_else(|| untied.next())).collect()
    }

    fn receiver(&self, index: usize, pps: Option<&Pps>) -> Receiver {
        let mut receiver = Receiver { device: Device::None, trusted: self.is_trusted, ..Receiver::default() };
        if let Some(device) = self.ports.get(index) {
            receiver.device = device.clone();
            receiver.baud = self.baud;
            receiver.configure = !self.is_read_only;
        }
        if let Some(pps) = pps {
            receiver.pps = pps.path.clone().map_or(PulseChoice::Auto, PulseChoice::Fixed);
            receiver.pps_edge = PpsEdge(pps.is_on_clear_edge.then_some(Edge::Clear));
            receiver.pps_delay_s = pps.delay_s;
            receiver.pps_delay_error_s = pps.delay_s.map(|_| UNCALIBRATED_PPS_ERROR.secs_f64());
        }
        receiver
    }
}
