//! Gives a date to a receiver's "leap pending", which has none.
//!
//! Some receivers raise the flag half a year early, and others only in the last month. So it says nothing but of the
//! present month, and only June and December can end in a leap. NTPsec has the same rule, in `TSIP_decode` of
//! refclock_trimble.c and `oncore_check_leap_sec` of refclock_oncore.c.

use chrono::{Datelike, Months};
use skytick_time::{LeapNews, Span, UtcLabel};

/// A receiver that counts in GPS time reaches midnight early, and may lower its flag then.
const LOWERED_EARLY: Span = Span::MINUTE;

#[derive(Clone, Debug, Default)]
pub struct LeapFlag {
    last_step_s: Option<i32>,
}

impl LeapFlag {
    /// `step_s` is that of the pending leap, or 0.
    pub fn news(&mut self, now: UtcLabel, step_s: i32) -> Option<LeapNews> {
        // One corrupt epoch must not change the vote.
        if self.last_step_s.replace(step_s) != Some(step_s) {
            return None;
        }
        if !matches!(now.date.month(), 6 | 12) {
            return Some(LeapNews::NoneToday { midnight: UtcLabel::midnight(now.date) + Span::DAY });
        }
        let midnight = UtcLabel::midnight(now.date.with_day(1)?.checked_add_months(Months::new(1))?);
        match step_s {
            0 => (midnight - now.to_unix() > LOWERED_EARLY).then_some(LeapNews::NoneScheduled),
            _ => Some(LeapNews::Announced { midnight, step_s }),
        }
    }
}

#[cfg(test)]
mod tests {
    use chrono::NaiveDate;

    use super::*;

    #[test]
    fn a_flag_speaks_only_of_the_end_of_june_or_december() {
        let date = |month, day| NaiveDate::from_ymd_opt(2028, month, day).unwrap();
        let news = |date, left_s, step_s| {
            let mut flag = LeapFlag::default();
            let now = UtcLabel { date, time_of_day: Span::DAY - Span::from_secs(left_s) };
            assert_eq!(flag.news(now, step_s), None);
            flag.news(now, step_s)
        };
        let midnight = UtcLabel::midnight(date(7, 1));
        assert_eq!(news(date(6, 1), 3600, -1), Some(LeapNews::Announced { midnight, step_s: -1 }));
        assert_eq!(
            news(date(3, 31), 3600, 1),
            Some(LeapNews::NoneToday { midnight: UtcLabel::midnight(date(4, 1)) })
        );
        assert_eq!(news(date(6, 30), 3600, 0), Some(LeapNews::NoneScheduled));
        assert_eq!(news(date(6, 30), 18, 0), None);
    }
}
