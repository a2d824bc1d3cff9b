//! Motorola's binary protocol, of the Oncore UT+ and M12: `@@`, two letters, the data, a checksum and a line end.
//!
//! A UT+ is read by `@@Ea`, `@@Bb` and `@@En`, of which the set-up turns on `@@Bb`. An M12 is read by `@@Ha`, `@@Bb` and
//! `@@Hn`, of which the set-up turns on the last two.

mod leap;
mod messages;
mod position;

pub use self::messages::LARGEST_PULSE_OFFSET;
use super::candidates::Candidates;
use super::interface::{Protocol, Sink};
use super::stream::{Found, Stream};

const HEADER_LENGTH: usize = 4;

/// A message does not state its length. These are the lengths of the receiver's, envelope included.
fn length_of(id: [u8; 2]) -> Option<usize> {
    Some(match &id {
        b"At" | b"Aw" | b"Bj" | b"Bo" | b"Gd" => 8,
        b"Ab" => 10,
        b"Ay" => 11,
        b"As" => 20,
        b"Gj" => 21,
        b"En" => 69,
        b"Ea" => 76,
        b"Hn" => 78,
        b"Bb" => 92,
        b"Ha" => 154,
        _ => return None,
    })
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

/// Puts the envelope round a message's two letters and its data.
pub fn frame(message: &[u8]) -> Vec<u8> {
    [b"@@", message, &[checksum(message)], b"\r\n"].concat()
}

#[derive(Default)]
pub struct Oncore {
    candidates: Candidates<()>,
    reader: messages::Reader,
}

impl Protocol for Oncore {
    fn frame_name(&self) -> &'static str {
        "Oncore message"
    }

    fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        let is_good =
            |(), frame: &[u8]| matches!(frame, [_, _, body @ .., b'\r', b'\n'] if checksum(body) == 0);
        let found = self.candidates.close(stream, is_good);
        if let [.., b'@', b'@', first, second] = *stream.held()
            && let Some(length) = length_of([first, second])
        {
            self.candidates.open(stream, HEADER_LENGTH, length - HEADER_LENGTH, ());
        }
        found
    }

    fn is_in_frame(&self) -> bool {
        !self.candidates.is_empty()
    }

    fn drop_begun_frames(&mut self) {
        self.candidates.clear();
    }

    fn read(&mut self, frame: &[u8], sink: &mut Sink<'_>) -> Option<()> {
        self.reader.read(frame, sink)
    }
}
