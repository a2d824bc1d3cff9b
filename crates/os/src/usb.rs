//! The USB device behind a serial port, and the port's lasting name, from `/sys` and `/dev`. No port is opened.
//!
//! Every function takes the folder that stands for `/`, and returns paths as that system would name them.

use std::path::{Path, PathBuf};

use skytick_source::{Port, UsbIdentity};

use super::sysfs::{follow_links, names, read};

/// The serial numbers of bridges that were given none of their own. Every CP2102 leaves the factory as 0001.
const SHARED_SERIAL_NUMBERS: [&str; 2] = ["", "0001"];

/// The folders in `/sys` from a port's own up to its USB device's. None if it is not on USB.
fn folders(root: &Path, port: &str) -> Option<Vec<PathBuf>> {
    let own = follow_links(root, &Path::new("/sys/class/tty").join(port).join("device"), |_| {});
    let mut folders: Vec<PathBuf> =
        own.strip_prefix("/").ok()?.ancestors().map(|folder| root.join(folder)).collect();
    let device = folders.iter().position(|folder| folder.join("idVendor").is_file())?;
    folders.truncate(device + 1);
    Some(folders)
}

/// The identity of each of `ports`, which are named as in `ttyUSB0`.
pub fn identify(root: &Path, ports: &[String]) -> Vec<Option<UsbIdentity>> {
    let all: Vec<_> = ports.iter().map(|port| folders(root, port)).collect();
    let identity = |folders: &Vec<PathBuf>| {
        let device = folders.last()?;
        let text = |file: &str| read(device.join(file)).unwrap_or_default();
        Some(UsbIdentity {
            vendor_id: u16::from_str_radix(&text("idVendor"), 16).ok()?,
            product_id: u16::from_str_radix(&text("idProduct"), 16).ok()?,
            manufacturer: text("manufacturer"),
            product: text("product"),
            serial_number: text("serial"),
            interface: folders.iter().find_map(|folder| read(folder.join("interface"))).unwrap_or_default(),
            has_other_ports: all.iter().flatten().filter(|other| other.last() == Some(device)).count() > 1,
        })
    };
    all.iter().map(|folders| identity(folders.as_ref()?)).collect()
}

/// The name that will still lead to this port after a reboot, and to no other device.
///
/// udev makes a name in `by-id` of what the device says, so two that say the same compete for it. A name in `by-path`
/// stands for the socket instead. A UART has neither, and keeps its own name.
pub fn stable_name(root: &Path, port: &Port, all: &[Port]) -> PathBuf {
    let link_in = |folder: &str| {
        let links = names(&root.join(folder)).into_iter().map(|name| Path::new("/").join(folder).join(name));
        links.into_iter().find(|link| follow_links(root, link, |_| {}) == port.path)
    };
    let [by_id, by_path] = ["dev/serial/by-id", "dev/serial/by-path"].map(link_in);
    let may_be_shared = port.usb.as_ref().is_some_and(|usb| {
        let has_twin = all.iter().any(|other| other.path != port.path && other.usb == port.usb);
        has_twin || SHARED_SERIAL_NUMBERS.contains(&usb.serial_number.as_str())
    });
    let name = if may_be_shared { by_path.or(by_id) } else { by_id.or(by_path) };
    name.unwrap_or_else(|| port.path.clone())
}
