//! Where a Raspberry Pi shows the level of a GPIO, and what one spell of watching it saw.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use skytick_time::{Raw, Span};

/// GPLEV0, in the GPIO block of the BCM2835 to the BCM2711.
const BROADCOM_LEVELS: usize = 0x34;
/// The input register of SYS_RIO0 in the RP1, which `/dev/gpiomem0` has at 0x10000 (`RP1_RIO_IN` in pinctrl-rp1.c).
const RP1_LEVELS: usize = 0x1_0008;
/// The `reg` of each `gpiomem` node in the Pi's device trees. The RP1's is in bcm2712-rpi.dtsi.
const BROADCOM_WINDOW: usize = 0x1000;
const RP1_WINDOW: usize = 0x3_0000;
/// Both registers have a bit for each GPIO of the header.
const HEADER_GPIOS: u8 = 28;
const USUAL_GPIO: u8 = 18;

/// One bit of a 32-bit register that can be mapped from a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PinRegister {
    pub path: PathBuf,
    /// The length that must be mapped. `rpi_gpiomem_mmap` in raspberrypi-gpiomem.c refuses less.
    pub window: usize,
    /// In bytes from the start of the file.
    pub offset: usize,
    pub gpio: u8,
}

impl PinRegister {
    /// For the PPS device with this name, if the `pps-gpio` or `pps-rp1` overlay made it. `model` is as in "Raspberry Pi 5 Model B Rev 1.0".
    pub fn of(model: &str, pps_name: &str) -> Option<Self> {
        // The overlay names its node after the pin, in hexadecimal: "pps@12.-1" is GPIO 18.
        let address = pps_name.strip_prefix("pps@")?.split('.').next()?;
        // pps-rp1-overlay.dts leaves the address out, unless it is given a pin.
        let gpio = if address.is_empty() { Some(USUAL_GPIO) } else { u8::from_str_radix(address, 16).ok() };
        let gpio = gpio.filter(|&gpio| gpio < HEADER_GPIOS)?;
        let model = model.strip_prefix("Raspberry Pi ")?;
        Some(if model.trim_start_matches("Compute Module ").starts_with('5') {
            Self { path: "/dev/gpiomem0".into(), window: RP1_WINDOW, offset: RP1_LEVELS, gpio }
        } else {
            Self { path: "/dev/gpiomem".into(), window: BROADCOM_WINDOW, offset: BROADCOM_LEVELS, gpio }
        })
    }
}

/// Asks for a pin to be watched between two readings of the raw clock.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WatchRequest {
    pub register: PinRegister,
    pub from: Raw,
    pub until: Raw,
}

/// A spell of reading a pin in a loop. It ends when the level changes, or when its time is up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Watch {
    #[serde(rename = "length_ns")]
    pub length: Span,
    /// If the level changed: from before the last reading of the old level to after the first of the new.
    #[serde(rename = "bracket_ns")]
    pub bracket: Option<Span>,
}

/// An interval that holds an edge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bracket {
    pub end: Raw,
    pub width: Span,
}

impl Bracket {
    pub fn start(&self) -> Raw {
        self.end - self.width
    }

    pub fn middle(&self) -> Raw {
        self.end - self.width / 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_register_follows_from_the_model_and_the_overlay() {
        let of = |model: &str, name: &str| {
            let register = PinRegister::of(model, name)?;
            Some(format!(
                "{} {:#x} {:#x} {}",
                register.path.display(),
                register.window,
                register.offset,
                register.gpio
            ))
        };
        assert_eq!(of("Raspberry Pi 4 Model B Rev 1.5", "pps@4.-1").unwrap(), "/dev/gpiomem 0x1000 0x34 4");
        for model in ["5 Model B Rev 1.0", "500 Rev 1.0", "Compute Module 5 Lite"] {
            assert_eq!(
                of(&format!("Raspberry Pi {model}"), "pps@12.-1").unwrap(),
                "/dev/gpiomem0 0x30000 0x10008 18"
            );
        }
        assert_eq!(of("Raspberry Pi 5 Model B", "pps@.-1").unwrap(), "/dev/gpiomem0 0x30000 0x10008 18");
        assert_eq!(of("Raspberry Pi 4 Model B", "pps@2a.-1"), None);
        assert_eq!(of("Raspberry Pi 4 Model B", "serial0"), None);
        assert_eq!(of("Radxa ROCK 5B", "pps@4.-1"), None);
    }
}
