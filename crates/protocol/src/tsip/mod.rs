//! The Trimble Standard Interface Protocol (TSIP) of Trimble's timing receivers, classic and version 1.
//!
//! Classic TSIP has no checksum. So only a timing packet whose two forms of the time agree shows that a stream is TSIP,
//! and other packets count only soon after one. A fix takes a second packet.
//!
//! The time, the fix and the alarms are in 0x8F-AB and 0x8F-AC, which the set-up turns on. Version 1 has them in
//! 0xA1-00, 0xA3-00 and 0xA3-11, and is used as it is. Signal levels in AMU are converted to dB-Hz, to within a few dB.

mod alarms;
mod classic;
mod framing;
mod pending_leap;
mod timing;
mod v1;

use self::framing::Framing;
pub use self::framing::frame;
use super::interface::{Protocol, Sink};
use super::stream::{Found, Stream};

/// Other classic packets count for this many bytes after a timing packet: a second's worth, with a full sky.
const PROOF_BYTES: u64 = 2048;

#[derive(Default)]
pub struct Tsip {
    framing: Framing,
    /// The position up to which the stream is taken to be classic TSIP.
    proved_until: u64,
    classic: classic::Classic,
    v1: v1::V1,
}

impl Protocol for Tsip {
    fn frame_name(&self) -> &'static str {
        "TSIP packet"
    }

    fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        let found = self.framing.follow(stream)?;
        let packet = self.framing.packet();
        if classic::primary_timing(packet).is_some() {
            self.proved_until = stream.position() + PROOF_BYTES;
            return Some(found);
        }
        let is_classic = stream.position() <= self.proved_until && classic::has_known_shape(packet);
        (is_classic || v1::is_packet(packet)).then_some(found)
    }

    fn is_in_frame(&self) -> bool {
        self.framing.is_in_frame()
    }

    fn drop_begun_frames(&mut self) {
        self.framing.drop_begun_frame();
    }

    /// The framing has kept the packet, with its doubled bytes undone.
    fn read(&mut self, _frame: &[u8], sink: &mut Sink<'_>) -> Option<()> {
        let packet = self.framing.packet();
        if v1::is_packet(packet) { self.v1.read(packet, sink) } else { self.classic.read(packet, sink) }
    }
}
