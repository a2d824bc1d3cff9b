//! A network card that stamps packets on a clock of its own (the kernel's Documentation/networking/timestamping).

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::mem::zeroed;
use std::os::fd::AsRawFd;

use skytick_clock::PhcReading;
use skytick_time::{Span, UnixTime};

use super::checked;
use super::ethtool::{self, TimestampInfo, interface_ioctl};
use super::link::Link;
use crate::clock::ClockPair;
use crate::sysfs;

/// The tightest of this many readings is kept.
const READINGS: usize = 10;

/// Why a card cannot stamp packets. Each has the name of the interface.
#[derive(Debug, thiserror::Error)]
pub enum NicError {
    #[error("there is no interface {0}; `ip link` lists them")]
    NoInterface(String),
    #[error("cannot ask {0} about its timestamps: {1}")]
    NoAnswer(String, io::Error),
    #[error("{0} has no hardware timestamps")]
    NoTimestamps(String),
    #[error(
        "cannot open {path}, the clock of {interface}: {cause}; install the package's udev rule, which gives it to the skytick user"
    )]
    CannotOpenClock { interface: String, path: String, cause: io::Error },
    #[error("cannot read the clock of {0}: {1}")]
    CannotReadClock(String, io::Error),
    #[error("{0} cannot stamp packets of this protocol; many cards stamp only PTP packets")]
    NoFilter(String),
    #[error("skytick may not turn on the timestamps of {0}; give the service CAP_NET_ADMIN")]
    NoPermission(String),
    #[error("cannot turn on the timestamps of {0}: {1}")]
    CannotEnable(String, io::Error),
}

pub struct Nic {
    interface: String,
    pub(super) path: String,
    pub(super) clock: File,
}

fn timestamp_info(interface: &str) -> Result<TimestampInfo, NicError> {
    ethtool::timestamp_info(interface).map_err(|error| match error.raw_os_error() {
        Some(libc::ENODEV) => NicError::NoInterface(interface.into()),
        Some(libc::EOPNOTSUPP) => NicError::NoTimestamps(interface.into()),
        _ => NicError::NoAnswer(interface.into(), error),
    })
}

/// The device of the clock on which the card stamps packets.
pub fn clock_path(interface: &str) -> Result<String, NicError> {
    let info = timestamp_info(interface)?;
    match info.phc_index {
        Some(index) if info.capabilities & libc::SOF_TIMESTAMPING_RAW_HARDWARE != 0 => {
            Ok(format!("/dev/ptp{index}"))
        }
        _ => Err(NicError::NoTimestamps(interface.into())),
    }
}

impl Nic {
    /// Opens the card's clock.
    pub fn open(interface: &str) -> Result<Self, NicError> {
        Self::open_with(interface, File::options().read(true))
    }

    pub(super) fn open_with(interface: &str, options: &OpenOptions) -> Result<Self, NicError> {
        let path = clock_path(interface)?;
        let interface = interface.to_owned();
        match options.open(&path) {
            Ok(clock) => Ok(Self { interface, path, clock }),
            Err(cause) => Err(NicError::CannotOpenClock { interface, path, cause }),
        }
    }

    /// Their indexes. A VLAN has the clock of the card under it, and the kernel names that card as the stamp's source.
    pub fn interfaces_on_its_clock(&self) -> Vec<u32> {
        let names = sysfs::names("/sys/class/net".as_ref()).into_iter().chain([self.interface.clone()]);
        let alike = names.filter(|name| clock_path(name).is_ok_and(|path| path == self.path));
        alike.filter_map(|name| Link::of(&name).ok()).map(|link| link.index).collect()
    }

    /// Whether it stamps packets through one of these filters. Nothing if its driver cannot say.
    ///
    /// A compute module's cannot in Linux 6.12 (`__phy_hwtstamp_get` in phy.c).
    pub fn is_enabled(&self, filters: &[u32]) -> Option<bool> {
        let mut setting = libc::hwtstamp_config { flags: 0, tx_type: 0, rx_filter: 0 };
        // SAFETY: this request fills in a `hwtstamp_config`.
        unsafe { interface_ioctl(&self.interface, libc::SIOCGHWTSTAMP as _, &mut setting) }.ok()?;
        Some(setting.tx_type != libc::HWTSTAMP_TX_OFF as i32 && filters.contains(&(setting.rx_filter as u32)))
    }

    /// Whether it is the PHY of a CM4 or a CM5, by the name in `bcm_ptp_clock_info` of bcm-phy-ptp.c.
    pub fn is_compute_module(&self) -> bool {
        let folder = self.path.replace("/dev", "/sys/class/ptp");
        sysfs::read(format!("{folder}/clock_name")).is_some_and(|name| name == "bcm_phy_ptp")
    }

    /// Has the card stamp packets, unless it does so already. Some forget that when their link goes down.
    ///
    /// `filters` are the `HWTSTAMP_FILTER_` values that pass the caller's protocol, the best first.
    pub fn enable(&self, filters: &[u32]) -> Result<(), NicError> {
        let interface = &self.interface;
        if self.is_enabled(filters) == Some(true) {
            return Ok(());
        }
        let offered = timestamp_info(interface)?.receive_filters;
        let filter = filters.iter().find(|&filter| offered & 1 << filter != 0);
        let &filter = filter.ok_or_else(|| NicError::NoFilter(interface.clone()))?;
        let mut setting =
            libc::hwtstamp_config { flags: 0, tx_type: libc::HWTSTAMP_TX_ON as _, rx_filter: filter as _ };
        // SAFETY: this request reads and writes a `hwtstamp_config`.
        let outcome = unsafe { interface_ioctl(interface, libc::SIOCSHWTSTAMP as _, &mut setting) };
        outcome.map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied => NicError::NoPermission(interface.clone()),
            _ => NicError::CannotEnable(interface.clone(), error),
        })
    }

    /// The link's speed, if it is up.
    pub fn megabits_per_s(&self) -> Option<u32> {
        let text = fs::read_to_string(format!("/sys/class/net/{}/speed", self.interface)).ok()?;
        text.trim().parse().ok().filter(|&speed| speed > 0)
    }

    pub fn read_clock(&self) -> Result<PhcReading, NicError> {
        // The first try fails if the system clock is stepped just then.
        let reading = self.tightest_reading().or_else(|_| self.tightest_reading());
        reading.map_err(|error| NicError::CannotReadClock(self.interface.clone(), error))
    }

    fn tightest_reading(&self) -> io::Result<PhcReading> {
        let readings = self.bracketed_readings()?;
        let clocks = ClockPair::exact();
        let readings = readings.into_iter().filter_map(|times| {
            let [before, phc, after] =
                times.map(|time| Span::from_secs(time.sec) + Span::from_nanos(time.nsec.into()));
            let at = clocks.to_raw(UnixTime::default() + before + (after - before) / 2)?;
            (after >= before).then_some(PhcReading { phc, at, window: after - before })
        });
        readings
            .min_by_key(|reading| reading.window)
            .ok_or_else(|| io::Error::other("the system clock was stepped"))
    }

    /// Readings of the system clock, the card's and the system's again.
    fn bracketed_readings(&self) -> io::Result<Vec<[libc::ptp_clock_time; 3]>> {
        let fd = self.clock.as_raw_fd();
        // SAFETY: both hold only integers, for which zero is valid.
        let (mut tight, mut loose): (libc::ptp_sys_offset_extended, libc::ptp_sys_offset) =
            unsafe { zeroed() };
        tight.n_samples = READINGS as _;
        loose.n_samples = READINGS as _;
        // SAFETY: this request reads and writes a `ptp_sys_offset_extended`. Not every driver has it.
        if checked(unsafe { libc::ioctl(fd, libc::PTP_SYS_OFFSET_EXTENDED as _, &mut tight) }).is_ok() {
            return Ok(tight.ts[..READINGS].to_vec());
        }
        // SAFETY: this request reads and writes a `ptp_sys_offset`.
        checked(unsafe { libc::ioctl(fd, libc::PTP_SYS_OFFSET as _, &mut loose) })?;
        Ok(loose
            .ts
            .windows(3)
            .step_by(2)
            .take(READINGS)
            .map(|times| [times[0], times[1], times[2]])
            .collect())
    }
}
