//! Tells from its first bytes how a file is packed.

use super::{gzip, unix_compress};

/// The formats that skytick does not unpack: where each has its mark, the mark, and what to say.
const FOREIGN: [(usize, &[u8], &str); 10] = [
    (0, b"PK\x03\x04", "a zip archive: unpack it first, with `unzip`"),
    (0, b"BZh", "compressed with bzip2: unpack it first, with `bunzip2`"),
    (0, b"\xFD7zXZ", "compressed with xz: unpack it first, with `unxz`"),
    (0, b"\x5D\0\0", "compressed with lzma: unpack it first, with `unlzma`"),
    (0, b"\x28\xB5\x2F\xFD", "compressed with zstd: unpack it first, with `unzstd`"),
    (0, b"\x04\x22\x4D\x18", "compressed with lz4: unpack it first, with `unlz4`"),
    (0, b"LZIP", "compressed with lzip: unpack it first, with `lzip -d`"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7-Zip archive: unpack it first, with `7z x`"),
    (0, b"Rar!\x1A\x07", "a RAR archive: unpack it first, with `unrar x`"),
    (257, b"ustar", "a tar archive: unpack it first, with `tar -xf`"),
];

pub enum Packing {
    Gzip,
    Compress,
    /// With the words that follow "it is".
    Foreign(&'static str),
}

impl Packing {
    pub fn of(head: &[u8]) -> Option<Self> {
        let has = |offset: usize, mark: &[u8]| head.get(offset..).is_some_and(|rest| rest.starts_with(mark));
        if has(0, &gzip::MAGIC) {
            return Some(Self::Gzip);
        }
        if has(0, &unix_compress::MAGIC) {
            return Some(Self::Compress);
        }
        FOREIGN.iter().find(|(offset, mark, _)| has(*offset, mark)).map(|(.., words)| Self::Foreign(words))
    }
}
