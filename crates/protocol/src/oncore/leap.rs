//! An Oncore's two answers on a pending leap. Each gives its step, or 0. Offsets count from the first `@`.

use chrono::NaiveDate;
use skytick_time::{GpsTime, Span};

use crate::YEARS;
use crate::big_endian::BigEndian;

/// @@Bj, which has no date. The values are those of `oncore_msg_Bj` in NTPsec's refclock_oncore.c.
pub fn undated_step_s(fields: BigEndian<'_>) -> Option<i32> {
    match fields.u8(4)? {
        0 => Some(0),
        1 => Some(1),
        2 => Some(-1),
        _ => None,
    }
}

/// @@Gj: the count, the future count, and the date of the change, as in `oncore_msg_Gj`.
///
/// The counts go on differing for a while after the leap. So one is pending only if its date is within the coming
/// month. `now` is the receiver's own date, which may be whole rollovers early.
pub fn dated_step_s(fields: BigEndian<'_>, now: GpsTime) -> Option<i32> {
    let step_s = i32::from(fields.u8(5)?) - i32::from(fields.u8(4)?);
    if step_s == 0 {
        return Some(0);
    }
    let year = Some(i32::from(fields.u16(6)?)).filter(|year| YEARS.contains(year))?;
    let date = NaiveDate::from_ymd_opt(year, fields.u8(8)?.into(), fields.u8(9)?.into())?;
    let day_ends = GpsTime::from_calendar(date, Span::DAY).nearest_to(now, GpsTime::ROLLOVER);
    // The date may be that of the leap, or of the day after it.
    let is_pending = (Span::ZERO..=Span::DAY * 32).contains(&(day_ends - now));
    Some(if is_pending { step_s } else { 0 })
}
