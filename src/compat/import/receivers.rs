//! Puts receivers together. The old programs have a receiver's messages and its PPS as separate sources.

use std::path::{Path, PathBuf};

use crate::config::{Baud, Device, PpsEdge, Receiver};
use crate::source::{Edge, PulseChoice, UNCALIBRATED_PPS_ERROR};

/// Even over USB a pulse is not this late. A larger offset belongs to time messages, or is a mistake.
const LONGEST_PPS_DELAY_S: f64 = 0.005;

#[derive(Default)]
pub struct Pps {
    /// Nothing for one that came through gpsd without a name.
    pub path: Option<PathBuf>,
    pub is_on_clear_edge: bool,
    pub delay_s: Option<f64>,
}

#[derive(Default)]
pub struct Receivers {
    ports: Vec<Device>,
    pulses: Vec<Pps>,
    /// Whether there is a source of time messages, even if no line names its port.
    pub has_messages: bool,
    pub baud: Baud,
    pub is_read_only: bool,
    pub is_trusted: bool,
}

const DELAY_REMARK: &str =
    "The offset is kept as pps_delay_s, with the usual allowance. `skytick calibrate --write` measures both.";
pub const SERIAL_REMARK: &str = "The offset is left out, as skytick measures the delay of the messages.";

pub fn is_pps(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().contains("pps"))
}

/// Whether gpsd puts a pulse into this segment of shared memory. The first has the messages of its first device.
pub fn is_pulse_segment(segment: u32) -> bool {
    segment > 0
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
    pub fn add_port(&mut self, device: Device) {
        self.has_messages = true;
        if !self.ports.contains(&device) {
            self.ports.push(device);
        }
    }

    /// For a port that a time daemon's settings only hint at. gpsd's settings are read first, and know better.
    pub fn suggest_port(&mut self, device: Device) {
        if self.ports.is_empty() {
            self.add_port(device);
        }
    }

    /// The entry for a PPS device. One without a name is taken to be the first.
    pub fn pps(&mut self, path: Option<PathBuf>) -> &mut Pps {
        let is_same = |pps: &Pps| path.is_none() || pps.path.is_none() || pps.path == path;
        let index = self.pulses.iter().position(is_same).unwrap_or(self.pulses.len());
        if index == self.pulses.len() {
            self.pulses.push(Pps::default());
        }
        let pps = &mut self.pulses[index];
        pps.path = path.or(pps.path.take());
        pps
    }

    /// Ports and PPS devices are paired in their order.
    pub fn finish(mut self) -> Vec<Receiver> {
        if self.ports.is_empty() && self.has_messages {
            self.ports.push(Device::Auto);
        }
        (0..self.ports.len().max(self.pulses.len())).map(|index| self.receiver(index)).collect()
    }

    fn receiver(&self, index: usize) -> Receiver {
        let mut receiver = Receiver { device: Device::None, trusted: self.is_trusted, ..Receiver::default() };
        if let Some(device) = self.ports.get(index) {
            receiver.device = device.clone();
            receiver.baud = self.baud;
            receiver.configure = !self.is_read_only;
        }
        if let Some(pps) = self.pulses.get(index) {
            receiver.pps = pps.path.clone().map_or(PulseChoice::Auto, PulseChoice::Fixed);
            receiver.pps_edge = PpsEdge(pps.is_on_clear_edge.then_some(Edge::Clear));
            receiver.pps_delay_s = pps.delay_s;
            receiver.pps_delay_error_s = pps.delay_s.map(|_| UNCALIBRATED_PPS_ERROR.secs_f64());
        }
        receiver
    }
}
