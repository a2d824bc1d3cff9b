//! The position messages: @@Ea from a receiver with 8 channels, and @@Ha from one with 12.
//!
//! Offsets count from the first `@`. Each message follows the pulse that it names.

use chrono::{NaiveDate, NaiveDateTime};
use skytick_gnss::Geodetic;
use skytick_time::Span;

use crate::big_endian::BigEndian;
use crate::{Antenna, YEARS};

/// The mode of a channel whose satellite is available for the fix.
const AVAILABLE: u8 = 8;
const MILLIARCSECONDS_PER_DEGREE: f64 = 3.6e6;

pub struct Position {
    /// The time, to the minute and from then on. Only the second part can hold a second 60.
    pub minute: NaiveDateTime,
    pub past_minute: Span,
    pub place: Geodetic,
    pub has_fix: bool,
    pub antenna: Antenna,
    pub channels: Vec<Channel>,
}

#[derive(Clone, Copy)]
pub struct Channel {
    pub number: u8,
    pub strength_dbhz: u8,
    pub is_available: bool,
}

impl Position {
    pub fn of_8_channels(fields: BigEndian<'_>) -> Option<Self> {
        /// Propagating an old position, poor geometry, and too few satellites.
        const VOID: u8 = 0x80 | 0x40 | 0x02;
        /// A 3D fix, a 2D fix, and a bit for both position hold and acquiring. Only the channels tell those two apart.
        const FIX_OR_HOLD: u8 = 0x20 | 0x10 | 0x08;
        let status = fields.u8(72)?;
        let claims_fix = status & VOID == 0 && status & FIX_OR_HOLD != 0;
        Self::read(fields, claims_fix, fields.u8(37)? >> 6, fields.0.get(40..72)?.chunks_exact(4))
    }

    pub fn of_12_channels(fields: BigEndian<'_>) -> Option<Self> {
        const FIX_3D: u16 = 0b111;
        const FIX_2D: u16 = 0b110;
        const POSITION_HOLD: u16 = 0b100;
        const TOO_FEW_SATELLITES: u16 = 0x0008;
        let status = fields.u16(129)?;
        let claims_fix =
            matches!(status >> 13, FIX_3D | FIX_2D | POSITION_HOLD) && status & TOO_FEW_SATELLITES == 0;
        Self::read(fields, claims_fix, status as u8 >> 1, fields.0.get(57..129)?.chunks_exact(6))
    }

    /// Reads what the two have in common. Each channel starts with its satellite, mode and signal.
    fn read<'a>(
        fields: BigEndian<'_>,
        claims_fix: bool,
        antenna_sense: u8,
        channels: impl Iterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let year = Some(i32::from(fields.u16(6)?)).filter(|year| YEARS.contains(year))?;
        let date = NaiveDate::from_ymd_opt(year, fields.u8(4)?.into(), fields.u8(5)?.into())?;
        let second = fields.u8(10).filter(|&second| second <= 60)?;
        let milliseconds = fields.u32(11).map(|nanos| nanos / 1_000_000).filter(|&count| count < 1000)?;
        let channel = |bytes: &[u8]| Channel {
            number: bytes[0],
            is_available: bytes[1] == AVAILABLE,
            strength_dbhz: bytes[2],
        };
        let channels: Vec<Channel> = channels.map(channel).collect();
        Some(Self {
            minute: date.and_hms_opt(fields.u8(8)?.into(), fields.u8(9)?.into(), 0)?,
            past_minute: Span::from_secs(second.into()) + Span::from_millis(milliseconds.into()),
            place: Geodetic {
                latitude_deg: f64::from(fields.i32(15)?) / MILLIARCSECONDS_PER_DEGREE,
                longitude_deg: f64::from(fields.i32(19)?) / MILLIARCSECONDS_PER_DEGREE,
                height_m: f64::from(fields.i32(23)?) / 100.0,
            },
            has_fix: claims_fix && channels.iter().any(|channel| channel.is_available),
            // Too much current, too little, and no voltage. A splitter that blocks DC shows as open, and does no harm.
            antenna: [Antenna::Ok, Antenna::Short, Antenna::Open, Antenna::Open]
                [usize::from(antenna_sense & 3)],
            channels,
        })
    }
}
