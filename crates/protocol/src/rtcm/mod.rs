//! RTCM 3 (RTCM 10403.3). Section 4 has the frame: a preamble, a length of ten bits, the message and a CRC-24Q.

mod messages;

pub use self::messages::GPS_EPHEMERIS;
use skytick_gnss::bits::Crc24;

use super::candidates::Candidates;
use super::interface::{Protocol, Sink};
use super::report::Report;
use super::stream::{Found, Stream};

const PREAMBLE: u8 = 0xD3;
const HEADER_LENGTH: usize = 3;
const CRC_LENGTH: usize = 3;

/// Puts header and CRC round a message of up to 1023 bytes.
pub fn frame(payload: &[u8]) -> Vec<u8> {
    let mut frame = [&[PREAMBLE][..], &(payload.len() as u16).to_be_bytes(), payload].concat();
    frame.extend(&Crc24::of(&frame).0.to_be_bytes()[1..]);
    frame
}

/// The message, if the frame is RTCM's.
pub fn payload(frame: &[u8]) -> Option<&[u8]> {
    let [PREAMBLE, _, _, payload @ .., _, _, _] = frame else { return None };
    Some(payload)
}

#[derive(Default)]
pub struct Rtcm {
    /// The CRC of all bytes so far. A CRC is linear, so that of a frame follows from two values of this.
    crc: Crc24,
    /// Each has its header's CRC plus the running CRC at the header's end.
    candidates: Candidates<Crc24>,
    reader: messages::Reader,
}

impl Protocol for Rtcm {
    fn frame_name(&self) -> &'static str {
        "RTCM 3 message"
    }

    fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        self.crc = self.crc.with(stream.latest_byte());
        let is_good =
            |start: Crc24, frame: &[u8]| start.after_zeros(frame.len() - HEADER_LENGTH) == Some(self.crc);
        let found = self.candidates.close(stream, is_good);
        if let [.., PREAMBLE, high @ 0..4, low] = *stream.held() {
            let check = Crc24(Crc24::of(&[PREAMBLE, high, low]).0 ^ self.crc.0);
            let length = usize::from(u16::from_be_bytes([high, low]));
            self.candidates.open(stream, HEADER_LENGTH, length + CRC_LENGTH, check);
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
        self.reader.read(sink.arrived, payload(frame)?, sink.out)
    }

    fn flush(&mut self, out: &mut Vec<Report>) {
        self.reader.close(out);
    }
}
