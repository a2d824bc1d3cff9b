//! One receiver, from its bytes and PPS edges to samples.
//!
//! Its parts are in the order of the data: `Link` finds the port, `SerialInput` decodes it, `Solver` and
//! `TimeOfDayResolver` say which second is meant, and `Timing` says when that second began.

mod authenticate;
mod borrowed_second;
mod describe;
mod free_pulse;
mod offers;
mod pulses;
mod reports;

use std::collections::VecDeque;
use std::path::PathBuf;

use skytick_gnss::Survey;
use skytick_gnss::osnma::Trust;
use skytick_protocol::{Setup, Starter};
use skytick_time::{Raw, Span, Tai};

use super::authentication::Authenticator;
use super::description::status::Telemetry;
use super::devices::{DeviceAction, Inventory, Output};
use super::discovery::link::Link;
use super::pulse::card::CardInput;
use super::pulse::pps::PpsInput;
use super::serial_input::SerialInput;
use super::settings::{Authenticate, PortChoice, Prior, PulseChoice, Remembered, Settings};
use super::solver::Solver;
use super::timing::time_message::TimeMessage;
use super::timing::time_of_day::TimeOfDayResolver;
use super::timing::{OtherSources, Timing};
use crate::{Context, SourceId};

pub struct Receiver {
    index: usize,
    settings: Settings,
    link: Link,
    serial: SerialInput,
    starter: Starter,
    solver: Solver,
    authenticator: Authenticator,
    resolver: TimeOfDayResolver,
    pps: PpsInput,
    card: Option<CardInput>,
    /// Messages whose pulse the card may not have reported yet.
    held_messages: VecDeque<TimeMessage>,
    timing: Timing,
    telemetry: Telemetry,
    /// Whether the DCD line has been tried since the port was opened.
    has_tried_dcd: bool,
    /// When a pulse last gave a sample, and the messages since then.
    last_paired: Option<Raw>,
    messages_unpaired: u32,
    /// The latest pulse that was sampled, be it only to be watched. None is sampled twice.
    last_sampled: Option<Raw>,
    /// While its pulse runs free: the latest edge that was passed on.
    free_pulse_passed: Option<Raw>,
    is_withdrawn: bool,
    /// Whether the clock follows this receiver's messages, without its PPS.
    leads_by_messages: bool,
    /// For the receivers that have only a PPS.
    to_share: Vec<Shared>,
    /// For a PPS without messages: until when another source's word on the second outranks the clock's.
    clock_outranked_until: Raw,
    /// For a PPS without messages: the clock's word on the latest pulse, until it is due.
    second_from_clock: Option<TimeMessage>,
}

/// What a receiver with messages tells one that has only a PPS.
#[derive(Clone, Copy, Debug)]
pub enum Shared {
    Second(TimeMessage),
    /// The seconds that it gave before were wrong.
    Overturned,
}

impl Receiver {
    pub fn new(
        index: usize,
        settings: Settings,
        remembered: Remembered,
        trust: &Trust,
        prior: Prior,
        now: Raw,
    ) -> Self {
        Self {
            index,
            link: Link::new(index, settings.port.clone(), settings.baud, now),
            serial: SerialInput::default(),
            starter: Starter::default(),
            solver: Solver::new(settings.position, remembered.survey),
            authenticator: Authenticator::new(
                settings.authenticate,
                trust.clone(),
                remembered.has_osnma_worked,
            ),
            resolver: TimeOfDayResolver::new(prior, &settings),
            pps: PpsInput::default(),
            card: settings.card.clone().map(|pin| CardInput::new(pin, settings.card_delay, now)),
            held_messages: VecDeque::new(),
            timing: Timing::default(),
            telemetry: Telemetry::default(),
            has_tried_dcd: false,
            last_paired: None,
            messages_unpaired: 0,
            last_sampled: None,
            free_pulse_passed: None,
            is_withdrawn: false,
            leads_by_messages: false,
            to_share: Vec::new(),
            clock_outranked_until: now,
            second_from_clock: None,
            settings,
        }
    }

    pub fn id(&self) -> SourceId {
        SourceId::Receiver(self.index)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    pub fn link_mut(&mut self) -> &mut Link {
        &mut self.link
    }

    pub fn is_pps_only(&self) -> bool {
        self.settings.port == PortChoice::None
    }

    pub fn lacks_pps(&self, now: Raw) -> bool {
        self.settings.pulse != PulseChoice::None && !self.pps.is_arriving(now)
    }

    pub fn gives_only_gps_time(&self) -> bool {
        self.resolver.gives_only_gps_time()
    }

    /// The time by its latest valid message, believed or not.
    pub fn latest_time(&self) -> Option<Tai> {
        self.resolver.latest_time()
    }

    /// The survey that is worth saving. A configured position is not.
    pub fn survey(&self) -> Option<Survey> {
        if self.settings.position.is_some() { None } else { self.solver.navigator().survey() }
    }

    /// The owner vouches for what it says now.
    pub fn resurvey(&mut self, now: Raw) {
        if self.authenticator.alarm(now).is_some() {
            self.forget_messages();
        }
        self.authenticator.vouch(now);
        self.solver.resurvey();
        self.timing.vouch();
        self.card.iter_mut().for_each(CardInput::vouch);
    }

    pub fn set_leads_by_messages(&mut self, leads: bool) {
        self.leads_by_messages = leads;
    }

    /// What was learned of the port is void, as this may be another receiver.
    pub fn opened(&mut self, now: Raw, device: Option<PathBuf>, baud: Option<u32>) {
        self.link.opened(now, device, baud);
        self.solver.receiver_restarted();
        let may_raise_baud = self.settings.baud.is_none() && baud.is_some();
        let setup = if may_raise_baud { Setup::with_free_baud_rate() } else { Setup::default() };
        let setup =
            if self.settings.authenticate == Authenticate::Off { setup } else { setup.with_galileo() };
        self.serial.opened(self.settings.configure.then_some(setup));
        self.timing.certain.forget_serial_delay();
        self.pps.set_offset(Span::ZERO);
        self.has_tried_dcd = false;
    }

    /// Forgets every message, as the second that it named may rest on a leap-second count that has proved wrong.
    pub fn start_over(&mut self) {
        self.authenticator.start_over();
        self.forget_messages();
    }

    fn forget_messages(&mut self) {
        self.timing = Timing::default();
        self.held_messages.clear();
        self.second_from_clock = None;
        self.forget_card_time();
    }

    /// The raw clock stood still during a suspend, so nothing that was timed before it can be compared with the present.
    pub fn resume(&mut self) {
        self.last_paired = None;
        self.pps.forget_edges();
        self.card.iter_mut().for_each(CardInput::forget_clock);
        self.resolver.resume();
        self.authenticator.resume();
        self.start_over();
    }

    /// True once for each opening of a port whose DCD line should be tried.
    pub fn wants_dcd(&mut self, inventory: &Inventory) -> bool {
        if self.has_tried_dcd || !self.link.is_heard() {
            return false;
        }
        self.has_tried_dcd = match (&self.settings.pulse, &self.link.device) {
            (PulseChoice::Dcd, Some(_)) => true,
            (PulseChoice::Auto, Some(device)) => inventory.has_dcd(device),
            _ => false,
        };
        self.has_tried_dcd
    }

    pub fn next_wake(&self) -> Option<Raw> {
        let second_from_clock = self.second_from_clock.map(|message| message.arrived);
        [self.link.next_wake(), self.serial.next_wake(), second_from_clock, self.held_until()]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn wake(&mut self, now: Raw, context: Context<'_>, out: &mut Output) {
        let reports = self.serial.end_burst(now);
        self.take_reports(now, reports, context, out);
        if let Some(message) = self.second_from_clock.take_if(|message| message.arrived <= now) {
            self.borrow_second(message, context, out);
        }
        while let Some(message) = self.release_message(now) {
            self.pair_message(message, context, out);
        }
        if let Some(card) = &mut self.card
            && card.wants_opening(now)
        {
            out.actions.push(DeviceAction::OpenCard { receiver: self.index, pin: card.pin.clone() });
        }
        self.pass_on_free_pulse(now, out);
        self.offer_galileo(now, context);
        let bytes = self.commands(now);
        if !bytes.is_empty() {
            out.actions.push(DeviceAction::Write { receiver: self.index, bytes });
        }
    }

    fn commands(&mut self, now: Raw) -> Vec<u8> {
        if self.link.is_heard() {
            self.serial.commands(now, self.link.capacity())
        } else if self.link.is_open() && self.settings.configure {
            self.starter.poll(now, self.settings.kind)
        } else {
            Vec::new()
        }
    }

    pub fn receive(&mut self, at: Raw, bytes: &[u8], context: Context<'_>, out: &mut Output) {
        if !self.link.is_open() {
            return;
        }
        let frames_before = self.serial.counters().frames();
        let reports = self.serial.read(at, bytes, self.link.capacity());
        self.link.received(at, self.serial.counters().frames() > frames_before);
        self.take_reports(at, reports, context, out);
    }

    /// Takes whether every other source disagrees with the time that its messages give without a pulse.
    pub fn review_serial_delay(&mut self, now: Raw, is_contradicted: bool) {
        self.timing.certain.review_serial_delay(now, is_contradicted);
    }

    /// Takes the other sources' estimates for `now`.
    pub fn hear(&mut self, now: Raw, others: OtherSources<'_>) {
        self.timing.hear(now, others);
    }
}
