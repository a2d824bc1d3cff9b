//! Pairs each time message with its pulse, and offers the samples that follow.

use skytick_clock::Sample;
use skytick_time::{Origin, Raw, Span};

use super::{Receiver, Shared};
use crate::refclock::devices::Output;
use crate::refclock::timing::time_message::TimeMessage;
use crate::refclock::timing::{Evidence, Finding, Unpaired};
use crate::{Context, News, Offer, Profile};

/// While pulses arrive, this many messages wait for them to be numbered, so that the first step is an exact one.
const MESSAGES_AWAITING_PPS: u32 = 20;

impl Receiver {
    pub(super) fn take_message(&mut self, message: TimeMessage, context: Context<'_>, out: &mut Output) {
        if self.card.is_some() {
            self.held_messages.push_back(message);
        } else {
            self.pair_message(message, context, out);
        }
    }

    pub(super) fn pair_message(&mut self, message: TimeMessage, context: Context<'_>, out: &mut Output) {
        let evidence = Evidence {
            edges: match &self.card {
                Some(card) if self.numbers_by_card(&message) => &card.edges,
                _ => self.pps.edges(&self.settings),
            },
            load: self.serial.load(),
            timescale: context.timescale,
            leaps: context.leaps,
            is_clock_independent: !self.leads_by_messages,
        };
        for finding in self.timing.add(message, evidence) {
            match finding {
                Finding::Overturned => {
                    self.resolver.forget_witnesses();
                    self.retract(out);
                }
                Finding::Undecidable => self.retract(out),
                Finding::Pulse(pulse) | Finding::Watched(pulse) if self.pps.is_unlocked(pulse.at) => {}
                Finding::Pulse(pulse) => {
                    self.last_paired = Some(pulse.at);
                    self.messages_unpaired = 0;
                    let offers = self.sample_pulse(pulse, true, context.leaps);
                    out.news.extend(offers.map(|offer| News::Offer(self.id(), offer)));
                }
                Finding::Watched(pulse) => {
                    let offers = self.sample_pulse(pulse, false, context.leaps);
                    out.news.extend(offers.map(|offer| News::Watched(self.id(), offer)));
                }
                Finding::Serial(sample) => {
                    self.messages_unpaired = self.messages_unpaired.saturating_add(1);
                    if !self.is_pps_only() && !self.awaits_pps(sample.at) {
                        out.news.push(News::Offer(self.id(), self.offer(sample)));
                    }
                }
            }
        }
        if !self.is_pps_only() {
            self.to_share.extend(self.timing.resolved_second().map(Shared::Second));
        }
    }

    pub(super) fn retract(&mut self, out: &mut Output) {
        self.last_paired = None;
        self.messages_unpaired = 0;
        self.forget_card_time();
        out.news.push(News::Retracted(self.id()));
        if !self.is_pps_only() {
            self.to_share.push(Shared::Overturned);
        }
    }

    /// Whether pulses come that may yet be numbered, so that the messages alone should not give the time.
    pub(super) fn awaits_pps(&self, now: Raw) -> bool {
        let may_be_numbered = self.timing.certain.unpaired() == Unpaired::SecondInDoubt
            || self.messages_unpaired < MESSAGES_AWAITING_PPS;
        self.are_pulses_arriving(now) && may_be_numbered
    }

    pub(super) fn offer(&self, sample: Sample) -> Offer {
        let reference_id = if self.is_pps_only() { *b"PPS\0" } else { *b"GPS\0" };
        Offer {
            sample,
            widening: Span::ZERO,
            origin: Origin { stratum: 1, reference_id, root_delay: Span::ZERO },
            profile: Profile::PRIMARY,
            is_tentative: false,
            may_echo_leaps: false,
            is_card_stamped: false,
            interval: self.timing.certain.sample_interval(),
        }
    }
}
