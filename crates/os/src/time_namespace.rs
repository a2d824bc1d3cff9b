//! How far a Linux time namespace shifts this process's clocks from the host's (time_namespaces(7)).
//!
//! The raw clock has the monotonic clock's offset. The system clock is never shifted.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use rustix::time::ClockId;
use skytick_time::Span;

use super::raw_clock::nanos;

/// The host's own namespace has a fixed number, `PROC_TIME_INIT_INO` in the kernel.
const INITIAL_NAMESPACE: &str = "time:[4026531834]";

/// What the kernel adds to the host's clocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offsets {
    pub monotonic: Span,
    pub boottime: Span,
}

impl Offsets {
    fn read() -> io::Result<Self> {
        let own = match fs::read_link("/proc/thread-self/ns/time") {
            // This kernel has no time namespaces.
            Err(error) if error.kind() == ErrorKind::NotFound && Path::new("/proc/thread-self").exists() => {
                return Ok(Self::default());
            }
            own => own?,
        };
        if own == Path::new(INITIAL_NAMESPACE) {
            return Ok(Self::default());
        }
        // The kernel shows only the offsets that children will get.
        if own != fs::read_link("/proc/self/ns/time_for_children")? {
            return Err(io::Error::other("the process has made another time namespace, which hides its own"));
        }
        let text = fs::read_to_string("/proc/self/timens_offsets")?;
        Self::parse(&text).ok_or_else(|| io::Error::other("/proc/self/timens_offsets has an unknown format"))
    }

    fn parse(text: &str) -> Option<Self> {
        // Linux 5.6 gives each clock's number, and later versions its name.
        let offset = |names: [&str; 2]| {
            let mut rows = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
            let row = rows.find(|row| row.len() == 3 && names.contains(&row[0]))?;
            Some(Span::from_secs(row[1].parse().ok()?) + Span::from_nanos(row[2].parse().ok()?))
        };
        Some(Self { monotonic: offset(["monotonic", "1"])?, boottime: offset(["boottime", "7"])? })
    }
}

/// This process's offsets. They can change, as when it is forked into a new namespace.
#[derive(Clone, Copy, Debug)]
pub struct TimeNamespace {
    pub offsets: Offsets,
    /// The [`clock_gap_ns`] just before they were read.
    gap_ns: i64,
}

/// The system clock minus the monotonic one. Only a step, a suspend or another namespace changes it. The coarse
/// clocks give it to the nanosecond and without a system call, unless a tick falls between the two readings.
fn clock_gap_ns() -> i64 {
    nanos(ClockId::RealtimeCoarse).wrapping_sub(nanos(ClockId::MonotonicCoarse))
}

impl TimeNamespace {
    pub fn current() -> io::Result<Self> {
        let gap_ns = clock_gap_ns();
        Ok(Self { offsets: Offsets::read()?, gap_ns })
    }

    /// Reads the offsets again if they may have changed.
    pub fn refresh(&mut self) -> io::Result<()> {
        if (0..2).any(|_| clock_gap_ns() == self.gap_ns) {
            return Ok(());
        }
        match Self::current() {
            Ok(current) => *self = current,
            // A program that has since shut itself out of /proc must still get the time after a step of the clock.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => {
                self.gap_ns = clock_gap_ns();
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_are_read_in_both_of_the_kernels_formats() {
        let expected = Offsets { monotonic: Span::from_millis(-1500), boottime: Span::HOUR };
        assert_eq!(Offsets::parse("monotonic          -2 500000000\nboottime 3600 0\n"), Some(expected));
        assert_eq!(Offsets::parse("1 -2 500000000\n7 3600 0\n"), Some(expected));
        assert_eq!(Offsets::parse(""), None);
    }

    #[test]
    fn offsets_from_another_namespace_are_replaced() {
        let own = TimeNamespace::current().unwrap();
        let offsets = Offsets { monotonic: own.offsets.monotonic + Span::HOUR, ..own.offsets };
        let mut inherited = TimeNamespace { offsets, gap_ns: own.gap_ns - Span::HOUR.nanos() };
        inherited.refresh().unwrap();
        assert_eq!(inherited.offsets, own.offsets);
    }
}
