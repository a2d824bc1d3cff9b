//! Reads the system clock, and carries kernel timestamps from the steered clock to the raw one.

use std::sync::LazyLock;

use arc_swap::ArcSwap;
use rustix::io::Errno;
use rustix::time::{self, ClockId, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};
use skytick_time::{Raw, Span, UnixTime};

use super::raw_clock::{nanos, raw_now};

/// Kernel timestamps are read within milliseconds. One that seems older was taken across a step or a leap.
const OLDEST_STAMP: Span = Span::from_millis(900);

/// Calls `notify` whenever the system clock is set or the machine resumes, until it returns false.
pub fn watch_for_jumps(mut notify: impl FnMut() -> bool) -> std::io::Result<()> {
    let timer = time::timerfd_create(TimerfdClockId::Realtime, TimerfdFlags::CLOEXEC)?;
    let never =
        Itimerspec { it_interval: Timespec::default(), it_value: Timespec { tv_sec: 1 << 33, tv_nsec: 0 } };
    loop {
        match time::timerfd_settime(
            &timer,
            TimerfdTimerFlags::ABSTIME | TimerfdTimerFlags::CANCEL_ON_SET,
            &never,
        )
        .and_then(|_| rustix::io::read(&timer, &mut [0; 8]))
        {
            Err(Errno::CANCELED | Errno::INTR) if notify() => {}
            Ok(_) | Err(Errno::CANCELED | Errno::INTR) => return Ok(()),
            Err(error) => return Err(error.into()),
        }
    }
}

/// The system clock's rate against the raw one (less one), around its latest change.
#[derive(Clone, Copy, Default)]
struct Rates {
    before: f64,
    changed: Raw,
    step: Span,
    after: f64,
}

static RATES: LazyLock<ArcSwap<Rates>> = LazyLock::new(ArcSwap::default);

/// Records that the system clock has just been stepped by `step`, and now runs at `rate`.
pub fn note_adjustment(step: Span, rate: f64) {
    RATES.store(Rates { before: RATES.load().after, changed: raw_now(), step, after: rate }.into());
}

/// Both clocks at one instant.
#[derive(Clone, Copy)]
pub struct ClockPair {
    pub raw: Raw,
    pub system: UnixTime,
    rates: Rates,
}

impl ClockPair {
    /// Good to a microsecond, and usually to tens of nanoseconds. Take it after the timestamps that it converts.
    #[inline]
    pub fn now() -> Self {
        Self::tightest(Span::from_micros(2))
    }

    /// The best of several readings, for pulses and steering.
    pub fn exact() -> Self {
        Self::tightest(Span::ZERO)
    }

    #[inline]
    fn tightest(good_enough: Span) -> Self {
        let mut pair = Self { raw: Raw::default(), system: UnixTime::default(), rates: Rates::default() };
        let mut narrowest = Span::MAX;
        for _ in 0..4 {
            let before = raw_now();
            let system_ns = nanos(ClockId::Realtime);
            let window = raw_now() - before;
            if window < narrowest {
                narrowest = window;
                pair.raw = before + window / 2;
                pair.system = UnixTime::from_nanos(system_ns);
            }
            if narrowest <= good_enough {
                break;
            }
        }
        pair.rates = **RATES.load();
        pair
    }

    /// The raw instant of a recent `CLOCK_REALTIME` timestamp, or nothing if a foreign step lies between.
    #[inline]
    pub fn to_raw(self, stamp: UnixTime) -> Option<Raw> {
        let Rates { before, changed, step, after } = self.rates;
        let unsteer = |span: Span, rate: f64| span - span.scaled(rate / (1.0 + rate));
        let since_change = self.raw - changed;
        let mut age = unsteer(self.system - stamp, after);
        if !(Span::ZERO..=since_change).contains(&age) {
            let earlier = self.system - stamp - since_change - since_change.scaled(after) - step;
            age = since_change + unsteer(earlier, before);
        }
        (Span::ZERO..OLDEST_STAMP).contains(&age).then(|| self.raw - age)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_converts_across_a_step_and_a_change_of_rate() {
        let (changed, at_change) = (Raw::from_secs(100), UnixTime::from_secs(5000));
        for step in [Span::ZERO, Span::HOUR, -Span::HOUR] {
            let pair = ClockPair {
                raw: changed + Span::from_millis(10),
                system: at_change + step + Span::from_micros(9990),
                rates: Rates { before: 1e-3, changed, step, after: -1e-3 },
            };
            assert_eq!(
                pair.to_raw(at_change - Span::from_micros(1001)),
                Some(changed - Span::from_millis(1))
            );
            assert_eq!(
                pair.to_raw(at_change + step + Span::from_micros(999)),
                Some(changed + Span::from_millis(1))
            );
            assert_eq!(pair.to_raw(pair.system + Span::SECOND), None);
        }
    }
}
