//! UTC as a calendar shows it, where a minute may have a second 60.

use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveTime};

use super::{LeapState, Span, Tai, UnixTime};

/// A date and the time since its midnight, which passes 86,400 s during a leap second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct UtcLabel {
    pub date: NaiveDate,
    pub time_of_day: Span,
}

impl UtcLabel {
    pub fn from_unix(time: UnixTime) -> Self {
        Self {
            date: DateTime::from_timestamp_nanos(time.nanos()).date_naive(),
            time_of_day: Span::from_nanos(time.nanos().rem_euclid(Span::DAY.nanos())),
        }
    }

    /// An inserted leap second is second 60.
    pub fn from_tai(time: Tai, leap: LeapState) -> Self {
        let mut label = Self::from_unix(leap.to_unix(time));
        if leap.tai_minus_utc_at(time - Span::SECOND) < leap.tai_minus_utc_at(time) {
            label.time_of_day += Span::SECOND;
        }
        label
    }

    /// The start of a day.
    pub fn midnight(date: NaiveDate) -> UnixTime {
        UnixTime::from_secs(date.and_time(NaiveTime::MIN).and_utc().timestamp())
    }

    pub fn is_leap_second(self) -> bool {
        self.time_of_day >= Span::DAY
    }

    /// A leap second repeats the second before it, as it does on the system clock.
    pub fn to_unix(self) -> UnixTime {
        Self::midnight(self.date) + self.time_of_day - Span::SECOND * i64::from(self.is_leap_second())
    }
}

/// RFC 3339 with milliseconds, rounded down.
impl fmt::Display for UtcLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.time_of_day.nanos() / 1_000_000;
        let minutes = (millis / 60_000).min(24 * 60 - 1);
        let rest = millis - minutes * 60_000;
        write!(
            f,
            "{}T{:02}:{:02}:{:02}.{:03}Z",
            self.date,
            minutes / 60,
            minutes % 60,
            rest / 1000,
            rest % 1000
        )
    }
}

impl fmt::Display for UnixTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        UtcLabel::from_unix(*self).fmt(f)
    }
}
