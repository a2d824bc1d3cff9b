//! Takes a stream apart into frames, as a simulated receiver reads its commands.

use skytick_protocol::{Framer, nmea, rtcm, ubx};
use skytick_time::Raw;

/// A frame's content, without its envelope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame<'a> {
    /// What stands between `$` and `*`.
    Nmea(&'a str),
    Ubx {
        id: [u8; 2],
        payload: &'a [u8],
    },
    Rtcm(&'a [u8]),
}

#[derive(Default)]
pub struct Frames(Framer);

impl Frames {
    /// Calls `found` with each frame that these bytes complete.
    pub fn push(&mut self, bytes: &[u8], mut found: impl FnMut(Frame<'_>)) {
        self.0.push(Raw::default(), bytes, |_, _, frame| {
            if let Some(sentence) = nmea::body(frame) {
                found(Frame::Nmea(sentence));
            } else if let Some((id, payload)) = ubx::content(frame) {
                found(Frame::Ubx { id, payload });
            } else if let Some(payload) = rtcm::payload(frame) {
                found(Frame::Rtcm(payload));
            }
        });
    }
}
