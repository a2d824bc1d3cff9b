//! The part of the leap table that applies now: small enough to travel with every published time.

use super::{Span, Tai, UnixTime};

/// A leap second that has not begun yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leap {
    /// The instant at which Unix time jumps.
    pub at: Tai,
    /// +1 inserts a second and -1 deletes one.
    pub step_s: i32,
}

/// TAI - UTC, and its next change if one is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LeapState {
    pub tai_minus_utc_s: i32,
    pub next: Option<Leap>,
}

impl LeapState {
    pub fn tai_minus_utc_at(&self, time: Tai) -> i32 {
        self.tai_minus_utc_s + self.next.filter(|leap| time >= leap.at).map_or(0, |leap| leap.step_s)
    }

    pub fn to_unix(self, time: Tai) -> UnixTime {
        UnixTime::from_nanos(time.nanos()) - Span::from_secs(self.tai_minus_utc_at(time).into())
    }
}
