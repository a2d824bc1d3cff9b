//! Reads the fields of a big-endian message, as Trimble and Motorola send them.

/// A field that the message is too short to hold gives nothing.
#[derive(Clone, Copy)]
pub struct BigEndian<'a>(pub &'a [u8]);

macro_rules! fields {
    ($($type:ident)*) => {
        $(pub fn $type(self, offset: usize) -> Option<$type> {
            Some($type::from_be_bytes(*self.0.get(offset..)?.first_chunk()?))
        })*
    };
}

impl BigEndian<'_> {
    fields!(u8 i8 u16 i16 u32 i32 f32 f64);
}
