//! Why an attempt to find a receiver on a port has failed.

use std::fmt;
use std::path::PathBuf;

use skytick_protocol::PROTOCOL_NAMES;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortFault {
    NoFreePort,
    IsConsole(PathBuf),
    IsBluetooth(PathBuf),
    IsHeld {
        port: PathBuf,
        holder: String,
    },
    /// The system could not open or read it. This is the system's reason, as recordings keep it.
    Closed(String),
    /// Each of these has the port's name.
    DoesNotOpen(String),
    Silent(String),
    /// `baud` is the configured rate, if every usual one was not tried.
    NotUnderstood {
        port: String,
        baud: Option<u32>,
    },
    /// USB ports that do not say that they are receivers, each with what it does say.
    LeftAlone(Vec<String>),
    /// A UART that was tried on a guess, and what was last found there.
    GivenUp(Box<Self>),
}

impl fmt::Display for PortFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoFreePort => {
                write!(f, "there is no free serial port; on a Pi, `skytick setup` turns the UART on")
            }
            Self::IsConsole(port) => write!(
                f,
                "{} is the kernel's console; if the receiver is there, remove its console= from cmdline.txt and reboot",
                port.display()
            ),
            Self::IsBluetooth(port) => {
                write!(
                    f,
                    "{} belongs to Bluetooth; add dtoverlay=disable-bt to config.txt and reboot",
                    port.display()
                )
            }
            Self::IsHeld { port, holder } => write!(
                f,
                "{} is held by {holder}; if the receiver is there, stop and disable that service",
                port.display()
            ),
            Self::LeftAlone(ports) => write!(
                f,
                "{} left alone, as skytick opens a USB port only if it says that it is a GNSS receiver; \
                 if the receiver is there, run `sudo skytick find-receiver`",
                ports.join(", ") + if ports.len() == 1 { " was" } else { " were" }
            ),
            Self::GivenUp(fault) => write!(
                f,
                "{fault}. It is now left alone, as it may be another device's; \
                 to try it again, run `sudo skytick find-receiver`"
            ),
            Self::Closed(reason) => f.write_str(reason),
            Self::DoesNotOpen(port) => write!(f, "{port} does not open"),
            Self::Silent(port) => {
                write!(
                    f,
                    "{port} is silent; check the receiver's power and wiring, and that this is its port"
                )
            }
            Self::NotUnderstood { port, baud: Some(baud) } => {
                write!(f, "{port} sends no {PROTOCOL_NAMES} at {baud} baud; try baud = \"auto\"")
            }
            Self::NotUnderstood { port, baud: None } => {
                write!(f, "{port} sends data, but no {PROTOCOL_NAMES} at any usual rate")
            }
        }
    }
}
