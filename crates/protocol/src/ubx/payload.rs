//! Reads the fields of a UBX message.

use skytick_gnss::{Satellite, System};

/// Little-endian fields by offset.
#[derive(Clone, Copy)]
pub struct Payload<'a>(pub &'a [u8]);

macro_rules! fields {
    ($($type:ident)*) => {
        $(pub fn $type(self, offset: usize) -> Option<$type> {
            Some($type::from_le_bytes(*self.0.get(offset..)?.first_chunk()?))
        })*
    };
}

impl<'a> Payload<'a> {
    fields!(u8 i8 u16 i16 u32 i32 f64);

    /// The repeated blocks that follow a header.
    pub fn blocks(self, header: usize, size: usize) -> impl Iterator<Item = Payload<'a>> {
        self.0.get(header..).unwrap_or_default().chunks_exact(size).map(Payload)
    }
}

/// From u-blox's numbers for the system and the satellite.
pub fn satellite(gnss_id: u8, number: u8) -> Option<Satellite> {
    let (system, number) = match gnss_id {
        0 => (System::Gps, number),
        1 => (System::Sbas, number.checked_sub(100)?),
        2 => (System::Galileo, number),
        3 => (System::Beidou, number),
        5 => (System::Qzss, number),
        6 if number != u8::MAX => (System::Glonass, number),
        7 => (System::Navic, number),
        _ => return None,
    };
    Some(Satellite { system, number })
}
