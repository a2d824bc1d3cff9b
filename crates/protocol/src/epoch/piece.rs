//! What one message says about its navigation epoch, and how the statements of several add up.

use chrono::{Datelike, NaiveDate};
use skytick_gnss::Geodetic;
use skytick_time::Span;

use crate::{LeapCount, PulseFault};

/// An NMEA address such as `GNRMC`, or a UBX class and id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MessageType([u8; 5]);

impl MessageType {
    pub fn named(name: &[u8]) -> Self {
        Self(std::array::from_fn(|index| name.get(index).copied().unwrap_or_default()))
    }
}

/// What a message says of the fix. Where messages differ, the later variant wins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum FixStatus {
    #[default]
    Unstated,
    Fix,
    /// A denial from a sentence that may speak of GPS alone, as GGA does on some receivers.
    NoGpsFix,
    /// A fix that is stated to come from the other constellations.
    FixWithoutGps,
    NoFix,
}

/// The weeks of January 1980, in which GPS time began.
const POWER_ON_WEEKS: std::ops::Range<i32> = 0..4;

/// What one message says about its epoch.
#[derive(Clone, Copy, Default)]
pub struct Piece {
    pub time_of_day: Option<Span>,
    pub date: Option<NaiveDate>,
    pub time_of_week: Option<Span>,
    pub week: Option<i32>,
    pub fix: FixStatus,
    pub leap_count: LeapCount,
    pub gps_minus_utc_s: Option<i32>,
    pub satellites_used: Option<u8>,
    /// Whether GSA lists satellites in use that a count of GPS alone would miss.
    pub uses_other_constellations: bool,
    pub position: Option<Geodetic>,
    pub spoofed: bool,
    pub pulse_fault: Option<PulseFault>,
    pub pending_leap_s: Option<i32>,
}

/// The distance between two times that repeat every `period`.
pub fn apart(a: Span, b: Span, period: Span) -> Span {
    Span::from_nanos((a - b + period / 2).nanos().rem_euclid(period.nanos()) - period.nanos() / 2).abs()
}

impl Piece {
    pub fn states_fix(&self) -> bool {
        self.fix != FixStatus::Unstated
    }

    pub fn has_fix(&self) -> bool {
        self.has_satellites_fix() && self.pulse_fault.is_none()
    }

    /// Some receivers claim a fix while they count no satellites, and their PPS then runs free.
    pub fn has_satellites_fix(&self) -> bool {
        let has_satellites = self.satellites_used != Some(0) || self.uses_other_constellations;
        matches!(self.fix, FixStatus::Fix | FixStatus::FixWithoutGps) && has_satellites
    }

    pub fn denies_fix(&self) -> bool {
        self.states_fix() && !self.has_fix()
    }

    /// Removes a date that a receiver shows from power-on until it has heard the week number. Returns whether there
    /// was one. That is the start of GPS time, or of Unix time, whose year NMEA sends as 70.
    pub fn remove_power_on_date(&mut self) -> bool {
        let is_first_month = |date: &mut NaiveDate| date.month() == 1 && matches!(date.year(), 1980 | 2070);
        let date = self.date.take_if(is_first_month);
        let week = self.week.take_if(|week| POWER_ON_WEEKS.contains(week));
        date.is_some() || week.is_some()
    }

    pub fn is_timeless(&self) -> bool {
        self.time_of_day.is_none() && self.time_of_week.is_none()
    }

    /// Whether this is a sentence that an earlier epoch lacked, as against a clock that has stepped back.
    pub fn completes(&self, earlier: &Self) -> bool {
        self.time_of_day == earlier.time_of_day
            && (self.date.is_some() && earlier.date.is_none()
                || self.satellites_used.is_some() && earlier.satellites_used.is_none())
    }

    pub fn merge(&mut self, other: Self) {
        *self = Self {
            time_of_day: self.time_of_day.or(other.time_of_day),
            date: self.date.or(other.date),
            time_of_week: self.time_of_week.or(other.time_of_week),
            week: self.week.or(other.week),
            fix: self.fix.max(other.fix),
            leap_count: self.leap_count.max(other.leap_count),
            gps_minus_utc_s: self.gps_minus_utc_s.or(other.gps_minus_utc_s),
            satellites_used: self.satellites_used.max(other.satellites_used),
            uses_other_constellations: self.uses_other_constellations || other.uses_other_constellations,
            position: self.position.or(other.position),
            spoofed: self.spoofed || other.spoofed,
            pulse_fault: self.pulse_fault.or(other.pulse_fault),
            pending_leap_s: self.pending_leap_s.or(other.pending_leap_s),
        };
    }

    /// None if one has only UTC, the other only GPS time, and the count between them is unknown.
    pub fn coincides(&self, other: &Self, gps_minus_utc_s: Option<i32>, within: Span) -> Option<bool> {
        if self.is_timeless() || other.is_timeless() {
            return Some(self.is_timeless() && other.is_timeless());
        }
        if let (Some(a), Some(b)) = (self.time_of_week, other.time_of_week) {
            return Some((a - b).abs() <= within);
        }
        if let (Some(a), Some(b)) = (self.time_of_day, other.time_of_day) {
            return Some((a - b).abs() <= within);
        }
        let (utc, gps) =
            self.time_of_day.or(other.time_of_day).zip(self.time_of_week.or(other.time_of_week))?;
        let gps_as_utc = gps - Span::from_secs(gps_minus_utc_s?.into());
        // During a leap second the count may be the old or the new.
        let is_near = |utc| apart(gps_as_utc, utc, Span::DAY) <= within;
        Some(is_near(utc) || utc >= Span::DAY && is_near(utc - Span::SECOND))
    }
}
