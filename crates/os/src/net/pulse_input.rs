//! The pulse input of a network card's clock: the kernel's "external timestamps" (`linux/ptp_clock.h`).

use std::fs::File;
use std::io::{self, Read};
use std::mem::zeroed;
use std::os::fd::AsRawFd;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use skytick_clock::PhcReading;
use skytick_source::{CardPin, Edge};
use skytick_time::Span;

use super::link::Link;
use super::nic::clock_path;
use super::{Nic, NicError, checked};
use crate::sysfs;

const PTP_ENABLE_FEATURE: u32 = 1 << 0;
const PTP_RISING_EDGE: u32 = 1 << 1;
const PTP_FALLING_EDGE: u32 = 1 << 2;
const EVENT_LEN: usize = size_of::<libc::ptp_extts_event>();
/// The most that the kernel hands over at once.
const MOST_EVENTS: usize = 30;

/// Each has the name of the interface.
#[derive(Debug, thiserror::Error)]
pub enum PulseInputError {
    #[error(transparent)]
    Nic(#[from] NicError),
    #[error("{0} is down, so its clock is not known; bring it up")]
    Down(String),
    #[error(
        "{0} has no pulse input; a CM4, a CM5 and Intel's i210, i225 and i226 have one, and a Pi 5 does not"
    )]
    NoInput(String),
    #[error("{interface} has no pin {pin}; set phc_pin to a number below {count}")]
    NoPin { interface: String, pin: u32, count: u32 },
    #[error(
        "{0} stamps only the rising edge, and pps_edge is \"clear\"; have the receiver's pulse rise on the second, or set phc = \"none\""
    )]
    NoFallingEdge(String),
    #[error("cannot have {0} stamp the pulse: {1}")]
    Refused(String, io::Error),
    #[error("{0} has another clock now")]
    Replaced(String),
}

pub struct PulseInput {
    nic: Nic,
    pin: CardPin,
    has_pins: bool,
}

impl PulseInput {
    /// It changes nothing on the card.
    pub fn open(pin: &CardPin) -> Result<Self, PulseInputError> {
        let interface = pin.interface.clone();
        // A CM5 has two clocks. It names the one with the pulse input only while the interface is up.
        if Link::of(&interface).is_ok_and(|link| !link.is_up) {
            return Err(PulseInputError::Down(interface));
        }
        // `ptp_ioctl` in ptp_chardev.c takes requests for a pin only through a file that is open for writing.
        let nic = Nic::open_with(&interface, File::options().read(true).write(true))?;
        // SAFETY: it holds only integers, for which zero is valid.
        let mut abilities: libc::ptp_clock_caps = unsafe { zeroed() };
        // SAFETY: this request fills in a `ptp_clock_caps`.
        checked(unsafe { libc::ioctl(nic.clock.as_raw_fd(), libc::PTP_CLOCK_GETCAPS as _, &mut abilities) })
            .map_err(|error| PulseInputError::Refused(interface.clone(), error))?;
        let has_pins = abilities.n_pins > 0;
        let count = if has_pins { abilities.n_pins } else { abilities.n_ext_ts }.cast_unsigned();
        if abilities.n_ext_ts == 0 {
            return Err(PulseInputError::NoInput(interface));
        } else if pin.number >= count {
            return Err(PulseInputError::NoPin { interface, pin: pin.number, count });
        }
        // `bcm_ptp_enable` ignores the edge that is asked for, and would stamp the pulse's end.
        if pin.edge == Edge::Clear && nic.is_compute_module() {
            return Err(PulseInputError::NoFallingEdge(interface));
        }
        Ok(Self { nic, pin: pin.clone(), has_pins })
    }

    /// On a card without pins to assign, each input is a channel of its own.
    fn channel(&self) -> u32 {
        if self.has_pins { 0 } else { self.pin.number }
    }

    pub fn check_clock(&self) -> Result<(), PulseInputError> {
        let interface = &self.pin.interface;
        let is_same = clock_path(interface)? == self.nic.path;
        if is_same { Ok(()) } else { Err(PulseInputError::Replaced(interface.clone())) }
    }

    /// How often the carrier has come or gone, however briefly.
    pub fn link_changes(&self) -> Option<u32> {
        sysfs::read(format!("/sys/class/net/{}/carrier_changes", self.pin.interface))?.parse().ok()
    }

    /// Has the card stamp the pin's edges.
    pub fn arm(&self) -> Result<(), PulseInputError> {
        self.request_stamps().map_err(|error| PulseInputError::Refused(self.pin.interface.clone(), error))
    }

    fn request_stamps(&self) -> io::Result<()> {
        let fd = self.nic.clock.as_raw_fd();
        // SAFETY: both hold only integers, for which zero is valid.
        let (mut pin, mut request): (libc::ptp_pin_desc, libc::ptp_extts_request) = unsafe { zeroed() };
        if self.has_pins {
            pin.index = self.pin.number;
            pin.func = libc::PTP_PF_EXTTS;
            pin.chan = self.channel();
            // SAFETY: this request reads a `ptp_pin_desc`.
            checked(unsafe { libc::ioctl(fd, libc::PTP_PIN_SETFUNC as _, &pin) })?;
        }
        let edge = if self.pin.edge == Edge::Assert { PTP_RISING_EDGE } else { PTP_FALLING_EDGE };
        request.index = self.channel();
        request.flags = PTP_ENABLE_FEATURE | edge;
        // SAFETY: this request reads a `ptp_extts_request`. Unlike its successor, it is also taken by a card that can
        // only stamp both edges (`igc_ptp_feature_enable_i225`, `igb_ptp_feature_enable_i210`).
        checked(unsafe { libc::ioctl(fd, libc::PTP_EXTTS_REQUEST as _, &request) }).map(drop)
    }

    /// The stamps that come next, or none after `patience`.
    pub fn wait(&self, patience: Span) -> Result<Vec<Span>, NicError> {
        self.read_events(patience)
            .map_err(|error| NicError::CannotReadClock(self.pin.interface.clone(), error))
    }

    fn read_events(&self, patience: Span) -> io::Result<Vec<Span>> {
        let patience = Timespec::try_from(patience.to_std()).unwrap_or_default();
        match poll(&mut [PollFd::new(&self.nic.clock, PollFlags::IN)], Some(&patience)) {
            Ok(0) | Err(Errno::INTR) => return Ok(Vec::new()),
            outcome => outcome?,
        };
        let mut bytes = [0; EVENT_LEN * MOST_EVENTS];
        let length = (&self.nic.clock).read(&mut bytes)?;
        Ok(bytes[..length].as_chunks().0.iter().filter_map(|event| stamp_of(event, self.channel())).collect())
    }

    pub fn read_clock(&self) -> Result<PhcReading, NicError> {
        self.nic.read_clock()
    }
}

/// An event is the seconds in 64 bits, and then words: the nanoseconds, a reserved one, and the channel.
fn stamp_of(event: &[u8; EVENT_LEN], channel: u32) -> Option<Span> {
    let (&seconds, words) = event.split_first_chunk()?;
    let (&[nanos, _, index, ..], _) = words.as_chunks::<4>() else { return None };
    let time =
        Span::from_secs(i64::from_ne_bytes(seconds)) + Span::from_nanos(u32::from_ne_bytes(nanos).into());
    (u32::from_ne_bytes(index) == channel).then_some(time)
}
