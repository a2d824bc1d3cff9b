//! A serial port, opened for this process alone.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::Path;

use rustix::fs::{FlockOperation, flock};
use serialport::{ClearBuffer, Parity, SerialPort, TTYPort};

pub struct Serial(TTYPort);

impl Serial {
    /// Whatever had been waiting in the kernel is stale, and is thrown away.
    pub fn open(path: &Path, baud: u32) -> io::Result<Self> {
        // A pty stays exclusive for as long as its other end is open. It must not be made so even for a moment, or a
        // daemon that is killed then would shut out the next. Its advisory lock ends with the process.
        let is_pty = path.starts_with("/dev/pts");
        let port = serialport::new(path.to_string_lossy(), baud).exclusive(!is_pty).open_native()?;
        let serial = Self(port);
        if is_pty {
            flock(serial.descriptor(), FlockOperation::NonBlockingLockExclusive)?;
        }
        serial.0.clear(ClearBuffer::Input)?;
        Ok(serial)
    }

    pub fn set_baud(&mut self, baud: u32, has_odd_parity: bool) -> io::Result<()> {
        self.0.set_parity(if has_odd_parity { Parity::Odd } else { Parity::None })?;
        self.0.set_baud_rate(baud)?;
        Ok(self.0.clear(ClearBuffer::Input)?)
    }

    pub fn attach_dcd(&self) -> io::Result<()> {
        super::pps::attach_to_dcd(self.0.as_raw_fd())
    }

    /// A second handle, whose reads and writes never wait.
    pub fn stream(&self) -> io::Result<File> {
        let stream = self.descriptor().try_clone_to_owned()?;
        rustix::io::ioctl_fionbio(&stream, true)?;
        Ok(stream.into())
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        // SAFETY: the port owns the descriptor, and outlives this borrow.
        unsafe { BorrowedFd::borrow_raw(self.0.as_raw_fd()) }
    }
}

#[cfg(test)]
mod tests {
    use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

    use super::*;

    fn is_exclusive(serial: &Serial) -> bool {
        let mut flag: libc::c_int = 0;
        // SAFETY: TIOCGEXCL writes one int.
        assert_eq!(unsafe { libc::ioctl(serial.0.as_raw_fd(), libc::TIOCGEXCL, &raw mut flag) }, 0);
        flag != 0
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
