//! The time and date fields of NMEA 0183, read strictly.
//!
//! A lenient reader takes `12339.00`, which has lost its leading zero, for a time eleven hours later.

use chrono::NaiveDate;
use skytick_time::Span;

use crate::YEARS;

/// The field is there, and is not what the standard allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

/// GPS began in 1980, so a two-digit year from 80 on is of that century.
const FIRST_SHORT_YEAR: u32 = 80;
const NANOSECOND_DIGITS: usize = 9;

/// A number of exactly `width` digits.
fn digits(text: &str, width: usize) -> Result<u32, Malformed> {
    if text.len() != width || !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Malformed);
    }
    text.parse().map_err(|_| Malformed)
}

/// Three numbers of two digits each.
fn three_pairs(text: &str) -> Result<[u32; 3], Malformed> {
    let number = digits(text, 6)?;
    Ok([number / 10_000, number / 100 % 100, number % 100])
}

/// `hhmmss`, with any decimals. An empty field is no time.
pub fn time_of_day(field: &str) -> Result<Option<Span>, Malformed> {
    if field.is_empty() {
        return Ok(None);
    }
    let (whole, decimals) = field.split_once('.').unwrap_or((field, ""));
    let [hour, minute, second] = three_pairs(whole)?;
    let is_leap_second = [hour, minute, second] == [23, 59, 60];
    let is_in_range = hour < 24 && minute < 60 && second < 60;
    if !(is_in_range || is_leap_second) || !decimals.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(Malformed);
    }
    let nanos = digits(&format!("{decimals:0<NANOSECOND_DIGITS$.NANOSECOND_DIGITS$}"), NANOSECOND_DIGITS)?;
    let seconds = hour * 3600 + minute * 60 + second;
    Ok(Some(Span::from_secs(seconds.into()) + Span::from_nanos(nanos.into())))
}

/// RMC's `ddmmyy`. An empty field, or one of zeros, is no date.
pub fn short_date(field: &str) -> Result<Option<NaiveDate>, Malformed> {
    if field.is_empty() {
        return Ok(None);
    }
    let [day, month, year] = three_pairs(field)?;
    let century = if year >= FIRST_SHORT_YEAR { 1900 } else { 2000 };
    date(century + year, month, day)
}

/// ZDA's `dd,mm,yyyy`. Empty fields, or zeros, are no date.
pub fn long_date(day: &str, month: &str, year: &str) -> Result<Option<NaiveDate>, Malformed> {
    if [day, month, year] == [""; 3] {
        return Ok(None);
    }
    date(digits(year, 4)?, digits(month, 2)?, digits(day, 2)?)
}

fn date(year: u32, month: u32, day: u32) -> Result<Option<NaiveDate>, Malformed> {
    if month == 0 && day == 0 {
        return Ok(None);
    }
    let year = year as i32;
    match NaiveDate::from_ymd_opt(year, month, day) {
        Some(date) if YEARS.contains(&year) => Ok(Some(date)),
        _ => Err(Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_needs_six_digits_before_its_decimals() {
        let time = Span::from_secs(3600 + 23 * 60 + 39);
        assert_eq!(time_of_day("012339"), Ok(Some(time)));
        assert_eq!(time_of_day("012339."), Ok(Some(time)));
        assert_eq!(time_of_day("012339.25"), Ok(Some(time + Span::from_millis(250))));
        assert_eq!(time_of_day("012339.0000000019"), Ok(Some(time + Span::from_nanos(1))));
        assert_eq!(time_of_day("235960.00"), Ok(Some(Span::DAY)));
        assert_eq!(time_of_day(""), Ok(None));
        let malformed =
            "12339.00 0123390 01233900 +12339 01:23:39 240000 016000 012360 012339.-5 012339.1e1 .5 ０12339";
        for field in malformed.split(' ') {
            assert_eq!(time_of_day(field), Err(Malformed), "{field}");
        }
    }

    #[test]
    fn a_date_needs_all_its_digits() {
        assert_eq!(short_date("010226"), Ok(NaiveDate::from_ymd_opt(2026, 2, 1)));
        assert_eq!(short_date("220899"), Ok(NaiveDate::from_ymd_opt(1999, 8, 22)));
        assert_eq!(long_date("01", "02", "2026"), Ok(NaiveDate::from_ymd_opt(2026, 2, 1)));
        assert_eq!(short_date("000000"), Ok(None));
        assert_eq!(long_date("00", "00", "0000"), Ok(None));
        for field in ["10226", "0102026", "01022026", "300226", "011326", "-10226"] {
            assert_eq!(short_date(field), Err(Malformed), "{field}");
        }
        for (day, month, year) in
            [("1", "02", "2026"), ("01", "2", "2026"), ("01", "02", "26"), ("01", "02", "")]
        {
            assert_eq!(long_date(day, month, year), Err(Malformed), "{day},{month},{year}");
        }
    }
}
