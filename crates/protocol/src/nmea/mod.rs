//! NMEA 0183, versions 2 to 4.11.
//!
//! The `nmea` crate reads positions and satellites. It refuses a whole sentence for one field that it dislikes, such
//! as an unknown talker, so it is handed only the fields that matter.

mod fields;
mod fix;
mod framing;
mod proprietary;
mod satellites;
mod time_fields;

use self::fields::Fields;
use self::framing::Line;
pub use self::framing::{LONGEST_SENTENCE, body, frame};
pub(super) use self::proprietary::notice;
use super::interface::{Protocol, Sink};
use super::stream::{Found, Stream};

#[derive(Default)]
pub struct Nmea {
    line: Line,
}

impl Protocol for Nmea {
    fn frame_name(&self) -> &'static str {
        "NMEA sentence"
    }

    fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        self.line.follow(stream)
    }

    fn is_in_frame(&self) -> bool {
        matches!(self.line, Line::Sentence { .. })
    }

    fn drop_begun_frames(&mut self) {
        self.line = Line::Other;
    }

    fn read(&mut self, frame: &[u8], sink: &mut Sink<'_>) -> Option<()> {
        let text = body(frame)?;
        let fields = Fields(text.split(',').collect());
        // Quectel's PQGSV and PQGSA are standard sentences, with a talker that looks proprietary.
        if text.starts_with('P') && !text.starts_with("PQGS") {
            return proprietary::read(&fields, sink);
        }
        let (talker, kind) = fields.get(0).split_at_checked(2)?;
        match kind {
            "GSV" => satellites::gsv(talker, &fields, sink),
            "GSA" => satellites::gsa(talker, &fields, sink),
            "TXT" => proprietary::txt(fields.get(4), sink),
            _ => fix::read(talker, kind, &fields, sink),
        }
    }
}
