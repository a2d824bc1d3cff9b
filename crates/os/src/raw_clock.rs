//! Reads the clock that steering cannot move.

use rustix::time::{ClockId, clock_gettime};
use skytick_time::{Raw, Span};

#[inline]
pub(super) fn nanos(clock: ClockId) -> i64 {
    let time = clock_gettime(clock);
    time.tv_sec.wrapping_mul(1_000_000_000).wrapping_add(time.tv_nsec as _)
}

#[inline]
pub fn raw_now() -> Raw {
    Raw::from_nanos(nanos(ClockId::MonotonicRaw))
}

/// How long the machine has been suspended since it booted. The raw clock stands still meanwhile.
///
/// A time namespace adds a constant of either sign, so only its changes mean anything.
pub fn suspended() -> Span {
    // A delay between the two readings makes it seem less, so the larger of two tries is the truer.
    let once = || nanos(ClockId::Boottime) - nanos(ClockId::Monotonic);
    Span::from_nanos(once().max(once()))
}
