//! A PPS without messages. It borrows its second from another receiver, or else from the clock.

use skytick_time::{Raw, Span, Tai};

use super::{Receiver, Shared};
use crate::Context;
use crate::refclock::devices::Output;
use crate::refclock::timing::Timing;
use crate::refclock::timing::time_message::TimeMessage;

/// A PPS without messages takes its second from a clock that is at least this good.
const GOOD_CLOCK: Span = Span::from_millis(300);
/// How long another source's word on the second keeps a PPS without messages from taking the clock's.
const OTHER_SOURCE_LIFETIME: Span = Span::from_secs(3);

impl Receiver {
    /// Has the clock name the second nearest to a pulse, as if by a message that comes half-way through that second.
    pub(super) fn ask_clock(&mut self, pulse: Raw, context: Context<'_>) {
        let reading = context.timescale.read(pulse);
        if reading.state.is_synchronised() && reading.bound < GOOD_CLOCK {
            let second = Tai::from_secs((reading.tai + Span::SECOND / 2).secs());
            let arrived = pulse + (second - reading.tai) + Span::SECOND / 2;
            self.second_from_clock.get_or_insert(TimeMessage::new(arrived, second));
        }
    }

    /// What it has for the receivers that have only a PPS.
    pub fn take_shared(&mut self) -> Vec<Shared> {
        std::mem::take(&mut self.to_share)
    }

    /// For a PPS without messages.
    pub fn hear_shared(&mut self, shared: Shared, context: Context<'_>, out: &mut Output) {
        match shared {
            Shared::Second(message) => {
                self.outrank_clock(message.arrived);
                self.borrow_second(message, context, out);
            }
            Shared::Overturned => {
                self.timing = Timing::default();
                self.second_from_clock = None;
                self.held_messages.clear();
                self.retract(out);
            }
        }
    }

    /// Keeps a PPS without messages from taking its second from the clock, as another source has spoken `at` that time.
    pub fn outrank_clock(&mut self, at: Raw) {
        self.clock_outranked_until = at + OTHER_SOURCE_LIFETIME;
        self.second_from_clock = None;
    }

    pub(super) fn borrow_second(&mut self, message: TimeMessage, context: Context<'_>, out: &mut Output) {
        self.take_message(message, context, out);
        // Borrowed seconds are never late, so it is the count that is out of date.
        if self.timing.certain.are_messages_late() {
            self.timing = Timing::default();
        }
    }
}
