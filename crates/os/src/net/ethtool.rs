//! Asks a network card's driver about itself (`linux/ethtool.h`). Reading needs no privilege.

use std::io;
use std::mem::zeroed;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use super::checked;

const ETHTOOL_GCOALESCE: u32 = 0x0e;
const ETHTOOL_GET_TS_INFO: u32 = 0x41;
const ETHTOOL_GEEE: u32 = 0x44;
/// The length of `struct ethtool_coalesce`, the longest of the answers. All are 32-bit words, led by the command.
const WORDS: usize = 23;

/// The settings that hold packets back. What a driver does not report counts as off.
#[derive(Clone, Copy, Debug, Default)]
pub struct Delays {
    /// How long an interrupt for a received packet is put off.
    pub receive_us: u32,
    pub transmit_us: u32,
    /// Whether both ends of the link have agreed on Energy-Efficient Ethernet.
    pub saves_energy: bool,
}

pub fn delays(interface: &str) -> Delays {
    let [_, receive_us, _, _, _, transmit_us, ..] = get(interface, ETHTOOL_GCOALESCE).unwrap_or_default();
    let [_, _, _, _, eee_active, ..] = get(interface, ETHTOOL_GEEE).unwrap_or_default();
    Delays { receive_us, transmit_us, saves_energy: eee_active != 0 }
}

/// Part of `struct ethtool_ts_info`.
pub(super) struct TimestampInfo {
    /// The `SOF_TIMESTAMPING_` flags that the card supports.
    pub capabilities: u32,
    /// The N of its `/dev/ptpN`.
    pub phc_index: Option<u32>,
    /// A bit for each `HWTSTAMP_FILTER_` that the card supports.
    pub receive_filters: u32,
}

pub(super) fn timestamp_info(interface: &str) -> io::Result<TimestampInfo> {
    let [_, capabilities, index, _, _, _, _, receive_filters, ..] = get(interface, ETHTOOL_GET_TS_INFO)?;
    let phc_index = (index.cast_signed() >= 0).then_some(index);
    Ok(TimestampInfo { capabilities, phc_index, receive_filters })
}

fn get(interface: &str, command: u32) -> io::Result<[u32; WORDS]> {
    let mut words = [0; WORDS];
    words[0] = command;
    // SAFETY: none of the commands in this file writes more than `words` holds.
    unsafe { interface_ioctl(interface, libc::SIOCETHTOOL as _, &mut words) }?;
    Ok(words)
}

/// # Safety
///
/// `data` has the type that `request` reads and writes.
pub(super) unsafe fn interface_ioctl<T>(
    interface: &str,
    request: libc::c_ulong,
    data: &mut T,
) -> io::Result<()> {
    let mut message = request_about(interface);
    message.ifr_ifru.ifru_data = (&raw mut *data).cast();
    // SAFETY: the data is right by the caller's promise.
    unsafe { ask(request, &mut message) }
}

pub(super) fn request_about(interface: &str) -> libc::ifreq {
    // SAFETY: it holds integers and pointers, for which zero is valid.
    let mut message: libc::ifreq = unsafe { zeroed() };
    for (place, byte) in message.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *place = byte as _;
    }
    message
}

/// # Safety
///
/// If `request` follows a pointer in `message`, that points at the type which it reads and writes.
pub(super) unsafe fn ask(request: libc::c_ulong, message: &mut libc::ifreq) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // SAFETY: by the caller's promise. The kernel ends the name with a zero itself.
    checked(unsafe { libc::ioctl(socket.as_raw_fd(), request as _, message) }).map(drop)
}
