//! GPS time as week and second, its fixed offset from TAI, and week rollover.

use chrono::NaiveDate;

use super::{GpsTime, Span, Tai, UnixTime, UtcLabel};

/// 6 January 1980 in Unix seconds, plus the 19 s by which GPS time trails TAI.
const EPOCH: Tai = Tai::from_secs(315_964_800 + GpsTime::BEHIND_TAI_S as i64);

impl GpsTime {
    pub const BEHIND_TAI_S: i32 = 19;
    pub const WEEK: Span = Span::from_secs(604_800);
    /// The legacy navigation message counts weeks in ten bits (IS-GPS-200, 20.3.3.3.1.1).
    pub const ROLLOVER: Span = Span::from_secs(1024 * 604_800);

    pub fn from_week(week: i32, time_of_week: Span) -> Self {
        Self::default() + Self::WEEK * i64::from(week) + time_of_week
    }

    /// For a date and a time of day that are themselves in GPS time. No leap seconds are added.
    pub fn from_calendar(date: NaiveDate, time_of_day: Span) -> Self {
        let midnight_s = UtcLabel::midnight(date).secs() + i64::from(Self::BEHIND_TAI_S);
        Self::from_tai(Tai::from_secs(midnight_s) + time_of_day)
    }

    /// The UTC midnight that has the same date as this GPS midnight. The satellites name a leap second's day so.
    pub fn as_utc_midnight(self) -> UnixTime {
        UnixTime::from_secs(self.to_tai().secs() - i64::from(Self::BEHIND_TAI_S))
    }

    pub fn week(self) -> i32 {
        self.nanos().div_euclid(Self::WEEK.nanos()) as i32
    }

    pub fn time_of_week(self) -> Span {
        Span::from_nanos(self.nanos().rem_euclid(Self::WEEK.nanos()))
    }

    /// Moves this time by whole `period`s (a week, a rollover) to lie as near `reference` as it can.
    pub fn nearest_to(self, reference: Self, period: Span) -> Self {
        self + period * (reference - self + period / 2).nanos().div_euclid(period.nanos())
    }

    pub fn to_tai(self) -> Tai {
        EPOCH + Span::from_nanos(self.nanos())
    }

    pub fn from_tai(tai: Tai) -> Self {
        Self::default() + (tai - EPOCH)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LeapTable;

    #[test]
    fn the_second_rollover_fell_18_s_before_midnight() {
        let rollover = GpsTime::from_week(2048, Span::ZERO);
        assert_eq!(LeapTable::built_in().to_utc(rollover.to_tai()).to_string(), "2019-04-06T23:59:42.000Z");
        assert_eq!(GpsTime::from_tai(rollover.to_tai()), rollover);
    }

    #[test]
    fn a_short_week_number_resolves_to_the_nearest_era() {
        let sent = GpsTime::from_week(1023, Span::HOUR);
        assert_eq!(sent.nearest_to(GpsTime::from_week(2050, Span::ZERO), GpsTime::ROLLOVER).week(), 2047);
        assert_eq!(sent.nearest_to(GpsTime::from_week(1100, Span::ZERO), GpsTime::ROLLOVER), sent);
    }
}
