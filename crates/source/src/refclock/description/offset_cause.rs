//! Guesses, from its size, why a receiver's time differs from that of the other sources.

use std::fmt;
use std::ops::{Range, RangeInclusive};

use skytick_time::Span;

/// Pulses are from a microsecond to most of a second wide.
const PULSE_WIDTHS: Range<Span> = Span::from_micros(1)..Span::from_millis(950);
/// No firmware's leap count is further out of date than this.
const LEAP_COUNT_ERRORS_S: RangeInclusive<i64> = 1..=20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OffsetCause {
    WrongEdge,
    OneSecondFast,
    OneSecondSlow,
    OldLeapCount,
}

impl OffsetCause {
    /// `ahead` is the receiver's time minus that of the other sources.
    pub fn of(ahead: Span, is_on_pps: bool) -> Option<Self> {
        if is_on_pps && PULSE_WIDTHS.contains(&ahead.abs()) {
            return Some(Self::WrongEdge);
        }
        match ahead.round_secs() {
            1 => Some(Self::OneSecondFast),
            -1 => Some(Self::OneSecondSlow),
            seconds => LEAP_COUNT_ERRORS_S.contains(&seconds.abs()).then_some(Self::OldLeapCount),
        }
    }
}

impl fmt::Display for OffsetCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::WrongEdge => {
                "if that is its pulse's width, it is timed at the wrong edge: set pps_edge, or assert_falling_edge in the overlay"
            }
            Self::OneSecondFast => {
                "if its messages name the coming pulse, set names_next_pulse = true; otherwise it has an old leap count"
            }
            Self::OneSecondSlow => {
                "its messages may arrive over a second late: raise its baud rate or turn messages off, and check that names_next_pulse is false"
            }
            Self::OldLeapCount => "whole seconds point to an old leap count in the receiver",
        })
    }
}
