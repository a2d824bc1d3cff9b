//! The thread that works one receiver's serial port or TCP connection.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use skytick_engine::Event;
use skytick_os::holders::Holders;
use skytick_os::raw_clock::raw_now;
use skytick_os::serial::Serial;
use skytick_source::{Address, DeviceAction, DeviceEvent};

use crate::error::DaemonError;
use crate::event_loop::Inbox;
use crate::threads::spawn;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The size of the kernel's own buffer for a terminal.
const READ_BYTES: usize = 4096;
/// Actions wait here while a connection is being made. The engine repeats any that is dropped.
const MOST_ACTIONS: usize = 64;
/// A serial port closes at once. A thread that takes longer is making a TCP connection, and has nothing to put back.
const LONGEST_CLOSE: Duration = Duration::from_secs(2);

/// Dropping it closes the port, which gives the port its settings back.
pub struct Port {
    actions: mpsc::SyncSender<DeviceAction>,
    /// An eventfd that interrupts the thread's wait for bytes.
    wakeup: Arc<OwnedFd>,
    must_end: Arc<AtomicBool>,
    /// The thread sends on this when it has closed the port for good.
    ended: mpsc::Receiver<()>,
}

struct Connection {
    address: Address,
    stream: File,
    serial: Option<Serial>,
}

impl Port {
    pub fn start(receiver: usize, inbox: Inbox) -> Result<Self, DaemonError> {
        let wakeup = Arc::new(
            eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
                .map_err(|error| DaemonError::Thread("port", error.into()))?,
        );
        let (actions, queue) = mpsc::sync_channel(MOST_ACTIONS);
        let must_end = Arc::new(AtomicBool::new(false));
        let (has_ended, ended) = mpsc::channel();
        let worker = Worker { receiver, inbox, connection: None, must_end: Arc::clone(&must_end) };
        let watched_wakeup = Arc::clone(&wakeup);
        spawn("port", move || {
            worker.run(&queue, &watched_wakeup);
            let _ = has_ended.send(());
        })?;
        Ok(Self { actions, wakeup, must_end, ended })
    }

    pub fn send(&self, action: DeviceAction) {
        let _ = self.actions.try_send(action);
        self.wake();
    }

    fn wake(&self) {
        let _ = rustix::io::write(&self.wakeup, &1u64.to_ne_bytes());
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.must_end.store(true, Ordering::SeqCst);
        self.wake();
        let _ = self.ended.recv_timeout(LONGEST_CLOSE);
    }
}

struct Worker {
    receiver: usize,
    inbox: Inbox,
    connection: Option<Connection>,
    must_end: Arc<AtomicBool>,
}

impl Worker {
    fn run(mut self, queue: &mpsc::Receiver<DeviceAction>, wakeup: &OwnedFd) {
        while !self.must_end.load(Ordering::SeqCst) {
            let stream =
                self.connection.as_ref().map(|connection| PollFd::new(&connection.stream, PollFlags::IN));
            let mut watched: Vec<_> =
                [PollFd::new(wakeup, PollFlags::IN)].into_iter().chain(stream).collect();
            let _ = poll(&mut watched, None);
            let outcome = if watched[0].revents().is_empty() {
                self.read()
            } else {
                let _ = rustix::io::read(wakeup, &mut [0; 8]);
                queue.try_iter().map(|action| self.perform(action)).fold(Ok(()), Result::and)
            };
            if let Err(error) = outcome
                && let Some(connection) = self.connection.take()
            {
                self.report_closed(format!(
                    "{} is gone ({error}); it is opened again when it comes back",
                    connection.address
                ));
            }
        }
    }

    fn report_closed(&self, reason: String) {
        self.inbox.post(Event::Device(DeviceEvent::Closed { receiver: self.receiver, reason }));
    }

    fn read(&mut self) -> io::Result<()> {
        let Some(connection) = &mut self.connection else { return Ok(()) };
        let mut buffer = [0; READ_BYTES];
        match connection.stream.read(&mut buffer) {
            Ok(0) => Err(io::Error::other("it hung up")),
            Ok(count) => {
                let event = DeviceEvent::Bytes {
                    receiver: self.receiver,
                    at: raw_now(),
                    bytes: buffer[..count].to_vec(),
                };
                self.inbox.post(Event::Device(event));
                Ok(())
            }
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn perform(&mut self, action: DeviceAction) -> io::Result<()> {
        let serial = self.connection.as_mut().and_then(|connection| connection.serial.as_mut());
        match (action, serial) {
            (DeviceAction::Open { address, baud, .. }, _) => self.open(address, baud),
            (DeviceAction::Close { .. }, _) => self.connection = None,
            (DeviceAction::SetBaud { baud, has_odd_parity, .. }, Some(serial)) => {
                match serial.set_baud(baud, has_odd_parity) {
                    // A rate that this UART cannot make is one at which nothing will be understood.
                    Err(error) if error.kind() != ErrorKind::BrokenPipe => {}
                    result => result?,
                }
            }
            (DeviceAction::AttachDcd { .. }, Some(serial)) => {
                if let Err(error) = serial.attach_dcd() {
                    tracing::info!(
                        "no pulse can be taken from the DCD line ({error}); `modprobe pps_ldisc` loads its driver"
                    );
                }
            }
            // A command that does not fit is lost, as one that is ignored would be, and set-up copes with both.
            (DeviceAction::Write { bytes, .. }, _) => {
                if let Some(connection) = &mut self.connection {
                    let _ = connection.stream.write_all(&bytes);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn open(&mut self, address: Address, baud: u32) {
        self.connection = None;
        let opened = match &address {
            Address::Serial(path) => {
                open_serial(path, baud).map(|(device, stream, serial)| (Some(device), stream, Some(serial)))
            }
            Address::Tcp(target) => {
                connect(target).map(|stream| (None, stream, None)).map_err(OpenError::Other)
            }
        };
        match opened {
            Ok((device, stream, serial)) => {
                let is_uart = |device: &PathBuf| {
                    !device.starts_with("/dev/pts") && !device.to_string_lossy().contains("ttyACM")
                };
                let baud = device.as_ref().is_some_and(is_uart).then_some(baud);
                self.connection = Some(Connection { address, stream, serial });
                self.inbox.post(Event::Device(DeviceEvent::Opened { receiver: self.receiver, device, baud }));
            }
            Err(reason) => self.report_closed(format!("cannot open {address}: {reason}")),
        }
    }
}

#[derive(Debug, thiserror::Error)]
enum OpenError {
    #[error("{0}; check the path, and that the receiver is plugged in")]
    NotFound(io::Error),
    #[error("it is not a serial port; for a file, use `skytick replay`")]
    NotSerial,
    #[error("{0}; the user needs to be in the port's group, usually dialout")]
    NoPermission(io::Error),
    #[error("it is held by {0}; stop and disable that service")]
    Held(String),
    #[error(transparent)]
    Other(io::Error),
}

fn open_serial(path: &Path, baud: u32) -> Result<(PathBuf, File, Serial), OpenError> {
    let device = path.canonicalize().map_err(OpenError::NotFound)?;
    if !device.metadata().is_ok_and(|found| found.file_type().is_char_device()) {
        return Err(OpenError::NotSerial);
    }
    match Serial::open(&device, baud).and_then(|serial| Ok((serial.stream()?, serial))) {
        Ok((stream, serial)) => Ok((device, stream, serial)),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(OpenError::NoPermission(error)),
        Err(error) => {
            Err(Holders::look(Path::new("/")).of(&device).map_or(OpenError::Other(error), OpenError::Held))
        }
    }
}

fn connect(target: &str) -> io::Result<File> {
    let mut outcome = Err(io::Error::other("the name has no address"));
    for address in target.to_socket_addrs()?.take(4) {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_TIMEOUT));
    }
    let stream = outcome?;
    stream.set_nonblocking(true)?;
    stream.set_nodelay(true)?;
    Ok(OwnedFd::from(stream).into())
}
