//! The kernel's pulse-per-second devices (RFC 2783; `linux/pps.h`).

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use libc::{c_int, c_void};
use skytick_source::Edge;
use skytick_time::{Span, UnixTime};

const CAPTURE_ASSERT: c_int = 0x01;
const CAPTURE_CLEAR: c_int = 0x02;
const OFFSET_ASSERT: c_int = 0x10;
const OFFSET_CLEAR: c_int = 0x20;
/// `N_PPS`: the line discipline that makes a PPS device of a serial port's DCD line and passes its bytes on.
pub(super) const PPS_LINE_DISCIPLINE: c_int = 18;
/// A fetch comes back this often, which is when the loss of its device shows. More would not fit in nanoseconds.
const TIMEOUT_S: u8 = 2;

// The header declares these with pointer types, so their numbers differ between 32-bit and 64-bit programs.
const GET_PARAMS: libc::Ioctl = libc::_IOR::<*const c_void>(b'p' as u32, 0xa1);
const SET_PARAMS: libc::Ioctl = libc::_IOW::<*const c_void>(b'p' as u32, 0xa2);
const GET_CAPABILITIES: libc::Ioctl = libc::_IOR::<*const c_void>(b'p' as u32, 0xa3);
const FETCH: libc::Ioctl = libc::_IOWR::<*const c_void>(b'p' as u32, 0xa4);

#[cfg(target_arch = "arm")]
const _: () = assert!(FETCH as u32 == 0xC004_70A4 && size_of::<Fetch>() == 64);
#[cfg(any(target_arch = "aarch64", target_arch = "x86_64"))]
const _: () = assert!(FETCH as u32 == 0xC008_70A4 && size_of::<Fetch>() == 64);

/// `pps_ktime`, whose seconds have 64 bits on every machine.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct KernelTime {
    seconds: i64,
    nanos: i32,
    flags: u32,
}

impl KernelTime {
    fn span(self) -> Span {
        Span::from_secs(self.seconds) + Span::from_nanos(self.nanos.into())
    }
}

/// `pps_kinfo`
#[repr(C)]
#[derive(Default)]
struct Info {
    sequences: [u32; 2],
    stamps: [KernelTime; 2],
    mode: c_int,
    /// Padding to a 32-bit kernel. A 64-bit kernel expects none from a 32-bit program, and reads the timeout's
    /// seconds from here, and its flags from where the nanoseconds are.
    #[cfg(target_arch = "arm")]
    packed_timeout_s: u32,
}

/// `pps_fdata`
#[repr(C)]
#[derive(Default)]
struct Fetch {
    info: Info,
    timeout: KernelTime,
}

/// `pps_kparams`
#[repr(C)]
#[derive(Default)]
struct Params {
    api_version: c_int,
    mode: c_int,
    offsets: [KernelTime; 2],
}

/// # Safety
/// `request` must read or write no more than one `T`, for which any bytes are valid.
unsafe fn ioctl<T>(fd: RawFd, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
    // SAFETY: the caller vouches for the request, and the reference is valid for the whole call.
    if unsafe { libc::ioctl(fd, request, std::ptr::from_mut(argument)) } < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

pub struct PpsDevice {
    file: File,
    sequences: [u32; 2],
    /// What another program has told the kernel to add to each edge's stamps.
    offsets: [Span; 2],
}

impl PpsDevice {
    /// Asks for both edges where the device has them. That needs `CAP_SYS_TIME`; without it the device stays as it is.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(path).or_else(|_| File::open(path))?;
        let fd = file.as_raw_fd();
        let mut capabilities = 0 as c_int;
        let mut params = Params::default();
        // SAFETY: these requests take an int and a `pps_kparams`.
        unsafe {
            ioctl(fd, GET_CAPABILITIES, &mut capabilities)?;
            ioctl(fd, GET_PARAMS, &mut params)?;
            params.mode = (params.mode | CAPTURE_ASSERT | CAPTURE_CLEAR) & capabilities;
            let _ = ioctl(fd, SET_PARAMS, &mut params);
        }
        let offset = |bit: c_int, index: usize| {
            if params.mode & bit == 0 { Span::ZERO } else { params.offsets[index].span() }
        };
        let mut device =
            Self { file, sequences: [0; 2], offsets: [offset(OFFSET_ASSERT, 0), offset(OFFSET_CLEAR, 1)] };
        device.fetch(0)?;
        Ok(device)
    }

    /// Waits a while for an edge, and returns those not seen before, in order, on the system clock.
    pub fn wait(&mut self) -> io::Result<Vec<(Edge, UnixTime)>> {
        // The kernel waits for an event after the call, so one that came just before would be passed over.
        let mut edges = self.fetch(0)?;
        if edges.is_empty() {
            edges = self.fetch(TIMEOUT_S)?;
        }
        // A device that is unplugged gives no error. It falls silent, and its successor takes its name.
        if edges.is_empty() && self.file.metadata()?.nlink() == 0 {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        Ok(edges)
    }

    fn fetch(&mut self, timeout_s: u8) -> io::Result<Vec<(Edge, UnixTime)>> {
        // All in nanoseconds, so that it reads the same in both of the layouts that a 32-bit program can meet.
        let mut fetch = Fetch::default();
        fetch.timeout.nanos = i32::from(timeout_s) * 1_000_000_000;
        #[cfg(target_arch = "arm")]
        {
            fetch.info.packed_timeout_s = timeout_s.into();
        }
        // SAFETY: the request takes a `pps_fdata`.
        match unsafe { ioctl(self.file.as_raw_fd(), FETCH, &mut fetch) } {
            Err(error) if matches!(error.kind(), io::ErrorKind::TimedOut | io::ErrorKind::Interrupted) => {
                return Ok(Vec::new());
            }
            result => result?,
        }
        let seen = std::mem::replace(&mut self.sequences, fetch.info.sequences);
        let mut edges: Vec<_> = [Edge::Assert, Edge::Clear]
            .into_iter()
            .zip(0..)
            .filter(|&(_, index)| seen[index] != self.sequences[index])
            .map(|(edge, index)| {
                (edge, UnixTime::default() + fetch.info.stamps[index].span() - self.offsets[index])
            })
            .collect();
        edges.sort_by_key(|&(_, stamp)| stamp);
        Ok(edges)
    }
}

/// Has the kernel make a PPS device of this serial port's DCD line, for as long as the port is open.
pub fn attach_to_dcd(port: RawFd) -> io::Result<()> {
    // SAFETY: the request reads one int.
    unsafe { ioctl(port, libc::TIOCSETD, &mut { PPS_LINE_DISCIPLINE }) }
}
