//! u-blox's binary protocol, generations 4 to 10.
//!
//! Layouts follow the u-blox 8 receiver description (UBX-13003221). Messages grow at the end from one generation
//! to the next, so a field is read wherever the payload is long enough to hold it.

mod framing;
pub mod id;
pub mod message;
mod monitor;
mod navigation;
mod payload;
mod raw;

use self::framing::Framing;
pub use self::framing::{content, frame};
use self::payload::Payload;
use self::raw::RawReader;
use super::interface::{Protocol, Sink};
use super::stream::{Found, Stream};
use super::{Command, Reply, Report, nmea};

#[derive(Default)]
pub struct Ubx {
    framing: Framing,
    raw: RawReader,
}

impl Protocol for Ubx {
    fn frame_name(&self) -> &'static str {
        "UBX message"
    }

    fn follow(&mut self, stream: &mut Stream) -> Option<Found> {
        self.framing.follow(stream)
    }

    fn is_in_frame(&self) -> bool {
        self.framing.is_in_frame()
    }

    fn drop_begun_frames(&mut self) {
        self.framing.drop_begun_frames();
    }

    fn read(&mut self, frame: &[u8], sink: &mut Sink<'_>) -> Option<()> {
        let (id, bytes) = content(frame)?;
        read_message(id, bytes, &mut self.raw, sink)
    }
}

fn read_message(id: [u8; 2], bytes: &[u8], raw: &mut RawReader, sink: &mut Sink<'_>) -> Option<()> {
    let payload = Payload(bytes);
    match id {
        [0x01, _] => return navigation::read(id, payload, sink),
        [0x02, _] => return raw.read(id, payload, sink),
        id::INF_NOTICE => return nmea::notice(str::from_utf8(bytes).ok()?, sink),
        id::ACK_ACK => sink.out.push(Report::Reply(Reply::Accepted(Command::Ubx(*bytes.first_chunk()?)))),
        id::ACK_NAK => sink.out.push(Report::Reply(Reply::Refused(Command::Ubx(*bytes.first_chunk()?)))),
        id::CFG_TP5 => sink.out.push(Report::Reply(Reply::PulseSettings(bytes.try_into().ok()?))),
        id::MON_VER => sink.out.push(Report::Reply(Reply::Identity(monitor::identity(payload)?))),
        id::MON_HW => sink.out.extend(monitor::hardware(payload)?),
        id::MON_RF => sink.out.extend(monitor::radio(payload)?),
        id::TIM_TP => sink.out.push(monitor::next_pulse(sink.arrived, payload)?),
        _ => {}
    }
    Some(())
}
