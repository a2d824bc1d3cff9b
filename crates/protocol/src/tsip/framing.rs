//! Finds TSIP packets: DLE, an id, the data with each DLE doubled, DLE and ETX.

use skytick_time::Raw;

use crate::stream::{Found, Stream};

const DLE: u8 = 0x10;
const ETX: u8 = 0x03;
/// No packet that is read is longer, without its envelope.
const LONGEST_PACKET: usize = 128;

/// Puts the envelope round an id and its data.
pub fn frame(packet: &[u8]) -> Vec<u8> {
    let mut frame = vec![DLE];
    for &byte in packet {
        frame.push(byte);
        if byte == DLE {
            frame.push(DLE);
        }
    }
    frame.extend([DLE, ETX]);
    frame
}

#[derive(Default)]
pub struct Framing {
    /// The id and the data of the packet that is coming, or of the one that has just ended.
    packet: Vec<u8>,
    /// The stream's position at its first byte, and when that came. Nothing between packets.
    start: Option<(u64, Raw)>,
    is_after_dle: bool,
}

impl Framing {
    pub fn packet(&self) -> &[u8] {
        &self.packet
    }

    pub fn is_in_frame(&self) -> bool {
        self.start.is_some()
    }

    pub fn drop_begun_frame(&mut self) {
        self.start = None;
        self.is_after_dle = false;
    }

    /// Returns whatever has the shape of a packet. Noise often has, so the caller must check it.
    pub fn follow(&mut self, stream: &Stream) -> Option<Found> {
        let byte = stream.latest_byte();
        let is_after_dle = std::mem::take(&mut self.is_after_dle);
        match (byte, is_after_dle, self.start) {
            (DLE, true, Some(_)) => self.packet.push(DLE),
            (DLE, ..) => self.is_after_dle = true,
            (ETX, true, _) => {
                let (position, arrived) = self.start.take()?;
                return Some(Found { length: (stream.position() - position) as usize + 1, arrived });
            }
            (id, true, _) => {
                self.start = Some((stream.position() - 1, stream.arrival_of(2)));
                self.packet.clear();
                self.packet.push(id);
            }
            (_, false, Some(_)) => self.packet.push(byte),
            (_, false, None) => {}
        }
        if self.packet.len() > LONGEST_PACKET {
            self.start = None;
        }
        None
    }
}
