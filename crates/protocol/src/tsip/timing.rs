//! What both versions of TSIP say about a second, and how that becomes reports.

use skytick_time::{GpsTime, Span};

use crate::epoch::{FixStatus, Piece};
use crate::interface::Sink;
use crate::{LeapCount, NextPulse, Report, WEEKS};

/// The primary timing packet. It follows the pulse that it names.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub week: i32,
    pub time_of_week_s: i64,
    /// Whether the time is the satellites' GPS time, and not unset, typed in or another system's.
    pub is_gps_time: bool,
    /// Nothing until the satellites have sent it.
    pub gps_minus_utc_s: Option<i32>,
    /// The same instant once more, as a time of day in GPS time or in UTC.
    pub hour_minute_second: [u8; 3],
}

impl Timing {
    /// Whether its two forms of the time of day agree. Classic TSIP has no checksum, so this stands in for one.
    /// It does not check the week, which must agree with the packets before and after it.
    pub fn is_consistent(&self) -> bool {
        let [hour @ ..24, minute @ ..60, second @ ..=60] = self.hour_minute_second.map(i64::from) else {
            return false;
        };
        let lead_s = (self.time_of_week_s - (hour * 3600 + minute * 60 + second)).rem_euclid(86_400);
        // During a leap second the count may be the old or the new.
        let leeway_s = i64::from(matches!((hour, minute), (23, 59) | (0, 0)));
        let is_count = |count_s: i32| (lead_s - i64::from(count_s)).abs() <= leeway_s;
        let is_in_week = Span::from_secs(self.time_of_week_s) < GpsTime::WEEK;
        is_in_week && (lead_s == 0 || self.gps_minus_utc_s.is_some_and(is_count))
    }

    /// The start of a piece that belongs to the same second.
    pub fn piece(&self) -> Piece {
        Piece { time_of_week: Some(Span::from_secs(self.time_of_week_s)), ..Piece::default() }
    }

    pub fn report(&self, name: &[u8], sink: &mut Sink<'_>) {
        let has_time = self.is_gps_time && WEEKS.contains(&self.week);
        let piece = Piece {
            week: has_time.then_some(self.week),
            fix: if has_time { FixStatus::Unstated } else { FixStatus::NoFix },
            gps_minus_utc_s: self.gps_minus_utc_s,
            leap_count: if self.gps_minus_utc_s.is_some() {
                LeapCount::Confirmed
            } else {
                LeapCount::Unconfirmed
            },
            ..self.piece()
        };
        sink.add_to_epoch(name, piece);
    }

    /// `error` is the pulse's quantisation error. The Resolution T gives it in seconds, and later models in nanoseconds.
    pub fn report_sawtooth(&self, error: f32, sink: &mut Sink<'_>) {
        const LARGEST_IN_SECONDS: f32 = 1e-6;
        let error_ns = if error.abs() < LARGEST_IN_SECONDS { error * 1e9 } else { error };
        if error_ns.is_normal() {
            sink.out.push(Report::NextPulse(NextPulse {
                arrived: sink.arrived,
                time_of_week: Span::from_secs(self.time_of_week_s),
                on_utc: false,
                correction: -Span::from_nanos_f64(error_ns.into()),
            }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_two_forms_may_be_a_second_apart_only_around_a_leap() {
        let agrees = |time_of_week_s, hour_minute_second| {
            let gps_minus_utc_s = Some(18);
            Timing { week: 2400, time_of_week_s, is_gps_time: true, gps_minus_utc_s, hour_minute_second }
                .is_consistent()
        };
        assert!(agrees(43_218, [12, 0, 0]));
        assert!(!agrees(43_219, [12, 0, 0]));
        assert!(agrees(86_417, [23, 59, 60]));
        assert!(agrees(86_419, [0, 0, 0]));
    }
}
