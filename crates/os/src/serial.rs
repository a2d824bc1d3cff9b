//! A serial port, opened for this process alone, and left as it was found.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::path::Path;

use libc::c_int;
use rustix::fs::{FlockOperation, Mode, OFlags, flock, fstat, major};
use rustix::termios::{
    OptionalActions, QueueSelector, Termios, ioctl_tiocnxcl, tcflush, tcgetattr, tcsetattr,
};
use serialport::{ClearBuffer, Parity, SerialPort, TTYPort};

use super::pps::PPS_LINE_DISCIPLINE;

/// The major device numbers of ptys, from the kernel's `devices.txt`.
const PTY_MAJORS: std::ops::RangeInclusive<u32> = 136..=143;
/// The line discipline of a port that the kernel does not use itself.
const N_TTY: c_int = 0;

pub struct Serial {
    /// It is dropped first, so the settings go back while the port is still locked.
    _found: AsFound,
    port: TTYPort,
}

/// A handle on a port, with the settings that the port had. It puts them back when it is dropped.
struct AsFound {
    handle: OwnedFd,
    termios: Termios,
    discipline: c_int,
    is_pty: bool,
}

impl AsFound {
    /// Fails, and changes nothing, if the port shows that it is in use.
    fn note(path: &Path) -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let handle = rustix::fs::open(path, flags, Mode::empty())?;
        let is_pty = PTY_MAJORS.contains(&major(fstat(&handle)?.st_rdev));
        let busy = |reason: &str| io::Error::new(io::ErrorKind::ResourceBusy, reason);
        let discipline = int_request(&handle, libc::TIOCGETD, 0)?;
        if ![N_TTY, PPS_LINE_DISCIPLINE].contains(&discipline) {
            return Err(busy("the kernel uses it, as for Bluetooth or a network"));
        }
        // The kernel lets root open a port that another program has claimed.
        let is_claimed = !is_pty && int_request(&handle, libc::TIOCGEXCL, 0)? != 0;
        if is_claimed || flock(&handle, FlockOperation::NonBlockingLockExclusive).is_err() {
            return Err(busy("another program has locked it"));
        }
        flock(&handle, FlockOperation::Unlock)?;
        Ok(Self { termios: tcgetattr(&handle)?, handle, discipline, is_pty })
    }
}

impl Drop for AsFound {
    /// Each step fails if the device has been unplugged, and then there is nothing to put back.
    fn drop(&mut self) {
        // Unsent bytes would go out at the wrong rate, and closing would wait for them.
        let _ = tcflush(&self.handle, QueueSelector::OFlush);
        let _ = int_request(&self.handle, libc::TIOCSETD, self.discipline);
        let _ = tcsetattr(&self.handle, OptionalActions::Now, &self.termios);
        if !self.is_pty {
            let _ = ioctl_tiocnxcl(&self.handle);
        }
    }
}

/// Makes a terminal request whose argument points to one int. Returns that int as the request left it.
fn int_request(port: &OwnedFd, request: libc::Ioctl, mut value: c_int) -> io::Result<c_int> {
    // SAFETY: each request in this file reads or writes one int, which outlives the call.
    match unsafe { libc::ioctl(port.as_raw_fd(), request, &raw mut value) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(value),
    }
}

impl Serial {
    /// Whatever had been waiting in the kernel is stale, and is thrown away.
    pub fn open(path: &Path, baud: u32) -> io::Result<Self> {
        let found = AsFound::note(path)?;
        // A pty stays exclusive for as long as its other end is open. It must not be made so even for a moment, or a
        // daemon that is killed then would shut out the next. Its advisory lock ends with the process.
        let is_pty = found.is_pty;
        let port = serialport::new(path.to_string_lossy(), baud).exclusive(!is_pty).open_native()?;
        let serial = Self { _found: found, port };
        if is_pty {
            flock(serial.descriptor(), FlockOperation::NonBlockingLockExclusive)?;
        }
        serial.port.clear(ClearBuffer::Input)?;
        Ok(serial)
    }

    pub fn set_baud(&mut self, baud: u32, has_odd_parity: bool) -> io::Result<()> {
        self.port.set_parity(if has_odd_parity { Parity::Odd } else { Parity::None })?;
        self.port.set_baud_rate(baud)?;
        Ok(self.port.clear(ClearBuffer::Input)?)
    }

    pub fn attach_dcd(&self) -> io::Result<()> {
        super::pps::attach_to_dcd(self.port.as_raw_fd())
    }

    /// A second handle, whose reads and writes never wait.
    pub fn stream(&self) -> io::Result<File> {
        let stream = self.descriptor().try_clone_to_owned()?;
        rustix::io::ioctl_fionbio(&stream, true)?;
        Ok(stream.into())
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        // SAFETY: the port owns the descriptor, and outlives this borrow.
        unsafe { BorrowedFd::borrow_raw(self.port.as_raw_fd()) }
    }
}

#[cfg(test)]
mod tests {
    use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

    use super::*;

    fn is_exclusive(serial: &Serial) -> bool {
        int_request(&serial._found.handle, libc::TIOCGEXCL, 0).unwrap() != 0
    }

    #[test]
    fn a_pty_is_not_made_exclusive_and_still_has_only_one_reader() {
        let other_end = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&other_end).and_then(|()| unlockpt(&other_end)).unwrap();
        let path = ptsname(&other_end, Vec::new()).unwrap().into_string().unwrap();

        let first = Serial::open(Path::new(&path), 9600).unwrap();
        assert!(!is_exclusive(&first));
        assert!(Serial::open(Path::new(&path), 9600).is_err());
    }
}
