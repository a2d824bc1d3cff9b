//! A receiver's two ways of seeing its pulse: a PPS device, and a network card. One count numbers both.

use skytick_clock::{PhcReading, Sample};
use skytick_time::{LeapTable, Raw, Span};

use super::Receiver;
use crate::refclock::devices::{Edge, Output};
use crate::refclock::pulse::card::{CardInput, LATEST_REPORT};
use crate::refclock::pulse::pin::{PinRegister, WatchRequest};
use crate::refclock::pulse::polling::{Polling, PollingState};
use crate::refclock::timing::time_message::TimeMessage;
use crate::refclock::timing::{JITTER, NumberedPulse};
use crate::{Context, Offer};

/// More messages than this never wait for the card. Only a flood has so many.
const MOST_HELD: usize = 32;

impl Receiver {
    pub fn change_pps_device(&mut self, is_over_usb: bool, register: Option<PinRegister>) {
        self.pps.change_device(is_over_usb, register);
        self.timing.forget_count();
    }

    /// Its PPS device may never have been its own, so the time that it gave does not stand.
    pub fn lose_pps_device(&mut self, out: &mut Output) {
        self.change_pps_device(false, None);
        self.retract(out);
    }

    pub fn polling_mut(&mut self) -> &mut Polling {
        &mut self.pps.polling
    }

    pub fn polling_state(&self) -> PollingState {
        self.pps.polling.state(&self.settings)
    }

    /// Call it after `edge`. Returns when to poll for the next pulse, if that edge marked a second.
    pub fn plan_polling(&mut self, at: Raw, edge: Edge) -> Option<WatchRequest> {
        if self.pps.usable_edge(&self.settings) == Some(edge) {
            self.pps.polling.plan(at, &self.settings)
        } else {
            None
        }
    }

    pub fn edge(&mut self, at: Raw, edge: Edge, context: Context<'_>) {
        let edge_before = self.pps.usable_edge(&self.settings);
        self.pps.add_edge(at, edge, &self.settings);
        let usable_edge = self.pps.usable_edge(&self.settings);
        if usable_edge != edge_before {
            self.timing.forget_count();
        }
        if self.is_pps_only() && usable_edge == Some(edge) && at >= self.clock_outranked_until {
            self.ask_clock(at, context);
        }
    }

    pub fn card(&self) -> Option<&CardInput> {
        self.card.as_ref()
    }

    pub fn card_mut(&mut self) -> Option<&mut CardInput> {
        self.card.as_mut()
    }

    pub fn card_stamps(&mut self, stamps: &[Span], reading: PhcReading, context: Context<'_>) {
        let Some(at) = self.card.as_mut().and_then(|card| card.add(stamps, reading)) else { return };
        if self.is_pps_only() && at >= self.clock_outranked_until {
            self.ask_clock(at, context);
        }
    }

    pub(super) fn are_pulses_arriving(&self, now: Raw) -> bool {
        self.pps.is_arriving(now) || self.card().is_some_and(|card| card.is_arriving(now))
    }

    /// When the oldest message stops waiting for the card to report its pulse.
    pub(super) fn held_until(&self) -> Option<Raw> {
        self.held_messages.front().map(|message| message.arrived + LATEST_REPORT)
    }

    /// The next message that need not wait for the card any longer.
    pub(super) fn release_message(&mut self, now: Raw) -> Option<TimeMessage> {
        let arrived = self.held_messages.front()?.arrived;
        let is_ready = self.card().is_none_or(|card| card.is_up_to_date(arrived));
        let is_overdue = self.held_until() <= Some(now) || self.held_messages.len() > MOST_HELD;
        if is_ready || is_overdue { self.held_messages.pop_front() } else { None }
    }

    /// Whether a message is to be matched with the card's edges. Those of both lie within microseconds of each other.
    pub(super) fn numbers_by_card(&self, message: &TimeMessage) -> bool {
        self.card()
            .is_some_and(|card| card.is_up_to_date(message.arrived) || !self.pps.is_arriving(message.arrived))
    }

    /// An offer from each of the PPS device and the card that has stamped this pulse.
    pub(super) fn sample_pulse(
        &mut self,
        pulse: NumberedPulse,
        gives_time: bool,
        leaps: &LeapTable,
    ) -> impl Iterator<Item = Offer> + use<> {
        let mut offers = [None, None];
        if self.last_sampled.is_none_or(|last| pulse.at - last > JITTER) {
            self.last_sampled = Some(pulse.at);
            let by_device = self.device_sample(pulse, leaps).map(|sample| self.offer(sample));
            let by_card = self.card_sample(pulse, gives_time, leaps).map(|sample| self.offer(sample));
            offers = [by_device, by_card.map(|offer| Offer { is_card_stamped: true, ..offer })];
        }
        offers.into_iter().flatten()
    }

    fn device_sample(&mut self, mut pulse: NumberedPulse, leaps: &LeapTable) -> Option<Sample> {
        if self.card.is_some() {
            pulse.at = self.pps.edges(&self.settings).nearest(pulse.at, JITTER)?;
        }
        self.pps.sample(pulse, &self.settings, leaps)
    }

    fn card_sample(&mut self, pulse: NumberedPulse, gives_time: bool, leaps: &LeapTable) -> Option<Sample> {
        let card = self.card.as_mut()?;
        let samples = card.sample(pulse, self.pps.correction(pulse, leaps))?;
        card.follow(samples.on_card, gives_time.then(|| self.timing.certain.sample_interval()));
        Some(samples.on_raw)
    }

    /// For when the seconds that were named so far may have been wrong.
    pub(super) fn forget_card_time(&mut self) {
        self.card.iter_mut().for_each(CardInput::forget_time);
    }
}
