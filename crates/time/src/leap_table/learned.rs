//! The part of the leap table that comes from sources: what may be learned, and what has been confirmed.

use chrono::{Datelike, NaiveDate};

use super::{Change, LeapTable, MAX_CHANGES, is_month_start, month_start};
use crate::{Leap, Span, Tai, UnixTime, UtcLabel};

/// The IERS announces a leap about six months ahead; anything much further off is a stale or false message.
const MAX_NOTICE: Span = Span::from_secs(366 * 86_400);
/// An NMEA receiver gives no notice, but its second 60 comes within this of the leap.
const LATEST_NOTICE: Span = Span::SECOND;
/// A receiver and the table may disagree this close to a leap about which side of it they are on.
const LEAP_GRACE: Span = Span::HOUR;

/// What a source has heard about leap seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeapNews {
    /// TAI - UTC has this value now.
    Count { tai_minus_utc_s: i32 },
    /// The day before `midnight` ends with a second more (+1) or less (-1).
    Announced { midnight: UnixTime, step_s: i32 },
    /// No leap is scheduled, so an earlier announcement is withdrawn.
    NoneScheduled,
    /// No leap ends the day before `midnight`. Many servers say nothing of a later one.
    NoneToday { midnight: UnixTime },
}

/// A leap second that a source has announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Announcement {
    pub midnight: UnixTime,
    pub step_s: i32,
}

impl Announcement {
    /// The day that it ends.
    pub fn day(self) -> NaiveDate {
        UtcLabel::from_unix(self.midnight - Span::SECOND).date
    }
}

impl LeapNews {
    pub fn announcement(self) -> Option<Announcement> {
        match self {
            Self::Announced { midnight, step_s } => Some(Announcement { midnight, step_s }),
            _ => None,
        }
    }
}

/// Why what a source says about leap seconds cannot be true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FalseLeap {
    #[error("it announces a leap second at the end of {0}, which the leap-second list rules out")]
    NotListed(NaiveDate),
    #[error("it announces a leap second at the end of {0}, but only June and December can end with one")]
    ImpossibleDay(NaiveDate),
    #[error("it announces a leap second at the end of {0}, which is too far ahead to be known")]
    TooFarAhead(NaiveDate),
    #[error("it announces a leap of {0} seconds")]
    ImpossibleStep(i32),
    #[error("it says that TAI - UTC is {0} s, which the leap-second list rules out")]
    ImpossibleCount(i32),
}

/// Half years since the year 0. Every leap second so far has ended one.
fn half_years(time: UnixTime) -> i32 {
    let date = UtcLabel::from_unix(time).date;
    date.year() * 2 + i32::from(date.month() > 6)
}

fn half_year_start(time: UnixTime) -> UnixTime {
    let count = half_years(time);
    month_start(count / 2, if count % 2 == 0 { 1 } else { 7 })
}

impl LeapTable {
    /// Checks news that was heard at `now` against the list and the calendar.
    pub fn check(&self, now: Tai, news: LeapNews) -> Result<(), FalseLeap> {
        match (news, news.announcement()) {
            (LeapNews::Count { tai_minus_utc_s }, _) if !self.allows_count(now, tai_minus_utc_s) => {
                Err(FalseLeap::ImpossibleCount(tai_minus_utc_s))
            }
            (_, Some(leap)) => self.check_announcement(now, leap),
            _ => Ok(()),
        }
    }

    fn check_announcement(&self, now: Tai, leap: Announcement) -> Result<(), FalseLeap> {
        let listed_step_s =
            self.listed_count_at(leap.midnight) - self.listed_count_at(leap.midnight - Span::from_nanos(1));
        if !matches!(leap.step_s, -1 | 1) {
            Err(FalseLeap::ImpossibleStep(leap.step_s))
        } else if listed_step_s == leap.step_s {
            Ok(())
        } else if listed_step_s != 0 || leap.midnight <= self.expires {
            Err(FalseLeap::NotListed(leap.day()))
        } else if leap.midnight != half_year_start(leap.midnight) {
            Err(FalseLeap::ImpossibleDay(leap.day()))
        } else if leap.midnight - self.to_unix(now) > MAX_NOTICE {
            Err(FalseLeap::TooFarAhead(leap.day()))
        } else {
            Ok(())
        }
    }

    /// Whether the leap may yet come, and the list does not settle it.
    pub fn is_open_to(&self, now: Tai, leap: Announcement) -> bool {
        leap.midnight > self.expires
            && self.to_unix(now) <= leap.midnight + LATEST_NOTICE
            && self.check_announcement(now, leap).is_ok()
    }

    /// Whether a day that can have a leap second, and that the list does not cover, ends between the two.
    pub fn may_miss_leap(&self, from: Tai, to: Tai) -> bool {
        let to = self.to_unix(to);
        to > self.expires && half_year_start(to) > self.expires.max(self.to_unix(from))
    }

    fn listed_count_at(&self, time: UnixTime) -> i32 {
        let last = self.changes.iter().rfind(|change| !change.learned && change.midnight <= time);
        last.map_or(super::FIRST_COUNT_S, |change| change.tai_minus_utc_s)
    }

    /// Whether this table can be what a source means when it says, at `now`, that TAI - UTC is `count_s`.
    pub fn allows_count(&self, now: Tai, count_s: i32) -> bool {
        let unix = self.to_unix(now);
        let possible_leaps = (half_years(unix) - half_years(self.expires)).max(0).unsigned_abs();
        self.is_count_near(now, count_s) || self.listed_count_at(unix).abs_diff(count_s) <= possible_leaps
    }

    fn is_count_near(&self, now: Tai, count_s: i32) -> bool {
        [now - LEAP_GRACE, now + LEAP_GRACE]
            .iter()
            .any(|&time| self.state_at(time).tai_minus_utc_s == count_s)
    }

    /// Takes in news heard at `now` without a vote. A leap may end any month, as ITU-R TF.460 allows.
    pub fn learn(&mut self, now: Tai, news: LeapNews) {
        let unix = self.to_unix(now);
        match news {
            LeapNews::Count { tai_minus_utc_s: count } => {
                if !self.is_count_near(now, count) && self.allows_count(now, count) {
                    self.correct_count(now, count);
                }
            }
            LeapNews::Announced { midnight, step_s } => {
                let in_time = (-LATEST_NOTICE..MAX_NOTICE).contains(&(midnight - unix));
                if in_time && is_month_start(midnight) && matches!(step_s, -1 | 1) {
                    self.set_from(midnight, |before| before + step_s);
                }
            }
            LeapNews::NoneScheduled => self.schedule(now, None),
            LeapNews::NoneToday { .. } => {}
        }
    }

    /// Makes `count_s` the present TAI - UTC. The date of a missed leap is lost, so the latest usual one serves.
    pub fn correct_count(&mut self, now: Tai, count_s: i32) {
        // Just after a leap, only one of the two counts shows that midnight has passed.
        let by_new_count = UnixTime::from_nanos(now.nanos()) - Span::from_secs(count_s.into());
        self.set_from(half_year_start(self.to_unix(now).max(by_new_count)), |_| count_s);
    }

    /// Makes `leap` the only learned one that is still to come at `now`.
    pub fn schedule(&mut self, now: Tai, leap: Option<Announcement>) {
        while self.last_learned().is_some_and(|last| now < last.at) {
            self.changes.pop();
        }
        if let Some(leap) = leap {
            self.append(leap.midnight, |before| before + leap.step_s);
        }
    }

    /// Learned changes always follow the listed ones.
    fn last_learned(&self) -> Option<Leap> {
        match self.changes[..] {
            [.., before, last] if last.learned => Some(last.leap_from(before.tai_minus_utc_s)),
            _ => None,
        }
    }

    /// Replaces what was learned about `midnight` and later. Listed changes stand.
    fn set_from(&mut self, midnight: UnixTime, count: impl FnOnce(i32) -> i32) {
        self.changes.retain(|change| !change.learned || change.midnight < midnight);
        self.append(midnight, count);
    }

    fn append(&mut self, midnight: UnixTime, count: impl FnOnce(i32) -> i32) {
        let Some(last) = self.changes.last() else { return };
        let tai_minus_utc_s = count(last.tai_minus_utc_s);
        self.push(Change { midnight, tai_minus_utc_s, learned: true, confirmed: false });
    }

    /// Adds a change if it follows the last one, and changes something.
    pub(super) fn push(&mut self, change: Change) {
        let follows = self.changes.last().is_none_or(|last| {
            last.midnight < change.midnight && last.tai_minus_utc_s != change.tai_minus_utc_s
        });
        if follows && self.changes.len() < MAX_CHANGES {
            self.changes.push(change);
        }
    }

    /// The latest leap that has begun by `now` and that only the sources have announced.
    pub fn unconfirmed(&self, now: Tai) -> Option<Leap> {
        let learned = self.changes.windows(2).rev().take_while(|pair| pair[1].is_unconfirmed());
        learned.map(|pair| pair[1].leap_from(pair[0].tai_minus_utc_s)).find(|leap| leap.at <= now)
    }

    /// The sources have shown that each leap up to `now` did happen.
    pub fn confirm(&mut self, now: Tai) {
        let unix = self.to_unix(now);
        for change in self.changes.iter_mut().filter(|change| change.learned && change.midnight <= unix) {
            change.confirmed = true;
        }
    }

    /// The table with only what a list or the passing of a leap has confirmed.
    pub fn facts(&self) -> Self {
        let changes = self.changes.iter().copied().filter(|change| !change.is_unconfirmed());
        Self { changes: changes.collect(), expires: self.expires }
    }

    /// Takes in a table that was saved when `floor` had surely passed. Returns the days of the leaps that it left out.
    ///
    /// A saved leap that is not marked as confirmed may have been a false announcement.
    pub fn restore(&mut self, saved: &Self, floor: UnixTime) -> Vec<NaiveDate> {
        let has_passed =
            |change: &Change| change.midnight <= floor && change.midnight == half_year_start(change.midnight);
        let credible = saved.changes.iter().copied().take_while(|it| !it.is_unconfirmed() || has_passed(it));
        self.merge(&Self { changes: credible.collect(), expires: saved.expires });

        let is_left_out = |change: &&Change| {
            change.learned
                && self.state_at(self.unix_to_tai(change.midnight)).tai_minus_utc_s != change.tai_minus_utc_s
        };
        let day = |change: &Change| UtcLabel::from_unix(change.midnight - Span::SECOND).date;
        saved.changes.iter().take(MAX_CHANGES).filter(is_left_out).map(day).collect()
    }
}
