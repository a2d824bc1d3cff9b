//! What to ask of Motorola's Oncore. A value that is out of range asks, and sets nothing.
//!
//! The commands are those of the `oncore_cmd_` tables in NTPsec's refclock_oncore.c.

use skytick_time::Span;

use crate::oncore::{LARGEST_PULSE_OFFSET, frame};

/// It works through its commands once a second.
pub const ANSWER_WITHIN: Span = Span::from_secs(2);
pub const BAUD: u32 = 9600;
/// The first UT has no pulse offset, and does not answer.
const OFFSET_QUERIES: u8 = 3;

/// Turns on the position message, once a second. Each model knows only its own, so the tries take turns.
pub fn start(tries: u64) -> Vec<u8> {
    frame(if tries.is_multiple_of(2) { b"Ea\x01" } else { b"Ha\x01" })
}

/// The satellites in view when they change. An M12 also sends its time RAIM and sawtooth each second.
pub fn commands(channels: u8) -> Vec<u8> {
    match channels {
        12.. => [frame(b"Bb\x01"), frame(b"Hn\x01")].concat(),
        _ => frame(b"Bb\x01"),
    }
}

/// A pending leap, in both ways, as older firmware has no @@Gj. A UT+ is also asked for what an M12 says in each
/// message: the time zone, the time mode and the leap-second count.
pub fn queries(channels: u8) -> Vec<u8> {
    let time: &[&[u8]] = if channels < 12 { &[b"Ab\xFF\xFF\xFF", b"Aw\xFF", b"Bo\x00"] } else { &[] };
    let leap: [&[u8]; 2] = [b"Bj\x00", b"Gj"];
    time.iter().chain(&leap).flat_map(|query| frame(query)).collect()
}

/// Asks for the pulse offset, which a battery keeps from the receiver's last use. A small one is left for the caller
/// to allow for, and a large one is set to 0.
#[derive(Default)]
pub struct OffsetCheck {
    answer: Option<Span>,
    queries: u8,
}

impl OffsetCheck {
    pub fn hear(&mut self, offset: Span) {
        self.answer = Some(offset);
    }

    pub fn is_awaited(&self) -> bool {
        self.answer.is_none() && self.queries <= OFFSET_QUERIES
    }

    fn is_too_large(&self) -> bool {
        self.answer.is_some_and(|offset| offset > LARGEST_PULSE_OFFSET)
    }

    pub fn is_settled(&self) -> bool {
        !self.is_awaited() && !self.is_too_large()
    }

    /// The answer to either is the offset that then holds.
    pub fn next_command(&mut self) -> Vec<u8> {
        self.queries = self.queries.saturating_add(1);
        frame(if self.is_too_large() { b"Ay\0\0\0\0" } else { b"Ay\xFF\xFF\xFF\xFF" })
    }
}
