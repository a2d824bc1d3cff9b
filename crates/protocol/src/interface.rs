//! What the decoder asks of a protocol.

use skytick_time::Raw;

use super::epoch::{Assembler, MessageType, Piece};
use super::report::Report;
use super::sky::Sky;
use super::stream::{Found, Stream};

/// One protocol's framing and parsing, for one stream of bytes. The stream may hold other protocols' frames too.
pub trait Protocol: Send {
    /// What one of its frames is called, as in "UBX message".
    fn frame_name(&self) -> &'static str;

    /// Looks at the byte that has just been added to the stream. Returns the good frame that it ends, if any.
    fn follow(&mut self, stream: &mut Stream) -> Option<Found>;

    /// Whether the latest bytes may yet become a frame.
    fn is_in_frame(&self) -> bool;

    /// Gives up the frames that it has begun, as some protocol has just completed one.
    fn drop_begun_frames(&mut self);

    /// Parses a whole frame that `follow` has found. Returns nothing if its body is not understood.
    fn read(&mut self, frame: &[u8], sink: &mut Sink<'_>) -> Option<()>;

    /// Reports what it holds back, for when the port falls idle or the file ends.
    fn flush(&mut self, _out: &mut Vec<Report>) {}
}

/// Where a protocol puts what one frame says.
pub struct Sink<'a> {
    /// When the frame's first byte came.
    pub arrived: Raw,
    pub epochs: &'a mut Assembler,
    pub sky: &'a mut Sky,
    pub out: &'a mut Vec<Report>,
}

impl Sink<'_> {
    /// Adds to the epoch. `name` tells the kind of message from others, as an NMEA address or a UBX class and id do.
    pub fn add_to_epoch(&mut self, name: &[u8], piece: Piece) {
        self.epochs.add(self.arrived, MessageType::named(name), piece, self.out);
    }
}
