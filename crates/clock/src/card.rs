//! Turns a network card's timestamps into TAI.

use skytick_time::{Raw, Reading, Span, Tai, Timescale};

use super::PhcMapping;

/// What is known of a card's clock, which runs freely.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CardClock {
    pub mapping: PhcMapping,
    /// From a pulse that the card itself stamps. Its oscillator is the card's clock: see [`counter`].
    pub own_timescale: Option<Timescale>,
}

/// A reading of a card's clock, as the estimator and the clock discipline take any oscillator's.
pub fn counter(phc: Span) -> Raw {
    Raw::default() + phc
}

impl CardClock {
    /// The time of a packet that the kernel handled at about `near`. `host` is the timescale of the raw oscillator.
    pub fn time_of(&self, phc: Span, near: Raw, host: &Timescale) -> Option<Tai> {
        let at = self.mapping.convert(phc, near)?;
        Some(self.own_timescale.map_or(host.tai_at(at), |own| own.tai_at(counter(phc))))
    }

    /// The most that such a time is off, for a packet that passes `at` this time.
    pub fn bound(&self, at: Raw, host: &Timescale) -> Span {
        match self.own_reading(at) {
            Some(own) => own.bound,
            None => host.read(at).bound + self.mapping.error(at),
        }
    }

    /// What the card's own timescale says `at` a reading of the raw oscillator.
    pub fn own_reading(&self, at: Raw) -> Option<Reading> {
        Some(self.own_timescale?.read(counter(self.mapping.to_phc(at))))
    }
}
