//! What passes between the receivers and the devices that the driver works for them.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use skytick_clock::PhcReading;
use skytick_time::{Raw, Span};

use super::discovery::port_fault::PortFault;
use super::discovery::usb::UsbIdentity;
use super::pulse::pin::{Watch, WatchRequest};
use crate::News;

/// Where a receiver's bytes come from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Serial(PathBuf),
    /// `host:port`
    Tcp(String),
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(address) => write!(f, "tcp://{address}"),
        }
    }
}

/// Which edge of a pulse, in RFC 2783's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edge {
    Assert,
    Clear,
}

impl Edge {
    pub fn name(self) -> &'static str {
        match self {
            Self::Assert => "assert",
            Self::Clear => "clear",
        }
    }

    pub(super) fn opposite(self) -> Self {
        match self {
            Self::Assert => Self::Clear,
            Self::Clear => Self::Assert,
        }
    }
}

/// A serial port that exists, as seen without opening it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Port {
    pub path: PathBuf,
    pub is_console: bool,
    /// The name and id of a process that has it open.
    pub holder: Option<String>,
    /// Whether the kernel has given it to the Bluetooth chip.
    pub is_bluetooth: bool,
    pub usb: Option<UsbIdentity>,
}

/// What is known of a port before it is opened, and so what `device = "auto"` may do with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Prospect {
    /// A USB device that says it is a receiver, or the UART on the header of a Pi that has a PPS pin set up.
    /// It is tried for ever.
    Expected,
    /// Any other UART. It cannot say what is wired to it, so it is tried, and soon given up.
    Guess,
    /// Any other USB device. It is never opened.
    UnknownUsb,
}

/// A PPS device that exists.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PulseDevice {
    pub path: PathBuf,
    /// Its driver's name for it, which unlike its number is the same at each boot.
    pub name: String,
    /// The serial port whose DCD line it is.
    pub port: Option<PathBuf>,
}

/// The pulse input of a network card.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CardPin {
    pub interface: String,
    pub number: u32,
    /// The edge to ask for. Not every card heeds that.
    pub edge: Edge,
}

/// The machine's devices.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inventory {
    /// As in "Raspberry Pi 5 Model B Rev 1.0".
    pub model: Option<String>,
    /// Nothing if they were not asked for.
    pub ports: Option<Vec<Port>>,
    pub pulses: Vec<PulseDevice>,
    /// Each link to a PPS device, as udev makes them, with that device's path.
    pub pulse_links: Vec<(PathBuf, PathBuf)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum DeviceEvent {
    Found(Inventory),
    /// `device` is the port with links resolved, and `baud` its rate if it is a real UART.
    Opened {
        receiver: usize,
        device: Option<PathBuf>,
        baud: Option<u32>,
    },
    /// It could not be opened, or is gone. The reason says what to do.
    Closed {
        receiver: usize,
        reason: String,
    },
    Bytes {
        receiver: usize,
        at: Raw,
        bytes: Vec<u8>,
    },
    /// `pulse` is the number given in `OpenPulse`.
    Edge {
        pulse: usize,
        at: Raw,
        edge: Edge,
    },
    PulseClosed {
        pulse: usize,
        reason: String,
    },
    /// The answer to `WatchPin`.
    Watched {
        pulse: usize,
        end: Raw,
        watch: Watch,
    },
    /// The answer to `WatchPin`, if the register cannot be read. The reason says what to do.
    PinUnreadable {
        pulse: usize,
        reason: String,
    },
    /// The edges that a card has stamped, if any, and a reading of its clock just after they were reported.
    CardStamps {
        receiver: usize,
        stamps: Vec<Span>,
        reading: PhcReading,
    },
    /// It could not be opened, or is gone. The reason says what to do.
    CardClosed {
        receiver: usize,
        reason: String,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum DeviceAction {
    /// Answer with `Found`. Serial ports are listed only if asked for, as that means looking through every process.
    Scan {
        ports: bool,
    },
    Open {
        receiver: usize,
        address: Address,
        baud: u32,
    },
    Close {
        receiver: usize,
    },
    SetBaud {
        receiver: usize,
        baud: u32,
        /// Trimble's receivers come with odd parity. A port is opened without any.
        has_odd_parity: bool,
    },
    Write {
        receiver: usize,
        bytes: Vec<u8>,
    },
    /// Make a PPS device of the port's DCD line.
    AttachDcd {
        receiver: usize,
    },
    OpenPulse {
        pulse: usize,
        path: PathBuf,
    },
    /// Answer with `CardStamps` from now on, until `CardClosed`.
    OpenCard {
        receiver: usize,
        pin: CardPin,
    },
    /// Poll the GPIO of a PPS device for its next edge.
    WatchPin {
        pulse: usize,
        request: WatchRequest,
    },
}

/// What the receivers want done, and what they have to tell.
#[derive(Debug, Default)]
pub struct Output {
    pub actions: Vec<DeviceAction>,
    pub news: Vec<News>,
}

pub(super) fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

impl std::fmt::Display for Port {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.path.display().fmt(f)?;
        self.usb.iter().try_for_each(|usb| write!(f, " ({usb})"))
    }
}

impl Port {
    /// By its name too, as a container may hide the USB device's folder in `/sys`.
    pub fn is_usb(&self) -> bool {
        self.usb.is_some() || ["ttyACM", "ttyUSB"].iter().any(|usb| file_name(&self.path).starts_with(usb))
    }

    pub fn is_usb_receiver(&self) -> bool {
        self.usb.as_ref().is_some_and(UsbIdentity::is_receiver)
    }

    /// Why discovery must leave it alone, and what to do if the receiver is there.
    pub fn obstacle(&self) -> Option<PortFault> {
        let port = self.path.clone();
        match &self.holder {
            _ if self.is_console => Some(PortFault::IsConsole(port)),
            Some(holder) => Some(PortFault::IsHeld { port, holder: holder.clone() }),
            None if self.is_bluetooth => Some(PortFault::IsBluetooth(port)),
            None => None,
        }
    }
}

impl Inventory {
    /// The PPS device that a link leads to.
    pub fn pulse_behind(&self, link: &Path) -> Option<&PulseDevice> {
        let (_, target) = self.pulse_links.iter().find(|(path, _)| path == link)?;
        self.pulses.iter().find(|device| device.path == *target)
    }

    fn is_pi(&self) -> bool {
        self.model.as_ref().is_some_and(|model| model.starts_with("Raspberry Pi"))
    }

    /// Whether the port can be on a Pi's GPIO 14 and 15: the full UART, or where Bluetooth has that, the mini UART.
    fn is_on_header(&self, port: &Port) -> bool {
        self.is_pi() && ["ttyAMA0", "ttyS0"].contains(&file_name(&port.path))
    }

    pub fn prospect(&self, port: &Port) -> Prospect {
        if port.is_usb_receiver() {
            Prospect::Expected
        } else if port.is_usb() {
            Prospect::UnknownUsb
        } else if self.is_on_header(port) && self.pulses.iter().any(PulseDevice::is_gpio) {
            Prospect::Expected
        } else {
            Prospect::Guess
        }
    }

    /// The ports on which a receiver could be, likeliest first, whether or not they may be opened.
    pub fn likely_ports(&self) -> Vec<&Port> {
        let is_debug_header = |port: &Port| self.is_pi() && file_name(&port.path) == "ttyAMA10";
        let mut ports: Vec<_> = self.ports.iter().flatten().filter(|port| !is_debug_header(port)).collect();
        ports.sort_by_key(|port| {
            let is_expected = self.prospect(port) == Prospect::Expected;
            let name = file_name(&port.path);
            (!is_expected, !self.is_on_header(port), name == "ttyS0" && self.is_pi(), name.len(), name)
        });
        ports
    }

    /// Whether a port may have a DCD line. A Pi's own UARTs have none.
    pub(super) fn has_dcd(&self, port: &Path) -> bool {
        file_name(port).starts_with("ttyUSB") || (file_name(port).starts_with("ttyS") && !self.is_pi())
    }
}

impl PulseDevice {
    /// The kernel's test timer and a network card's clock pulse each second too, but no satellite tells them when.
    pub fn is_synthetic(&self) -> bool {
        self.name == "ktimer" || self.name.starts_with("ptp")
    }

    /// As the `pps-gpio` overlay names it.
    pub fn is_gpio(&self) -> bool {
        self.name.starts_with("pps@") || self.name.starts_with("pps.") || self.name.starts_with("pps-gpio")
    }
}
