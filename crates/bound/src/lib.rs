//! The time as an interval that holds the truth, from the skytick daemon on this host.
//!
//! A reading takes no lock and makes no system call: it reads the raw clock, and a file that the daemon keeps in
//! shared memory. If the daemon stops, the interval goes on widening by itself. The program and the daemon may be in
//! different time namespaces, as in containers.
//!
//! ```
//! use skytick::bound::{self, Order};
//!
//! fn commit() -> Result<(), bound::Error> {
//!     let stamp = bound::now()?;
//!     // Once this returns, every later reading on every host compares as after the stamp, or as uncertain.
//!     let later = bound::wait_until_after(&stamp)?;
//!     assert_eq!(stamp.compare(&later), Order::Before);
//!     Ok(())
//! }
//!
//! if let Err(error) = commit() {
//!     println!("no bounded time on this host: {error}");
//! }
//! ```

#![warn(missing_docs)]

mod error;
#[doc(hidden)]
pub mod page;
#[cfg(all(test, feature = "daemon"))]
mod tests;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::error::Error;
use skytick_time::Chord;

use self::page::{Entry, Page};
use skytick_os::raw_clock::{raw_now, suspended};
use skytick_os::time_namespace::TimeNamespace;
pub use skytick_time::{Interval, Order, State};
use skytick_time::{Raw, Span};

#[doc(hidden)]
pub const DEFAULT_FOLDER: &str = "/run/skytick";
/// While no daemon updates the file, this is how often to look whether a new daemon has made another.
const REOPEN: Span = Span::SECOND;
/// A wait looks at the clock at least this often, in case the interval has narrowed.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

/// A reader of one daemon's time. [`now`] keeps one for each thread; open your own for another runtime directory.
pub struct Clock {
    folder: PathBuf,
    page: Page,
    namespace: TimeNamespace,
    /// The page's entry as last read, so that a reading need only check that it is still the latest.
    sequence: u32,
    chord: Option<Chord>,
    opened: Raw,
}

impl Clock {
    /// Opens the file in the daemon's `runtime_directory`.
    pub fn open(runtime_directory: impl AsRef<Path>) -> Result<Self, Error> {
        let page = Page::open(runtime_directory.as_ref())?;
        Ok(Self {
            folder: runtime_directory.as_ref().into(),
            sequence: 0,
            chord: None,
            page,
            namespace: TimeNamespace::current().map_err(|source| Error::TimeNamespace { source })?,
            opened: raw_now(),
        })
    }

    /// The interval that holds the present instant.
    #[inline]
    pub fn now(&mut self) -> Result<Interval, Error> {
        let is_current = self.page.sequence() == self.sequence;
        if !is_current {
            return self.refresh();
        }
        match self.chord.as_ref().and_then(|chord| chord.at(raw_now())) {
            Some(interval) => Ok(interval),
            None => self.refresh(),
        }
    }

    #[cold]
    fn refresh(&mut self) -> Result<Interval, Error> {
        self.namespace.refresh().map_err(|source| Error::TimeNamespace { source })?;
        let mut read = self.page.read(self.namespace.offsets);
        let mut at = raw_now();
        if at > read.1.timescale.fresh_until && (at - self.opened).abs() > REOPEN {
            self.opened = at;
            if let Ok(page) = Page::open(&self.folder) {
                read = page.read(self.namespace.offsets);
                self.page = page;
            }
            at = raw_now();
        }
        let (sequence, Entry { timescale, suspended: suspended_then }) = read;
        self.sequence = sequence;
        self.chord = Chord::new(&timescale, at);
        // No daemon is there to notice that the raw clock has stood still.
        if at > timescale.fresh_until && suspended() - suspended_then > Span::from_millis(1) {
            return Err(Error::NoTime);
        }
        Interval::of(&timescale, at).ok_or(Error::NoTime)
    }

    /// Sleeps until `time` has surely passed, and returns the first reading that shows it.
    pub fn wait_until_after(&mut self, time: &Interval) -> Result<Interval, Error> {
        loop {
            let now = self.now()?;
            match u64::try_from(-time.gap_to(&now)) {
                Ok(short) => std::thread::sleep(Duration::from_nanos(short + 1).min(LONGEST_SLEEP)),
                Err(_) if time.compare(&now) == Order::Before => return Ok(now),
                Err(_) => std::thread::sleep(LONGEST_SLEEP),
            }
        }
    }
}

impl std::fmt::Debug for Clock {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Clock").field("runtime_directory", &self.folder).finish_non_exhaustive()
    }
}

#[inline]
fn with_default_clock(read: impl FnOnce(&mut Clock) -> Result<Interval, Error>) -> Result<Interval, Error> {
    thread_local! {
        static CLOCK: RefCell<Option<Clock>> = const { RefCell::new(None) };
    }
    CLOCK.with_borrow_mut(|clock| match clock {
        Some(clock) => read(clock),
        None => {
            let folder =
                std::env::var_os("SKYTICK_RUNTIME_DIRECTORY").unwrap_or_else(|| DEFAULT_FOLDER.into());
            read(clock.insert(Clock::open(folder)?))
        }
    })
}

/// The interval that holds the present instant, from the daemon whose runtime directory is `/run/skytick`, or
/// the one that the environment variable `SKYTICK_RUNTIME_DIRECTORY` names.
#[inline]
pub fn now() -> Result<Interval, Error> {
    with_default_clock(Clock::now)
}

/// Sleeps until `time` has surely passed by [`now`], and returns the first reading that shows it.
pub fn wait_until_after(time: &Interval) -> Result<Interval, Error> {
    with_default_clock(|clock| clock.wait_until_after(time))
}
