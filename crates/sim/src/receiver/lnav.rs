//! GPS LNAV subframes (IS-GPS-200, 20.3.2 to 20.3.5).

use skytick_gnss::System;
use skytick_gnss::bits::{BitWriter, Bits};
use skytick_gnss::broadcast::{KLOBUCHAR_EXPONENTS, LNAV, LNAV_PREAMBLE, LNAV_UTC_PAGE};
use skytick_time::{GpsTime, LeapTable, Span};

use super::constellation::{IONOSPHERE, parameters};

pub const SUBFRAME: Span = Span::from_secs(6);
/// Subframe 4 of page 18, counted from the start of the 12.5-minute cycle.
pub const UTC_SUBFRAME: i64 = 17 * 5 + 3;
/// The satellites learn of a leap about this long before it.
pub const NOTICE: Span = Span::from_secs(160 * 86_400);

/// The next leap in GPS - UTC: the count now, the change, and the week and day at whose end it comes.
pub fn leap_schedule(time: GpsTime, leaps: &LeapTable) -> (i32, i32, i32, i64) {
    let state = leaps.state_at(time.to_tai());
    let next = state.next.filter(|leap| leap.at - time.to_tai() < NOTICE);
    let day = next.map_or(time, |leap| GpsTime::from_tai(leap.at) - Span::HOUR);
    let day_number = day.time_of_week().nanos() / Span::DAY.nanos() + 1;
    (
        state.tai_minus_utc_s - GpsTime::BEHIND_TAI_S,
        next.map_or(0, |leap| leap.step_s),
        day.week(),
        day_number,
    )
}

/// The place in the cycle of the subframe that was sent in the six seconds before the last multiple of six.
pub fn just_completed(time: GpsTime) -> i64 {
    (time - SUBFRAME).time_of_week().nanos() / SUBFRAME.nanos() % 125
}

/// Ten words of 30 bits, with parity and, as u-blox gives them, with the data bits upright.
pub fn subframe(number: u8, place: i64, time: GpsTime, leaps: &LeapTable) -> [u32; 10] {
    let mut bits = BitWriter::default();
    let count = time.time_of_week().nanos() / SUBFRAME.nanos();
    bits.put(8, LNAV_PREAMBLE.into()).put(16, 0).put(17, count).put(2, 0).put(3, place % 5 + 1).put(2, 0);
    if let Some(layout) = LNAV.get((place % 5) as usize) {
        parameters(number, time - SUBFRAME).write(System::Gps, layout, &mut bits);
    } else if place == UTC_SUBFRAME {
        bits.put(2, 1).put(6, LNAV_UTC_PAGE.into());
        for (value, exponent) in
            [IONOSPHERE.alpha, IONOSPHERE.beta].iter().flatten().zip(KLOBUCHAR_EXPONENTS.as_flattened())
        {
            bits.put(8, (value / 2_f64.powi(*exponent)).round() as i64);
        }
        let (count_s, step_s, week, day) = leap_schedule(time, leaps);
        bits.put(24 + 32 + 8, 0).put(8, time.week().into());
        bits.put(8, count_s.into()).put(8, week.into()).put(8, day).put(8, (count_s + step_s).into());
    }
    let bytes = bits.into_bytes();
    let mut previous = 0;
    std::array::from_fn(|index| {
        let data = Bits::at(&bytes, index * 24).unsigned(24) as u32;
        // The last two data bits of words 2 and 10 are chosen to end their parity with two zeros.
        let ends_in_zeros =
            (0..4).map(|spare| with_parity(data | spare, previous)).find(|word| word & 3 == 0);
        previous = match (index, ends_in_zeros) {
            (1 | 9, Some(word)) => word,
            _ => with_parity(data, previous),
        };
        previous
    })
}

/// Table 20-XIV. Each mask picks from the last two bits of the word before, and the 24 data bits.
fn with_parity(data: u32, previous: u32) -> u32 {
    const MASKS: [u32; 6] = [0x2EC_7CD2, 0x176_3E69, 0x2BB_1F34, 0x15D_8F9A, 0x1AE_C7CD, 0x22D_EA27];
    MASKS.iter().fold(data, |word, mask| word << 1 | (((previous & 3) << 24 | data) & mask).count_ones() & 1)
}
