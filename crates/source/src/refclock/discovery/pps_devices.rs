//! Keeps the PPS devices open, and gives each receiver the one that is its own.
//!
//! Their numbers change from boot to boot, so a device is chosen by its name and by whether it pulses.

use std::path::Path;

use skytick_time::{Raw, Span};

use crate::refclock::devices::{DeviceAction, Inventory, PulseDevice};
use crate::refclock::settings::PulseChoice;

/// A device that has been quiet this long gives way to any that is not.
const SILENT: Span = Span::from_secs(5);
/// The kernel's own limit was 16 for most of its life.
const MOST_DEVICES: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Want<'a> {
    pub choice: &'a PulseChoice,
    /// The serial port that the receiver has.
    pub port: Option<&'a Path>,
    /// Whether it may take a pulse that is on no port: of several receivers, only one can be told to be that pulse's.
    /// With another's pulse, it would vouch for seconds that run free when that other loses its fix.
    pub may_guess: bool,
}

#[derive(Clone, Debug)]
pub struct Slot {
    pub device: PulseDevice,
    /// Why it is not open.
    pub fault: Option<String>,
    last_edge: Option<Raw>,
    owner: Option<usize>,
}

impl Slot {
    /// How well it suits a receiver: lower is better, and nothing is not at all.
    fn rank(&self, want: Want<'_>, all: &[Want<'_>]) -> Option<u8> {
        let device = &self.device;
        let is_own_dcd = device.port.is_some() && device.port.as_deref() == want.port;
        let is_named =
            |want: &Want<'_>| matches!(want.choice, PulseChoice::Fixed(path) if *path == device.path);
        match want.choice {
            PulseChoice::Fixed(_) => is_named(&want).then_some(0),
            PulseChoice::Dcd => is_own_dcd.then_some(0),
            PulseChoice::None => None,
            PulseChoice::Auto if all.iter().any(is_named) || device.is_synthetic() => None,
            PulseChoice::Auto if device.port.is_some() => is_own_dcd.then_some(1),
            // A GPIO interrupt is a hundred times as exact as a DCD line on USB.
            PulseChoice::Auto => want.may_guess.then_some(if device.is_gpio() { 0 } else { 2 }),
        }
    }
}

/// A device keeps its slot, and so its number, for as long as the daemon runs.
#[derive(Clone, Debug, Default)]
pub struct PpsDevices(Vec<Slot>);

impl PpsDevices {
    /// Opens whatever a receiver could use and is not open yet.
    pub fn found(&mut self, inventory: &Inventory, wants: &[Want<'_>], actions: &mut Vec<DeviceAction>) {
        let named = wants.iter().filter_map(|want| match want.choice {
            PulseChoice::Fixed(path) if inventory.pulses.iter().all(|device| device.path != *path) => {
                Some(PulseDevice {
                    path: path.clone(),
                    ..inventory.pulse_behind(path).cloned().unwrap_or_default()
                })
            }
            _ => None,
        });
        for device in inventory.pulses.iter().cloned().chain(named) {
            let pulse =
                self.0.iter().position(|slot| slot.device.path == device.path).unwrap_or(self.0.len());
            let slot = Slot { device, fault: None, last_edge: None, owner: None };
            let is_open = self.0.get(pulse).is_some_and(|known| known.fault.is_none());
            // It was opened before it was listed. Its kind decides its allowance, so it is assigned anew.
            if is_open && self.0[pulse].device.name.is_empty() && !slot.device.name.is_empty() {
                self.0[pulse] = slot;
            } else if !is_open
                && pulse < MOST_DEVICES
                && wants.iter().any(|&want| slot.rank(want, wants).is_some())
            {
                actions.push(DeviceAction::OpenPulse { pulse, path: slot.device.path.clone() });
                match self.0.get_mut(pulse) {
                    Some(known) => *known = slot,
                    None => self.0.push(slot),
                }
            }
        }
    }

    pub fn closed(&mut self, pulse: usize, reason: String) {
        if let Some(slot) = self.0.get_mut(pulse) {
            slot.fault = Some(reason);
            slot.owner = None;
            slot.last_edge = None;
        }
    }

    /// The receiver that has the device, unless it has lost its right to it.
    pub fn owner(&mut self, pulse: usize, wants: &[Want<'_>]) -> Option<usize> {
        let slot = self.0.get_mut(pulse)?;
        slot.owner = slot.owner.filter(|&owner| slot.rank(wants[owner], wants).is_some());
        slot.owner
    }

    /// Notes an edge on a device that has an owner.
    pub fn note_edge(&mut self, pulse: usize, at: Raw) {
        if let Some(slot) = self.0.get_mut(pulse) {
            slot.last_edge = Some(at);
        }
    }

    /// Gives an active device without an owner to the first receiver that has none as good.
    pub fn assign(&mut self, pulse: usize, at: Raw, wants: &[Want<'_>]) -> Option<usize> {
        let slot = self.0.get(pulse)?;
        let takes = |&(receiver, &want): &(usize, &Want<'_>)| {
            let active = self.of(receiver).filter(|own| own.last_edge.is_some_and(|last| at - last < SILENT));
            slot.rank(want, wants)
                .is_some_and(|rank| active.and_then(|own| own.rank(want, wants)).is_none_or(|own| rank < own))
        };
        let (receiver, _) = wants.iter().enumerate().find(takes)?;
        self.0.iter_mut().filter(|slot| slot.owner == Some(receiver)).for_each(|slot| slot.owner = None);
        self.0[pulse].owner = Some(receiver);
        Some(receiver)
    }

    /// The device that a receiver has been given.
    pub fn of(&self, receiver: usize) -> Option<&Slot> {
        self.0.iter().find(|slot| slot.owner == Some(receiver))
    }

    /// The device that a receiver has, or would most like to have.
    pub fn best_for(&self, receiver: usize, wants: &[Want<'_>]) -> Option<&Slot> {
        let free = self.0.iter().filter(|slot| slot.owner.is_none());
        let ranked = free.filter_map(|slot| Some((slot.rank(*wants.get(receiver)?, wants)?, slot)));
        self.of(receiver).or(ranked.min_by_key(|&(rank, _)| rank).map(|(_, slot)| slot))
    }
}
