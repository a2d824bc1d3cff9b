//! Unpacks a gzip file as a logger leaves it: several streams, of which some are cut off, with padding between them.
//!
//! flate2 unpacks each stream. This module only finds where they end. That must be known beforehand, because padding
//! or a new stream would otherwise be unpacked as the rest of a cut one, and give text that was never written.

use std::io::{self, BufRead, ErrorKind, Read};
use std::ops::Range;
use std::sync::{Arc, Once};

use flate2::bufread::GzDecoder;
use skytick_daemon::Log;

/// The format's two bytes, and the one for its only method (RFC 1952, section 2.3.1).
pub const MAGIC: [u8; 3] = [0x1F, 0x8B, 0x08];
/// Those bytes occur by chance too. What follows them then fails to unpack well within this many bytes.
const TRIAL_BYTES: usize = 4096;
/// This many zeros are padding if the file ends with them, or a new stream follows. A tape's last block leaves them,
/// and so does a power cut. A whole stream ends in fewer zeros than this.
const PADDING: [u8; 16] = [0; 16];
const READ_BYTES: u64 = 32 * 1024;

/// Each is given once for a file, however often the file is read.
pub struct Warnings {
    name: String,
    cut: Once,
    junk: Once,
}

impl Warnings {
    pub fn new(name: &str) -> Arc<Self> {
        Arc::new(Self { name: name.into(), cut: Once::new(), junk: Once::new() })
    }

    fn give(&self, once: &Once, warning: &str) {
        once.call_once(|| Log::say(&format!("{}: {warning}", self.name)));
    }
}

/// The first bytes that come of unpacking `head`, which may end anywhere.
pub fn unpack_head(head: &[u8]) -> Vec<u8> {
    let mut unpacked = Vec::new();
    let _ = GzDecoder::new(head).take(head.len().max(TRIAL_BYTES) as u64).read_to_end(&mut unpacked);
    unpacked
}

/// Where, after the first byte, a stream or padding may start.
fn next_mark(bytes: &[u8]) -> Option<usize> {
    (1..bytes.len()).find(|&at| bytes[at..].starts_with(&MAGIC) || bytes[at..].starts_with(&PADDING))
}

fn starts_stream(bytes: &[u8]) -> bool {
    // The header's ninth byte, XFL, has only these values.
    if !bytes.starts_with(&MAGIC) || !matches!(bytes.get(8), Some(0 | 2 | 4)) {
        return false;
    }
    let trial = &bytes[..bytes.len().min(TRIAL_BYTES)];
    let trial = &trial[..next_mark(trial).unwrap_or(trial.len())];
    match io::copy(&mut GzDecoder::new(trial), &mut io::sink()) {
        Ok(_) => true,
        Err(error) => error.kind() == ErrorKind::UnexpectedEof && !unpack_head(trial).is_empty(),
    }
}

/// The file's bytes. As a reader, it ends where padding or the next stream starts.
struct Packed<R> {
    input: R,
    window: Vec<u8>,
    /// The part of `window` that is yet to be handed over, and is known to belong to this stream.
    cleared: Range<usize>,
    /// Zeros that have been skipped, and are to be handed over before `cleared`.
    zeros: usize,
    /// Once padding has been skipped: how many of its zeros have been handed over all the same.
    padding_read: Option<usize>,
    /// Whether the streams hold packed files. Those are stored as they are, so their starts are not ours.
    holds_packed_files: bool,
}

impl<R: Read> Packed<R> {
    /// The unread bytes: enough for a trial, or all that are left.
    fn ahead(&mut self) -> io::Result<&[u8]> {
        if self.window.len() - self.cleared.start < TRIAL_BYTES {
            self.window.drain(..self.cleared.start);
            self.cleared = 0..self.cleared.len();
            self.input.by_ref().take(READ_BYTES).read_to_end(&mut self.window)?;
        }
        Ok(&self.window[self.cleared.start..])
    }

    /// Clears the bytes up to the next place where this stream might end.
    fn clear(&mut self) -> io::Result<()> {
        let ahead = self.ahead()?;
        let unsure = if ahead.len() < TRIAL_BYTES { 0 } else { PADDING.len() };
        let length = next_mark(ahead).unwrap_or(ahead.len() - unsure);
        self.cleared.end = self.cleared.start + length;
        Ok(())
    }

    fn skip(&mut self, count: usize) {
        let start = self.cleared.start + count;
        self.cleared = start..start;
    }

    /// Returns how many there were.
    fn skip_zeros(&mut self) -> io::Result<usize> {
        let mut skipped: usize = 0;
        loop {
            let count = self.ahead()?.iter().take_while(|byte| **byte == 0).count();
            if count == 0 {
                return Ok(skipped);
            }
            self.skip(count);
            skipped = skipped.saturating_add(count);
        }
    }

    fn is_at_end_of_stream(&mut self) -> io::Result<bool> {
        Ok(self.ahead()?.is_empty() || (!self.holds_packed_files && starts_stream(self.ahead()?)))
    }

    /// Decides on the bytes that come next.
    fn advance(&mut self) -> io::Result<()> {
        if self.ahead()?.starts_with(&PADDING) {
            let count = self.skip_zeros()?;
            match self.is_at_end_of_stream()? {
                true => self.padding_read = Some(0),
                false => self.zeros = count,
            }
        } else if !self.is_at_end_of_stream()? {
            self.clear()?;
        }
        Ok(())
    }

    /// Goes on to the next stream, or to the end. Returns whether there were bytes to skip.
    fn skip_junk(&mut self) -> io::Result<bool> {
        let had_zeros = std::mem::take(&mut self.zeros) > 0;
        let had_padding = self.padding_read.take().is_some();
        if matches!(self.ahead()?, bytes if bytes.is_empty() || bytes.starts_with(&MAGIC)) {
            return Ok(had_zeros || had_padding);
        }
        while !self.ahead()?.is_empty() && !starts_stream(self.ahead()?) {
            self.clear()?;
            self.skip(self.cleared.len());
            self.skip_zeros()?;
        }
        Ok(true)
    }

    /// Nothing at the end of the file.
    fn next_stream(mut self) -> io::Result<Option<GzDecoder<Self>>> {
        self.clear()?;
        Ok((!self.cleared.is_empty()).then(|| GzDecoder::new(self)))
    }
}

impl<R: Read> BufRead for Packed<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.zeros == 0 && self.cleared.is_empty() {
            self.advance()?;
        }
        Ok(match self.zeros {
            0 => &self.window[self.cleared.clone()],
            zeros => &PADDING[..zeros.min(PADDING.len())],
        })
    }

    fn consume(&mut self, count: usize) {
        match self.zeros {
            0 => self.cleared.start += count,
            _ => self.zeros -= count,
        }
    }
}

impl<R: Read> Read for Packed<R> {
    /// flate2 takes the packed data through `fill_buf`, and the checksum and length after it through this. The length
    /// nearly always ends in zeros, which cannot be told from padding. So here the padding is handed over.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        if let Some(padding_read) = self.padding_read.as_mut().filter(|read| **read < PADDING.len()) {
            count = PADDING.as_slice().read(buffer)?;
            *padding_read += count;
        }
        Ok(count)
    }
}

/// A stream's last four bytes are its length. If all of them had to come from the padding, a wrong checksum is a cut.
fn is_cut<R>(error: &io::Error, packed: &Packed<R>) -> bool {
    match error.kind() {
        ErrorKind::UnexpectedEof => true,
        ErrorKind::InvalidInput => packed.padding_read.is_some_and(|count| count >= size_of::<u32>()),
        _ => false,
    }
}

pub struct Decoder<R> {
    stream: Option<GzDecoder<Packed<R>>>,
    warnings: Arc<Warnings>,
    /// flate2 reports damage only once, and a later reader must meet it too.
    is_damaged: bool,
}

impl<R: Read> Decoder<R> {
    pub fn new(input: R, holds_packed_files: bool, warnings: Arc<Warnings>) -> io::Result<Self> {
        let packed = Packed {
            input,
            window: Vec::new(),
            cleared: 0..0,
            zeros: 0,
            padding_read: None,
            holds_packed_files,
        };
        Ok(Self { stream: packed.next_stream()?, warnings, is_damaged: false })
    }

    fn start_next_stream(&mut self) -> io::Result<()> {
        let Some(mut packed) = self.stream.take().map(GzDecoder::into_inner) else { return Ok(()) };
        if packed.skip_junk()? {
            self.warnings.give(&self.warnings.junk, "other bytes follow the gzip data; skipping them");
        }
        self.stream = packed.next_stream()?;
        Ok(())
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(stream) = self.stream.as_mut().filter(|_| !buffer.is_empty()) {
            if self.is_damaged {
                let message = "the gzip data is damaged; `gzip -dc` gives what it can, but that may be wrong";
                return Err(io::Error::new(ErrorKind::InvalidData, message));
            }
            match stream.read(buffer) {
                Ok(0) => self.start_next_stream()?,
                Err(error) if is_cut(&error, stream.get_ref()) => {
                    let warning =
                        "the gzip data is cut off; using what comes before the cut, and any stream after it";
                    self.warnings.give(&self.warnings.cut, warning);
                    self.start_next_stream()?;
                    // The line that was cut must not run on into the next stream's first.
                    if self.stream.is_some() {
                        buffer[0] = b'\n';
                        return Ok(1);
                    }
                }
                Err(error) if error.kind() == ErrorKind::InvalidInput => self.is_damaged = true,
                other => return other,
            }
        }
        Ok(0)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::{Compression, write::GzEncoder};

    use super::*;

    fn pack(bytes: &[u8], level: u32) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::new(level));
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    /// The content, and whether it warned of a cut.
    fn unpack(file: &[u8]) -> (Vec<u8>, bool) {
        let warnings = Warnings::new("test");
        let mut content = Vec::new();
        Decoder::new(file, false, Arc::clone(&warnings)).unwrap().read_to_end(&mut content).unwrap();
        (content, warnings.cut.is_completed())
    }

    /// Pieces of noise, text and zeros, and the mark of a stream.
    fn random_content(random: &mut fastrand::Rng) -> Vec<u8> {
        let mut content = b"start".to_vec();
        for _ in 0..random.usize(..6) {
            let length = 1 << random.u32(..17);
            match random.u8(..4) {
                0 => content.extend((0..length).map(|_| random.u8(..))),
                1 => content.extend((0..length).map(|_| random.u8(b'0'..=b'9'))),
                2 => content.extend(vec![0; length]),
                _ => content.extend(MAGIC),
            }
        }
        content
    }

    #[test]
    fn whole_streams_unpack_as_they_were_written() {
        let mut random = fastrand::Rng::with_seed(1);
        for case in 0..200 {
            let (mut content, mut file) = (Vec::new(), Vec::new());
            for _ in 0..random.usize(1..4) {
                let part = random_content(&mut random);
                file.extend(pack(&part, random.u32(..10)));
                file.extend(vec![0; [0, 1, 15, 512, 70_000][random.usize(..5)]]);
                content.extend(part);
            }
            assert!(unpack(&file) == (content, false), "case {case}");
        }
    }

    #[test]
    fn a_cut_stream_gives_only_what_was_written() {
        let mut random = fastrand::Rng::with_seed(2);
        for case in 0..400 {
            let content = random_content(&mut random);
            let mut file = pack(&content, random.u32(..10));
            // The last bytes are often zeros, which padding would make good.
            file.truncate(random.usize(11..file.len() - 4));
            file.extend(vec![0; [0, 16, 512, 70_000][random.usize(..4)]]);
            let has_next = random.bool();
            file.extend(if has_next { pack(b"next", 6) } else { Vec::new() });
            let (unpacked, is_cut) = unpack(&file);
            let before = unpacked.strip_suffix(if has_next { &b"\nnext"[..] } else { b"" });
            assert!(is_cut && before.is_some_and(|before| content.starts_with(before)), "case {case}");
        }
    }
}
