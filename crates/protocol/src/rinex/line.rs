//! Reads the fields of a RINEX line.

use chrono::NaiveDate;
use skytick_gnss::{Satellite, System};
use skytick_time::{GpsTime, Span};

use crate::YEARS;

/// How many observations, and how many satellites, RINEX 2 puts on one line.
pub const VERSION_2_PER_LINE: usize = 5;
pub const VERSION_2_SATELLITES_PER_LINE: usize = 12;

/// Where an epoch's first line has its flag. The count of satellites follows it.
pub fn epoch_flag_column(is_version_2: bool) -> usize {
    if is_version_2 { 28 } else { 31 }
}

/// Fixed columns. Those past the end of the line are blank.
#[derive(Clone, Copy)]
pub struct Line<'a>(pub &'a [u8]);

impl<'a> Line<'a> {
    pub fn text(self, start: usize, width: usize) -> &'a str {
        let field = self.0.get(start..self.0.len().min(start + width)).unwrap_or_default();
        str::from_utf8(field.trim_ascii()).unwrap_or("?")
    }

    pub fn label(self) -> &'a str {
        self.text(60, 20)
    }

    pub fn is_blank(self) -> bool {
        self.0.trim_ascii().is_empty()
    }

    /// Numbers end at their field's last column, so a shorter line was cut off in the middle of one.
    pub fn number(self, start: usize, width: usize) -> Option<f64> {
        if self.0.len() < start + width {
            return None;
        }
        let text = self.text(start, width);
        // Fortran writes exponents with a D.
        let value: f64 = text.parse().or_else(|_| text.replace(['D', 'd'], "E").parse()).ok()?;
        value.is_finite().then_some(value)
    }

    /// Year to second, separated by blanks. Two digits are a year from 1980 to 2079.
    pub fn time(self, start: usize, width: usize) -> Option<GpsTime> {
        let mut fields = self.text(start, width).split_ascii_whitespace();
        let mut next = || fields.next()?.parse::<u16>().ok();
        let year = i32::from(next()?);
        let month = next()?;
        let day = next()?;
        let hour = next()?;
        let minute = next()?;
        let second = fields.next()?.parse().ok().filter(|second| (0.0..61.0).contains(second))?;
        let year = if year < 100 { 1980 + (year + 20) % 100 } else { year };
        let date = NaiveDate::from_ymd_opt(year, month.into(), day.into())?;
        let time = Span::HOUR * hour.into() + Span::MINUTE * minute.into() + Span::from_secs_f64(second);
        (YEARS.contains(&year) && hour < 24 && minute < 60).then(|| GpsTime::from_calendar(date, time))
    }

    /// A letter and two digits. None for the systems that the solver does not use.
    pub fn satellite(self, start: usize) -> Option<Satellite> {
        let system = match self.0.get(start)? {
            b'G' | b' ' => System::Gps,
            b'E' => System::Galileo,
            _ => return None,
        };
        Some(Satellite { system, number: self.text(start + 1, 2).parse().ok()? })
    }
}
