//! Turns a packet's timestamp into TAI, and says how wrong that can be.
//!
//! Where the card stamps the pulse too, neither an interrupt nor a reading of the card's clock adds to the error. The
//! bound is still some microseconds, as most of it allows for a sudden change of 1.5 ppm in the card's crystal.

use skytick_clock::CardClock;
use skytick_time::{Raw, Span, Tai, Timescale};

/// The kernel stamps a packet this long at most before it leaves the card, or after it has arrived, on a card that
/// holds no packets back.
const KERNEL_STAMP_ERROR: Span = Span::from_micros(50);

/// When a packet passed.
#[derive(Clone, Copy, Debug)]
pub enum Stamp {
    Kernel(Raw),
    /// On the network card's clock. The kernel handled the packet at about `near`.
    Card {
        phc: Span,
        near: Raw,
    },
}

/// The clocks that the port goes by.
#[derive(Clone, Copy, Debug)]
pub struct TimeBase {
    pub timescale: Timescale,
    /// Nothing if the kernel stamps the packets.
    pub card: Option<CardClock>,
}

impl TimeBase {
    /// Whether there is a time to serve: one with a bound, however wide, or a group's own.
    pub(super) fn has_time(&self, now: Raw) -> bool {
        let reading = self.timescale.read(now);
        reading.is_bounded() || self.timescale.served_origin(reading.state).is_some()
    }

    /// Nothing for a stamp that does not fit the card's clock. PTP has no use for a smear, so none is applied.
    pub(super) fn time_of(&self, stamp: Stamp) -> Option<Tai> {
        match stamp {
            Stamp::Kernel(at) => Some(self.timescale.tai_at(at)),
            Stamp::Card { phc, near } => self.card?.time_of(phc, near, &self.timescale),
        }
    }

    /// The most that the timestamp of a packet that passes `at` this time can be off.
    pub(super) fn bound(&self, at: Raw) -> Span {
        match self.card {
            Some(card) => card.bound(at, &self.timescale),
            None => self.timescale.read(at).bound + KERNEL_STAMP_ERROR,
        }
    }
}
