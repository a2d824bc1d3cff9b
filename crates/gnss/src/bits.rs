//! Bit fields, most significant bit first, and the CRC that RTCM 3 and Galileo share.

/// A cursor over bits. Past the end it reads zeros, and [`Bits::overran`] says so.
pub struct Bits<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Bits<'a> {
    pub fn at(bytes: &'a [u8], position: usize) -> Self {
        Self { bytes, position }
    }

    pub fn skip(&mut self, width: usize) -> &mut Self {
        self.position += width;
        self
    }

    /// Up to 64 bits.
    pub fn unsigned(&mut self, width: usize) -> u64 {
        let first = self.position / 8;
        let end = (self.position + width).div_ceil(8);
        let window =
            (first..end).fold(0, |bits, index| bits << 8 | u128::from(*self.bytes.get(index).unwrap_or(&0)));
        self.position += width;
        (window >> (end * 8 - self.position) & ((1 << width) - 1)) as u64
    }

    /// Two's complement, of 1 to 64 bits.
    pub fn signed(&mut self, width: usize) -> i64 {
        (self.unsigned(width) << (64 - width)) as i64 >> (64 - width)
    }

    /// A signed field whose last bit is worth two to the power of `exponent`.
    pub fn signed_scaled(&mut self, width: usize, exponent: i32) -> f64 {
        self.signed(width) as f64 * 2_f64.powi(exponent)
    }

    pub fn overran(&self) -> bool {
        self.position > self.bytes.len() * 8
    }
}

/// The counterpart of [`Bits`].
#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    position: usize,
}

impl BitWriter {
    /// Appends the low `width` bits of `value`, extending its sign past 64.
    pub fn put(&mut self, width: usize, value: i64) -> &mut Self {
        for bit in (0..width).rev() {
            self.bytes.resize(self.position / 8 + 1, 0);
            self.bytes[self.position / 8] |= ((value >> bit.min(63) & 1) as u8) << (7 - self.position % 8);
            self.position += 1;
        }
        self
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }
}

/// CRC-24Q as a value that can be moved past bytes it has not seen, which a general CRC crate cannot do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Crc24(pub u32);

impl Crc24 {
    /// Galileo OS SIS ICD, 5.1.9.4.
    const POLYNOMIAL: u32 = 0x0186_4CFB;
    /// The longest stretch that [`Crc24::after_zeros`] covers: an RTCM payload with its CRC.
    const MAX_ZEROS: usize = 1023 + 3;

    const fn times_x(mut value: u32, times: u32) -> u32 {
        let mut done = 0;
        while done < times {
            value = (value << 1) ^ ((value >> 23) * Self::POLYNOMIAL);
            done += 1;
        }
        value
    }

    pub fn of(bytes: &[u8]) -> Self {
        bytes.iter().fold(Self(0), |crc, &byte| crc.with(byte))
    }

    pub fn with(self, byte: u8) -> Self {
        static TABLE: [u32; 256] = {
            let mut table = [0; 256];
            let mut index = 0;
            while index < table.len() {
                table[index] = Crc24::times_x(index as u32, 24);
                index += 1;
            }
            table
        };
        Self((self.0 << 8 & 0xFF_FFFF) ^ TABLE[usize::from((self.0 >> 16) as u8 ^ byte)])
    }

    /// The CRC after `count` more zero bytes, in constant time: a product with x to the power of 8 `count`.
    pub fn after_zeros(self, count: usize) -> Option<Self> {
        static POWERS: [u32; Crc24::MAX_ZEROS + 1] = {
            let mut powers = [1; Crc24::MAX_ZEROS + 1];
            let mut index = 1;
            while index < powers.len() {
                powers[index] = Crc24::times_x(powers[index - 1], 8);
                index += 1;
            }
            powers
        };
        let power = POWERS.get(count)?;
        Some(Self((0..24).rev().fold(0, |sum, bit| Self::times_x(sum, 1) ^ ((power >> bit & 1) * self.0))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_cross_bytes_and_keep_their_sign() {
        let mut bits = Bits::at(&[0b1010_1111, 0b1100_0001], 1);
        assert_eq!((bits.unsigned(3), bits.signed(7), bits.unsigned(5)), (2, -2, 1));
        assert!(!bits.overran());
        assert_eq!(bits.unsigned(64), 0);
        assert!(bits.overran());
    }

    #[test]
    fn the_crc_has_its_catalogued_check_value() {
        assert_eq!(Crc24::of(b"123456789"), Crc24(0xCD_E703));
    }

    #[test]
    fn skipping_zeros_equals_feeding_them() {
        let start = Crc24::of(b"skytick");
        assert_eq!(start.after_zeros(1026), Some((0..1026).fold(start, |crc, _| crc.with(0))));
    }
}
