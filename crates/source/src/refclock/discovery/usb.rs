//! What a USB device says of itself, and whether that makes it a GNSS receiver.
//!
//! Opening a USB serial port raises its DTR line, which resets an Arduino and many Zigbee sticks. So the question
//! must be answered without listening. A maker's id is not enough, as u-blox, MediaTek and Quectel sell modems too.

use std::fmt;

/// The makers' and products' ids that only receivers have. They are from gpsd's udev rules and the Linux USB ID
/// list. gpsd's rules also have general USB-to-serial bridges, which are left out.
const RECEIVER_IDS: [(u16, u16); 11] = [
    // u-blox, from the Antaris 4 to generation 9.
    (0x1546, 0x01A4),
    (0x1546, 0x01A5),
    (0x1546, 0x01A6),
    (0x1546, 0x01A7),
    (0x1546, 0x01A8),
    (0x1546, 0x01A9),
    // MediaTek's GPS chips.
    (0x0E8D, 0x3329),
    // Garmin's GPS 18 and handhelds.
    (0x091E, 0x0003),
    // DeLorme's Earthmates.
    (0x1163, 0x0100),
    (0x1163, 0x0200),
    // The Pharos 360.
    (0x067B, 0xAAA0),
];
const RECEIVER_WORDS: [&str; 2] = ["gnss", "gps"];

/// The USB device behind a serial port. A name that it does not give is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UsbIdentity {
    pub vendor_id: u16,
    pub product_id: u16,
    pub manufacturer: String,
    pub product: String,
    pub serial_number: String,
    /// The name of the part of the device that has this port.
    pub interface: String,
    /// Whether the device has other serial ports too.
    pub has_other_ports: bool,
}

impl UsbIdentity {
    pub fn is_receiver(&self) -> bool {
        let says_so = |name: &str| RECEIVER_WORDS.iter().any(|word| name.to_lowercase().contains(word));
        // A modem that is called "LTE/GPS" has several ports, and its name does not tell which is the receiver's.
        let is_device_named = says_so(&self.product) || says_so(&self.manufacturer);
        let is_named = says_so(&self.interface) || (is_device_named && !self.has_other_ports);
        is_named || RECEIVER_IDS.contains(&(self.vendor_id, self.product_id))
    }
}

impl fmt::Display for UsbIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:04x}", self.vendor_id, self.product_id)?;
        let mut names = [&self.manufacturer, &self.product].into_iter().filter(|name| !name.is_empty());
        names.try_for_each(|name| write!(f, " {name}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_device_that_says_so_is_a_receiver() {
        for (ids, product, interface, has_other_ports, is_receiver) in [
            ((0x1546, 0x01A9), "", "", false, true),
            ((0x0E8D, 0x3329), "", "", false, true),
            ((0x0403, 0x6015), "USB GPS Receiver", "", false, true),
            ((0x1BC7, 0x1201), "LTE module", "GNSS port", true, true),
            ((0x1BC7, 0x1201), "LTE/GPS module", "", true, false),
            ((0x1546, 0x1102), "u-blox Wireless Module", "", false, false),
            ((0x0E8D, 0x0003), "MT6227 phone", "", false, false),
            ((0x10C4, 0xEA60), "Sonoff Zigbee 3.0 USB Dongle Plus", "", false, false),
            ((0x067B, 0x2303), "USB-Serial Controller D", "", false, false),
        ] {
            let identity = UsbIdentity {
                vendor_id: ids.0,
                product_id: ids.1,
                product: product.into(),
                interface: interface.into(),
                has_other_ports,
                ..UsbIdentity::default()
            };
            assert_eq!(identity.is_receiver(), is_receiver, "{identity}");
        }
    }
}
