//! Decides whether PTP may take its time straight from the pulse that its card stamps.

use skytick_clock::{CardClock, Estimate, SampleKind};
use skytick_source::{SourceId, Standing};
use skytick_time::{Raw, Span, Tai};

use super::Engine;

/// In holdover the two bounds grow alike, and PTP must not hop between them.
const DIRECT_PREFERENCE: f64 = 0.8;

impl Engine {
    /// What is known of this interface's card, if it stamps a receiver's pulse.
    pub fn card_clock(&self, interface: &str, now: Raw) -> Option<CardClock> {
        let (receiver, direct) = self.drivers.card_clock(interface)?;
        let through_host = CardClock { own_timescale: None, ..direct };
        let is_as_exact = direct.bound(now, self.timescale()).scaled(DIRECT_PREFERENCE)
            < through_host.bound(now, self.timescale());
        let is_usable = is_as_exact && self.trusts_pulse_of(receiver, now) && self.agrees_with(&direct, now);
        Some(if is_usable { direct } else { through_host })
    }

    /// The card's own time has had no part in the vote. So it counts only while the clock rests on a pulse, and
    /// nothing speaks against this receiver.
    fn trusts_pulse_of(&self, receiver: SourceId, now: Raw) -> bool {
        self.timescale().read(now).state.is_synchronised()
            && self.discipline.basis().is_some_and(|basis| basis.pulse)
            && self.discipline.dispute().is_none()
            && !self.selector.is_falseticker(receiver)
            && self.selector.assessment(receiver).standing != Standing::Undecided
    }

    /// Whether the card's own time can be right together with the clock's, and with that of every pulse.
    fn agrees_with(&self, card: &CardClock, now: Raw) -> bool {
        let Some(own) = card.own_reading(now) else { return false };
        let fits =
            |time: Tai, bound: Span| (own.tai - time).abs() <= own.bound + card.mapping.error(now) + bound;
        let clock = self.timescale().read(now);
        let is_pulse = |(source, _): &(SourceId, Estimate)| {
            self.selector.assessment(*source).kind == Some(SampleKind::Pulse)
        };
        let mut pulses = self.selector.estimates().filter(is_pulse).map(|(_, pulse)| pulse.carried_to(now));
        fits(clock.tai, clock.bound) && pulses.all(|pulse| fits(pulse.time, pulse.bound))
    }
}
