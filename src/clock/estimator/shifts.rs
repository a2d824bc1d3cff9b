//! Remembers how far a source's phase has lately moved at once. The oscillator cannot have done that, so the time
//! from before may still be the true one.

use super::hidden_step::SHIFT_DOUBT;
use crate::clock::timescale::STEPOUT;
use crate::time::{Raw, Span};

#[derive(Clone, Copy, Debug)]
struct Move {
    size: Span,
    at: Raw,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Shifts {
    /// Small enough to be latency. The source's own bound covers it.
    shift: Option<Move>,
    /// Larger, and with its sign. The source's bound leaves it out, so that the vote and the clock can see it.
    jump: Option<Move>,
    /// The latest shift alone, with its sign.
    last_shift: Option<Move>,
    is_last_a_return: bool,
}

impl Shifts {
    pub fn note_shift(&mut self, at: Raw, size: Span) {
        self.shift = Some(Move { size: size.abs().max(self.shift(at)), at });
        let remainder = size + size_within(self.last_shift, at, SHIFT_DOUBT);
        self.is_last_a_return = remainder.abs() < size.abs() / 2;
        self.last_shift = Some(Move { size, at });
    }

    /// When the phase last shifted, if that undid the shift before it.
    pub fn returned_at(&self) -> Option<Raw> {
        let last = self.last_shift?;
        self.is_last_a_return.then_some(last.at)
    }

    /// A jump back undoes the one before.
    pub fn note_jump(&mut self, at: Raw, size: Span) {
        self.jump = Some(Move { size: size + size_within(self.jump, at, STEPOUT), at });
    }

    pub fn shift(&self, at: Raw) -> Span {
        size_within(self.shift, at, SHIFT_DOUBT)
    }

    /// A jump is in doubt for as long as the clock discipline would dispute it.
    pub fn jump(&self, at: Raw) -> Span {
        size_within(self.jump, at, STEPOUT).abs()
    }
}

fn size_within(latest: Option<Move>, at: Raw, lifetime: Span) -> Span {
    latest.filter(|it| at - it.at < lifetime).map_or(Span::ZERO, |it| it.size)
}
