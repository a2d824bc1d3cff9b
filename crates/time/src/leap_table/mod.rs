//! Every leap second: those built in, those of a `leap-seconds.list`, and those learned while running.

mod learned;

use chrono::{Datelike, NaiveDate};
use serde::{Deserialize, Serialize};

pub use self::learned::{Announcement, FalseLeap, LeapNews};
use super::ntp::UNIX_EPOCH_S;
use super::{Leap, LeapState, Span, Tai, UnixTime, UtcLabel};

/// TAI - UTC when UTC took its present form, in 1972.
const FIRST_COUNT_S: i32 = 10;
/// The year and month at whose start TAI - UTC grew by a second (IERS Bulletin C).
#[rustfmt::skip]
const INSERTIONS: [(i32, u32); 27] = [
    (1972, 7), (1973, 1), (1974, 1), (1975, 1), (1976, 1), (1977, 1), (1978, 1), (1979, 1), (1980, 1),
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
];
/// 28 June 2027, the expiry of the IERS list that the table above was checked against.
const BUILT_IN_EXPIRY: UnixTime = UnixTime::from_secs(4_023_129_600 - UNIX_EPOCH_S);
/// Several centuries' worth. It keeps a hostile file or signal from growing the table.
const MAX_CHANGES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Change {
    midnight: UnixTime,
    tai_minus_utc_s: i32,
    /// Heard from a source, so a source may also correct it.
    learned: bool,
    /// Learned, and then seen to have happened.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    confirmed: bool,
}

impl Change {
    fn listed(midnight: UnixTime, tai_minus_utc_s: i32) -> Self {
        Self { midnight, tai_minus_utc_s, learned: false, confirmed: false }
    }

    fn is_unconfirmed(&self) -> bool {
        self.learned && !self.confirmed
    }

    /// An inserted second starts at midnight by the old count; a deleted one is skipped a second before.
    fn leap_from(&self, count_before_s: i32) -> Leap {
        let step_s = self.tai_minus_utc_s - count_before_s;
        let ahead = Span::from_secs((count_before_s + step_s.min(0)).into());
        Leap { at: Tai::from_nanos(self.midnight.nanos()) + ahead, step_s }
    }
}

/// The changes of TAI - UTC in order, and the date until which no other can have happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LeapTable {
    changes: Vec<Change>,
    expires: UnixTime,
}

fn month_start(year: i32, month: u32) -> UnixTime {
    NaiveDate::from_ymd_opt(year, month, 1).map(UtcLabel::midnight).unwrap_or_default()
}

fn is_month_start(time: UnixTime) -> bool {
    let date = UtcLabel::from_unix(time).date;
    time == month_start(date.year(), date.month())
}

/// Why a `leap-seconds.list` cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ListError {
    #[error("line {0} is not the next leap second, as 'NTP-seconds TAI-UTC'")]
    BadLine(usize),
    #[error("it has no expiry line, which starts with '#@'")]
    NoExpiry,
    #[error("it lacks leap seconds that have happened, so it is old or cut short")]
    Incomplete,
}

/// A date in a list, which counts seconds from 1900 as NTP does.
fn parse_date(field: &str) -> Option<UnixTime> {
    Some(UnixTime::from_secs(field.parse::<i64>().ok()?.checked_sub(UNIX_EPOCH_S)?))
}

/// A line of a list, if it is a leap second that can follow the `earlier` ones.
fn parse_change(line: &str, earlier: &[Change]) -> Option<Change> {
    let mut fields = line.split_whitespace();
    let midnight = parse_date(fields.next()?)?;
    let count_s: i32 = fields.next()?.parse().ok()?;
    let follows = match earlier.last() {
        Some(last) => last.midnight < midnight && last.tai_minus_utc_s.abs_diff(count_s) == 1,
        None => count_s == FIRST_COUNT_S,
    };
    (follows && is_month_start(midnight) && earlier.len() < MAX_CHANGES)
        .then(|| Change::listed(midnight, count_s))
}

impl LeapTable {
    pub fn built_in() -> Self {
        let changes = INSERTIONS
            .into_iter()
            .zip(FIRST_COUNT_S + 1..)
            .map(|((year, month), count)| Change::listed(month_start(year, month), count));
        Self { changes: changes.collect(), expires: BUILT_IN_EXPIRY }
    }

    /// Reads the IERS `leap-seconds.list` format.
    pub fn parse_list(text: &str) -> Result<Self, ListError> {
        let mut changes = Vec::new();
        let mut expires = None;
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            if let Some(rest) = line.strip_prefix("#@") {
                expires = rest.split_whitespace().next().and_then(parse_date);
            } else if !line.is_empty() && !line.starts_with('#') {
                changes.push(parse_change(line, &changes).ok_or(ListError::BadLine(number))?);
            }
        }
        // A list's first line gives the count at the start of 1972, which is no leap.
        changes.retain(|change| change.midnight > month_start(1972, 1));
        let expires = expires.ok_or(ListError::NoExpiry)?;
        if !changes.starts_with(&Self::built_in().changes) {
            return Err(ListError::Incomplete);
        }
        Ok(Self { changes, expires })
    }

    /// Takes in what another table, from a file or saved state, knows beyond this one.
    pub fn merge(&mut self, other: &Self) {
        let ours = std::mem::take(&mut self.changes);
        self.expires = self.expires.max(other.expires);
        let all = || ours.iter().chain(&other.changes);
        let listed = all().filter(|change| !change.learned);
        // What was only heard gives way to a list that covers its date.
        let expires = self.expires;
        let learned = all().filter(|change| change.learned && change.midnight > expires);
        for change in listed.chain(learned) {
            self.push(Change { tai_minus_utc_s: change.tai_minus_utc_s.clamp(-100, 200), ..*change });
        }
    }

    /// Until this date the table is complete. After it, only a source can say that no leap was missed.
    pub fn expires(&self) -> UnixTime {
        self.expires
    }

    pub fn state_at(&self, time: Tai) -> LeapState {
        let mut count = FIRST_COUNT_S;
        for change in &self.changes {
            let leap = change.leap_from(count);
            if time < leap.at {
                return LeapState { tai_minus_utc_s: count, next: Some(leap) };
            }
            count = change.tai_minus_utc_s;
        }
        LeapState { tai_minus_utc_s: count, next: None }
    }

    pub fn to_unix(&self, time: Tai) -> UnixTime {
        self.state_at(time).to_unix(time)
    }

    /// A repeated second is taken to be its first occurrence.
    pub fn unix_to_tai(&self, time: UnixTime) -> Tai {
        let last = self.changes.iter().rfind(|change| change.midnight <= time);
        Tai::from_nanos(time.nanos())
            + Span::from_secs(last.map_or(FIRST_COUNT_S, |c| c.tai_minus_utc_s).into())
    }

    /// Second 60 follows second 59 even on a day for which the table knows no leap.
    pub fn to_tai(&self, label: UtcLabel) -> Tai {
        self.unix_to_tai(UtcLabel::midnight(label.date)) + label.time_of_day
    }

    pub fn to_utc(&self, time: Tai) -> UtcLabel {
        let date = UtcLabel::from_unix(self.to_unix(time)).date;
        UtcLabel { date, time_of_day: time - self.unix_to_tai(UtcLabel::midnight(date)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(table: &LeapTable, midnight: UnixTime) -> Vec<String> {
        let start = table.unix_to_tai(midnight - Span::from_secs(2));
        let times = (0..4).map(|second| start + Span::from_secs(second));
        times.clone().for_each(|time| assert_eq!(table.to_tai(table.to_utc(time)), time));
        times.map(|time| table.to_utc(time).to_string()[11..19].to_owned()).collect()
    }

    fn list(extra: &str, expires: UnixTime) -> String {
        let line = |c: &Change| format!("{} {} # x\n", c.midnight.secs() + UNIX_EPOCH_S, c.tai_minus_utc_s);
        let known: String = LeapTable::built_in().changes.iter().map(line).collect();
        format!("#@\t{}\n2272060800 10\n{known}{extra}", expires.secs() + UNIX_EPOCH_S)
    }

    #[test]
    fn an_inserted_second_is_second_60() {
        let expected = ["23:59:58", "23:59:59", "23:59:60", "00:00:00"];
        assert_eq!(labels(&LeapTable::built_in(), month_start(2017, 1)), expected);
    }

    #[test]
    fn a_deleted_second_is_skipped() {
        let mut table = LeapTable::built_in();
        let midnight = month_start(2029, 7);
        let now = table.unix_to_tai(midnight - Span::DAY);
        table.learn(now, LeapNews::Announced { midnight, step_s: -1 });
        assert_eq!(labels(&table, midnight), ["23:59:58", "00:00:00", "00:00:01", "00:00:02"]);
        table.learn(now, LeapNews::NoneScheduled);
        assert_eq!(table, LeapTable::built_in());
    }

    #[test]
    fn a_count_is_believed_only_where_the_table_cannot_know() {
        let mut table = LeapTable::built_in();
        let covered = table.unix_to_tai(month_start(2026, 3));
        let later = table.unix_to_tai(month_start(2030, 3));
        table.learn(covered, LeapNews::Count { tai_minus_utc_s: 38 });
        table.learn(later, LeapNews::Count { tai_minus_utc_s: 99 });
        assert_eq!(table, LeapTable::built_in());
        table.learn(later, LeapNews::Count { tai_minus_utc_s: 39 });
        assert_eq!(table.state_at(later).tai_minus_utc_s, 39);
        table.learn(later, LeapNews::Count { tai_minus_utc_s: 37 });
        assert_eq!(table, LeapTable::built_in());
    }

    #[test]
    fn an_announcement_must_name_a_coming_month_end() {
        let mut table = LeapTable::built_in();
        let now = table.unix_to_tai(month_start(2028, 3));
        for midnight in [month_start(2028, 7) + Span::DAY, month_start(2028, 1), month_start(2031, 1)] {
            table.learn(now, LeapNews::Announced { midnight, step_s: 1 });
        }
        assert_eq!(table, LeapTable::built_in());
    }

    #[test]
    fn a_newer_list_adds_its_leaps_and_overrules_what_sources_said() {
        let mut table = LeapTable::built_in();
        let now = table.unix_to_tai(month_start(2028, 3));
        table.learn(now, LeapNews::Announced { midnight: month_start(2028, 7), step_s: -1 });
        let extra = format!("{} 38\n", month_start(2029, 1).secs() + UNIX_EPOCH_S);
        table.merge(&LeapTable::parse_list(&list(&extra, month_start(2029, 6))).unwrap());
        assert_eq!(table.state_at(now).next.map(|leap| leap.step_s), Some(1));
        assert_eq!(table.expires(), month_start(2029, 6));
    }

    #[test]
    fn a_damaged_list_is_refused_with_its_line() {
        assert!(
            LeapTable::parse_list(&list("12 x\n", BUILT_IN_EXPIRY))
                .unwrap_err()
                .to_string()
                .contains("line 30")
        );
        assert!(
            LeapTable::parse_list("#@ 4023129600\n2272060800 10\n")
                .unwrap_err()
                .to_string()
                .contains("cut short")
        );
    }
}
