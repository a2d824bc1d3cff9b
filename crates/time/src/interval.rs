//! A stretch of time that holds one true instant, and how two of them compare.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{State, Timescale};
use crate::{Raw, Span};

/// How two instants are ordered, as far as their intervals can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    /// The first surely came before the second.
    Before,
    /// The first surely came after the second.
    After,
    /// The intervals overlap, so either may have come first.
    Uncertain,
}

/// The earliest and the latest that the true time can have been at one moment.
///
/// Intervals from different hosts can be compared, and they serialise for that purpose. Across an inserted leap
/// second they stay in order, though [`earliest`](Self::earliest) and [`latest`](Self::latest) repeat a second
/// as the system clock does.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use skytick::bound::{Interval, Order, State};
///
/// let at = |ms| SystemTime::UNIX_EPOCH + Duration::from_millis(ms);
/// let write = Interval::new(at(1000), at(1002), State::Locked);
/// assert_eq!(write.compare(&Interval::new(at(1003), at(1004), State::Locked)), Order::Before);
/// assert_eq!(write.compare(&Interval::new(at(1001), at(1009), State::Holdover)), Order::Uncertain);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Interval {
    earliest_unix_ns: i64,
    latest_unix_ns: i64,
    /// What to add for atomic time, where that is known.
    tai_minus_utc_s: Option<i32>,
    state: State,
}

/// An [`Interval`] as it was deserialised. With inverted ends it would compare as before itself.
#[derive(Deserialize)]
#[serde(rename = "Interval")]
struct Unchecked {
    earliest_unix_ns: i64,
    latest_unix_ns: i64,
    tai_minus_utc_s: Option<i32>,
    state: State,
}

#[derive(Debug, thiserror::Error)]
#[error("the interval ends before it begins")]
pub struct InvertedEnds;

impl TryFrom<Unchecked> for Interval {
    type Error = InvertedEnds;

    fn try_from(unchecked: Unchecked) -> Result<Self, Self::Error> {
        let Unchecked { earliest_unix_ns, latest_unix_ns, tai_minus_utc_s, state } = unchecked;
        if latest_unix_ns < earliest_unix_ns {
            return Err(InvertedEnds);
        }
        Ok(Self { earliest_unix_ns, latest_unix_ns, tai_minus_utc_s, state })
    }
}

/// A timescale's intervals over a few milliseconds, as two straight lines that integers can follow quickly.
///
/// The end of a slew bends each true end inward from its chord, so the chords hold the exact interval.
#[derive(Clone, Copy, Debug)]
pub struct Chord {
    start: Raw,
    first: Interval,
    /// How far each end moves over the whole length.
    rise_ns: [i64; 2],
}

impl Chord {
    const LENGTH_BITS: u32 = 24;
    /// For the rounding of both the ends and the points between.
    const MARGIN_NS: i64 = 4;

    /// Nothing if the timescale goes stale, or its state or leap count changes, within the length.
    pub fn new(timescale: &Timescale, start: Raw) -> Option<Self> {
        let end = start + Span::from_nanos(1 << Self::LENGTH_BITS);
        let mut first = Interval::of(timescale, start)?;
        let last = Interval::of(timescale, end)?;
        let rise_ns = [
            last.earliest_unix_ns.checked_sub(first.earliest_unix_ns)?,
            last.latest_unix_ns.checked_sub(first.latest_unix_ns)?,
        ];
        first.earliest_unix_ns = first.earliest_unix_ns.checked_sub(Self::MARGIN_NS)?;
        first.latest_unix_ns = first.latest_unix_ns.checked_add(Self::MARGIN_NS)?;
        let is_unchanged = (first.state, first.tai_minus_utc_s) == (last.state, last.tai_minus_utc_s);
        let is_fresh = timescale.anchor <= start && end <= timescale.fresh_until;
        let is_slope_in_range = rise_ns.iter().all(|rise| (0..2 << Self::LENGTH_BITS).contains(rise));
        (is_unchanged && is_fresh && is_slope_in_range).then_some(Self { start, first, rise_ns })
    }

    #[inline]
    pub fn at(&self, at: Raw) -> Option<Interval> {
        let elapsed = at.nanos().wrapping_sub(self.start.nanos());
        let along = |from: i64, rise: i64| from.wrapping_add((rise * elapsed) >> Self::LENGTH_BITS);
        (elapsed >> Self::LENGTH_BITS == 0).then(|| Interval {
            earliest_unix_ns: along(self.first.earliest_unix_ns, self.rise_ns[0]),
            latest_unix_ns: along(self.first.latest_unix_ns, self.rise_ns[1]),
            ..self.first
        })
    }
}

fn to_nanos(time: SystemTime) -> i64 {
    let nanos = |span: Duration| i64::try_from(span.as_nanos()).unwrap_or(i64::MAX);
    time.duration_since(SystemTime::UNIX_EPOCH).map_or_else(|before| -nanos(before.duration()), nanos)
}

fn from_nanos(nanos: i64) -> SystemTime {
    let span = Duration::from_nanos(nanos.unsigned_abs());
    if nanos < 0 { SystemTime::UNIX_EPOCH - span } else { SystemTime::UNIX_EPOCH + span }
}

impl Interval {
    /// An interval between two times, in either order: for tests, or for a time from another kind of clock.
    pub fn new(earliest: SystemTime, latest: SystemTime, state: State) -> Self {
        let a = to_nanos(earliest);
        let b = to_nanos(latest);
        Self { earliest_unix_ns: a.min(b), latest_unix_ns: a.max(b), tai_minus_utc_s: None, state }
    }

    /// Nothing while the timescale has no bound.
    #[inline]
    #[doc(hidden)]
    pub fn of(timescale: &Timescale, at: Raw) -> Option<Self> {
        let reading = timescale.read(at);
        reading.is_bounded().then(|| Self {
            earliest_unix_ns: (reading.utc - reading.bound).nanos(),
            latest_unix_ns: (reading.utc + reading.bound).nanos(),
            tai_minus_utc_s: Some(timescale.leap.tai_minus_utc_at(reading.tai)),
            state: reading.state,
        })
    }

    /// The true time was no earlier than this.
    pub fn earliest(&self) -> SystemTime {
        from_nanos(self.earliest_unix_ns)
    }

    /// The true time was no later than this.
    pub fn latest(&self) -> SystemTime {
        from_nanos(self.latest_unix_ns)
    }

    /// The time from [`earliest`](Self::earliest) to [`latest`](Self::latest).
    pub fn width(&self) -> Duration {
        Duration::from_nanos(self.latest_unix_ns.abs_diff(self.earliest_unix_ns))
    }

    /// The state of the clock that gave it. The interval holds in every state; in some it is wide.
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether this instant surely came before or after `other`.
    pub fn compare(&self, other: &Self) -> Order {
        match (self.gap_to(other), other.gap_to(self)) {
            (1.., _) => Order::Before,
            (_, 1..) => Order::After,
            _ => Order::Uncertain,
        }
    }

    #[doc(hidden)]
    pub fn middle(self) -> crate::UnixTime {
        crate::UnixTime::from_nanos(self.earliest_unix_ns.midpoint(self.latest_unix_ns))
    }

    #[doc(hidden)]
    pub fn half_width(self) -> Span {
        self.middle() - crate::UnixTime::from_nanos(self.earliest_unix_ns)
    }

    /// Both ends in atomic time, which never repeats. An interval from another clock is given the count since 2017.
    #[doc(hidden)]
    pub fn atomic_ns(&self) -> (i64, i64) {
        let offset_ns = i64::from(self.tai_minus_utc_s.unwrap_or(37)) * 1_000_000_000;
        (self.earliest_unix_ns.saturating_add(offset_ns), self.latest_unix_ns.saturating_add(offset_ns))
    }

    /// Nanoseconds from this one's latest to the other's earliest, with any leap second between them counted.
    #[doc(hidden)]
    pub fn gap_to(&self, other: &Self) -> i128 {
        let leaps = self
            .tai_minus_utc_s
            .zip(other.tai_minus_utc_s)
            .map_or(0, |(own, other)| i128::from(other) - i128::from(own));
        i128::from(other.earliest_unix_ns) - i128::from(self.latest_unix_ns) + leaps * 1_000_000_000
    }
}
