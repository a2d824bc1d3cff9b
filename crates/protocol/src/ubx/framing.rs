//! Finds UBX frames: two sync bytes, class, id, a length of two bytes, the payload and a checksum of two.

use crate::candidates::Candidates;
use crate::stream::{Found, LONGEST_FRAME, Stream};

const HEADER_LENGTH: usize = 6;
const CHECKSUM_LENGTH: usize = 2;

#[derive(Default)]
pub struct Framing {
    /// Over all bytes so far.
    sum: Fletcher,
    /// Each has its header's sum minus the running sum at the header's end.
    candidates: Candidates<Fletcher>,
}

impl Framing {
    pub fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        self.sum = self.sum.with(stream.latest_byte());
        let found = self.candidates.close(stream, |start, frame| {
            let [.., first, second] = *frame else { return false };
            let at_payload_end = self.sum.without(second).without(first);
            let payload_length = frame.len() - HEADER_LENGTH - CHECKSUM_LENGTH;
            Fletcher([first, second]).minus(at_payload_end) == start.after_zeros(payload_length)
        });
        if let [.., 0xB5, 0x62, class, id, low, high] = *stream.held() {
            let rest = usize::from(u16::from_le_bytes([low, high])) + CHECKSUM_LENGTH;
            if HEADER_LENGTH + rest <= LONGEST_FRAME {
                let check = Fletcher::of(&[class, id, low, high]).minus(self.sum);
                self.candidates.open(stream, HEADER_LENGTH, rest, check);
            }
        }
        found
    }

    pub fn is_in_frame(&self) -> bool {
        !self.candidates.is_empty()
    }

    pub fn drop_begun_frames(&mut self) {
        self.candidates.clear();
    }
}

/// The class and id, and the payload, if the frame is UBX's.
pub fn content(frame: &[u8]) -> Option<([u8; 2], &[u8])> {
    let [0xB5, 0x62, class, id, _, _, payload @ .., _, _] = frame else { return None };
    Some(([*class, *id], payload))
}

/// UBX's checksum: a sum, and a sum of sums. It is linear, so that of a stretch follows from two running values.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Fletcher([u8; 2]);

impl Fletcher {
    fn of(bytes: &[u8]) -> Self {
        bytes.iter().fold(Self::default(), |sum, &byte| sum.with(byte))
    }

    fn with(self, byte: u8) -> Self {
        let sum = self.0[0].wrapping_add(byte);
        Self([sum, self.0[1].wrapping_add(sum)])
    }

    /// Undoes [`Fletcher::with`].
    fn without(self, byte: u8) -> Self {
        self.minus(Self([byte, self.0[0]]))
    }

    fn minus(self, other: Self) -> Self {
        Self([self.0[0].wrapping_sub(other.0[0]), self.0[1].wrapping_sub(other.0[1])])
    }

    fn after_zeros(self, count: usize) -> Self {
        Self([self.0[0], self.0[1].wrapping_add(self.0[0].wrapping_mul(count as u8))])
    }
}

/// Puts header and checksum round a payload.
pub fn frame(id: [u8; 2], payload: &[u8]) -> Vec<u8> {
    let mut frame = [&[0xB5, 0x62][..], &id, &(payload.len() as u16).to_le_bytes(), payload].concat();
    frame.extend(Fletcher::of(&frame[2..]).0);
    frame
}
