//! Unpacks the `.Z` files of Unix `compress`, as a stream.
//!
//! The method is LZW. Codes start at 9 bits, lowest bit first, and widen as the table fills.

use std::io::{self, BufReader, Bytes, Read};

pub const MAGIC: [u8; 2] = [0x1F, 0x9D];
const FIRST_WIDTH: u32 = 9;
const WIDEST: u32 = 16;
/// The header's third byte has the widest code, and a flag for whether there is a code that clears the table.
const WIDTH_BITS: u8 = 0x1F;
const HAS_CLEAR: u8 = 0x80;
const CLEAR: u16 = 256;
/// Codes are written eight at a time. When their width changes, the rest of the eight is padding.
const GROUP: u32 = 8;

pub struct Decoder<R> {
    input: Bytes<BufReader<R>>,
    /// Bits that have been read and not used, and how many.
    bits: u32,
    bit_count: u32,
    width: u32,
    widest: u32,
    has_clear: bool,
    codes_in_group: u32,
    /// For each code from 256 on: the code of all its bytes but the last, and that last byte.
    table: Vec<(u16, u8)>,
    /// The last code, and the first of its bytes.
    previous: Option<(u16, u8)>,
    /// Bytes to hand out, last first.
    pending: Vec<u8>,
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the compressed data is damaged")
}

impl<R: Read> Decoder<R> {
    pub fn new(mut input: R) -> io::Result<Self> {
        let mut header = [0; 3];
        input.read_exact(&mut header).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged(),
            _ => error,
        })?;
        let widest = u32::from(header[2] & WIDTH_BITS);
        if !(FIRST_WIDTH..=WIDEST).contains(&widest) {
            return Err(damaged());
        }
        let has_clear = header[2] & HAS_CLEAR != 0;
        Ok(Self {
            input: BufReader::new(input).bytes(),
            bits: 0,
            bit_count: 0,
            width: FIRST_WIDTH,
            widest,
            has_clear,
            codes_in_group: 0,
            table: vec![(0, 0); has_clear.into()],
            previous: None,
            pending: Vec::new(),
        })
    }

    /// Nothing at the end of the input.
    fn next_code(&mut self) -> io::Result<Option<u16>> {
        while self.bit_count < self.width {
            let Some(byte) = self.input.next().transpose()? else { return Ok(None) };
            self.bits |= u32::from(byte) << self.bit_count;
            self.bit_count += 8;
        }
        let code = self.bits & ((1 << self.width) - 1);
        self.bits >>= self.width;
        self.bit_count -= self.width;
        self.codes_in_group = (self.codes_in_group + 1) % GROUP;
        Ok(Some(code as u16))
    }

    fn change_width(&mut self, width: u32) -> io::Result<()> {
        while self.codes_in_group != 0 && self.next_code()?.is_some() {}
        self.width = width;
        Ok(())
    }

    /// Unpacks the next code into `pending`. Returns false at the end of the input.
    fn unpack_code(&mut self) -> io::Result<bool> {
        let next_free = 256 + self.table.len();
        if next_free >= 1 << self.width && self.width < self.widest {
            self.change_width(self.width + 1)?;
        }
        let Some(code) = self.next_code()? else { return Ok(false) };
        if code == CLEAR && self.has_clear {
            self.table.truncate(1);
            self.previous = None;
            return self.change_width(FIRST_WIDTH).map(|()| true);
        }
        let mut rest = code;
        if usize::from(code) >= next_free {
            // Only the code that is being defined can come before it is in the table.
            let (Some((previous, first)), true) = (self.previous, usize::from(code) == next_free) else {
                return Err(damaged());
            };
            self.pending.push(first);
            rest = previous;
        }
        while let Some(index) = usize::from(rest).checked_sub(256) {
            let (start, last) = self.table[index];
            self.pending.push(last);
            rest = start;
        }
        let first = rest as u8;
        self.pending.push(first);
        if let Some((previous, _)) = self.previous
            && next_free < 1 << self.widest
        {
            self.table.push((previous, first));
        }
        self.previous = Some((code, first));
        Ok(true)
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut count = 0;
        while count < buffer.len() {
            if let Some(byte) = self.pending.pop() {
                buffer[count] = byte;
                count += 1;
            } else if !self.unpack_code()? {
                break;
            }
        }
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unpack(bytes: &[u8]) -> io::Result<Vec<u8>> {
        let mut unpacked = Vec::new();
        Decoder::new(bytes)?.take(1 << 20).read_to_end(&mut unpacked)?;
        Ok(unpacked)
    }

    #[test]
    fn a_code_may_be_used_as_it_is_defined() {
        // The codes are 97, 257 and 258.
        assert_eq!(unpack(&[0x1F, 0x9D, 0x90, 0x61, 0x02, 0x0A, 0x04]).unwrap(), b"aaaaaa");
    }

    #[test]
    fn noise_is_refused_or_unpacked_and_never_panics() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut refused = 0;
        for _ in 0..2000 {
            let mut bytes: Vec<u8> =
                (0..200).map(|_| random.u8(..) & random.u8(..) & random.u8(..)).collect();
            bytes[2] = random.u8(9..=16) | random.u8(..) & HAS_CLEAR;
            refused += u32::from(unpack(&bytes).is_err());
        }
        assert!((1..2000).contains(&refused), "{refused}");
    }
}
