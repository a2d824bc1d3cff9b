//! Finds NMEA sentences: `$`, printable characters, `*` and two hexadecimal digits of checksum.

use skytick_time::Raw;

use crate::stream::{Found, Stream};

/// The standard says 82, but u-blox's PUBX,03 runs to several hundred.
pub const LONGEST_SENTENCE: usize = 1024;

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Puts `$`, the checksum and the line end round a sentence.
pub fn frame(body: &str) -> Vec<u8> {
    format!("${body}*{:02X}\r\n", checksum(body.as_bytes())).into_bytes()
}

/// What stands between `$` and `*`, if the frame is a sentence.
pub fn body(frame: &[u8]) -> Option<&str> {
    let [b'$', body @ .., b'*', _, _] = frame else { return None };
    str::from_utf8(body).ok()
}

/// Where in a line of text the latest byte is.
#[derive(Clone, Copy, Default)]
pub enum Line {
    #[default]
    Start,
    /// It began with `#`, as the notes in saved logs do. Sentences quoted there do not count.
    Comment,
    Other,
    Sentence {
        length: usize,
        arrived: Raw,
    },
}

enum Checksum {
    Right,
    Wrong,
    Missing,
}

impl Line {
    pub fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        let before = *self;
        *self = before.after(stream.latest_byte(), stream.arrival_of(1));
        let Self::Sentence { length, arrived } = before else { return None };
        let after_dollar = &stream.held()[stream.held().len() - length..];
        let ending = match (*self, after_dollar) {
            (Self::Sentence { length: 2.., .. }, [body @ .., b'*', high, low]) => {
                *self = Self::Other;
                if hex_byte(*high, *low) == Some(checksum(body)) { Checksum::Right } else { Checksum::Wrong }
            }
            (Self::Start, _) => Checksum::Missing,
            _ => return None,
        };
        // One in 256 scraps of noise has a good checksum, so it must start like an address too.
        let address = after_dollar.first_chunk::<4>().filter(|start| is_address(start))?;
        // A maker's own sentences may lack a checksum by design.
        let is_standard = address[0] != b'P';
        match ending {
            Checksum::Right => return Some(Found { length: length + 1, arrived }),
            Checksum::Wrong => stream.counters.damaged_sentences += 1,
            Checksum::Missing => stream.counters.sentences_without_checksum += u64::from(is_standard),
        }
        stream.counters.bad_checksums += 1;
        None
    }

    fn after(self, byte: u8, at: Raw) -> Self {
        match (self, byte) {
            (_, b'\r' | b'\n') => Self::Start,
            (Self::Start, b'#') | (Self::Comment, b' '..=b'~' | b'\t') => Self::Comment,
            (_, b'$') => Self::Sentence { length: 1, arrived: at },
            (Self::Sentence { length: length @ ..LONGEST_SENTENCE, arrived }, b' '..=b'~') => {
                Self::Sentence { length: length + 1, arrived }
            }
            _ => Self::Other,
        }
    }
}

/// PCD, the antenna's state on Adafruit's modules, is the one address of under four letters.
fn is_address(start: &[u8; 4]) -> bool {
    start.iter().all(u8::is_ascii_uppercase) || start == b"PCD,"
}

fn hex_byte(high: u8, low: u8) -> Option<u8> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    Some((digit(high)? << 4 | digit(low)?) as u8)
}
