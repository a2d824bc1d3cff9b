//! A computer that runs the engine, its surroundings, and an audit of what it serves.

use skytick_clock::CardClock;
use skytick_config::Config;
use skytick_engine::{Action, Engine, Event, Saved, SavedOsnma, Start, Status};
use skytick_source::group;
use skytick_source::group::lock_interface::{Answer, Call, Ticket};
use skytick_time::{Span, Tai, Timescale};

use super::audit::Audit;
use super::host::Host;
use super::receiver::test_trust;
use super::{Station, Surroundings};

pub struct World {
    pub host: Host,
    pub outside: Surroundings,
    pub temperature_c: Option<f64>,
    pub(super) config: Config,
    pub(super) engine: Engine,
    /// What the NTP threads would be reading.
    pub(super) published: Timescale,
    /// What the PTP port would be reading, for each station's card.
    pub(super) card_clocks: Vec<Option<CardClock>>,
    /// The state file, and whether the published timescale is still there for the next daemon to find.
    pub(super) saved: Saved,
    keeps_timescale: bool,
    pub(super) saved_osnma: SavedOsnma,
    actions: Vec<Action>,
    /// What it has for the other members of its group.
    pub(super) outbox: Vec<group::Action>,
    /// What it has told `skytick maintain` and `skytick group`.
    pub(super) answers: Vec<(Ticket, Answer)>,
    pub(super) audit: Audit,
}

impl World {
    /// The daemon starts at the true time `time`, with the system clock `ahead` of it.
    pub fn new(mut outside: Surroundings, config: &Config, start: Start, time: Tai, ahead: Span) -> Self {
        let host = Host::new(time, outside.leaps.to_unix(time) + ahead);
        let saved = start.saved.clone();
        let engine = Engine::new(config, Start { trust: test_trust(), ..start }, host.clocks);
        outside.start(time);
        Self {
            host,
            outside,
            temperature_c: None,
            config: config.clone(),
            published: *engine.timescale(),
            card_clocks: Vec::new(),
            engine,
            saved,
            keeps_timescale: true,
            saved_osnma: SavedOsnma::default(),
            actions: Vec::new(),
            outbox: Vec::new(),
            answers: Vec::new(),
            audit: Audit::new(),
        }
    }

    pub fn status(&self) -> Status {
        self.engine.status(self.host.clocks)
    }

    /// Lets a second pass, up to but not including what happens at its end.
    pub fn run_second(&mut self) {
        let end = self.host.time() + Span::SECOND;
        self.read_thermometer();
        while self.next_time() < end {
            self.advance();
        }
        self.pause_at(end);
    }

    pub(super) fn read_thermometer(&mut self) {
        if let Some(celsius) = self.temperature_c {
            self.tell(Event::Temperature { celsius });
        }
    }

    /// Moves on to an instant before which nothing is due.
    pub(super) fn pause_at(&mut self, time: Tai) {
        self.host.advance(time);
        self.audit_timescale();
        self.audit_reply();
        self.audit_ptp();
        self.audit_system_clock();
    }

    pub(super) fn next_time(&self) -> Tai {
        let wake = self.host.time_of(self.engine.next_wake());
        self.outside.next_time().map_or(wake, |time| time.min(wake))
    }

    /// Lets the next thing happen.
    pub(super) fn advance(&mut self) {
        let next = self.next_time();
        self.host.advance(next);
        let is_outside = Some(next) == self.outside.next_time();
        let event = if is_outside {
            self.outside.advance(self.host.clocks.raw, self.host.frequency)
        } else {
            Some(Event::Wake)
        };
        if let Some(event) = event {
            self.tell(event);
        }
    }

    pub(super) fn tell(&mut self, event: Event) {
        let mut actions = std::mem::take(&mut self.actions);
        self.engine.handle(self.host.clocks, event, &mut actions);
        for action in actions.drain(..) {
            self.audit.note(&action);
            #[cfg(test)]
            self.audit.record.note(&action, self.host.time());
            match action {
                Action::Device(action) => self.outside.work_device(self.host.time(), action),
                Action::Upstream(request) => {
                    self.outside.work_network(self.host.time(), self.host.clocks.raw, request)
                }
                Action::Group(action) => self.outbox.push(action),
                Action::Answer(ticket, answer) => self.answers.push((ticket, answer)),
                Action::Steer(adjustment) => self.host.adjust(adjustment),
                Action::Publish(timescale) => self.publish(timescale),
                Action::Save(saved) => self.saved = saved,
                Action::SaveOsnma(saved) => self.saved_osnma = *saved,
                Action::Note(_) => {}
            }
        }
        self.actions = actions;
    }

    pub(super) fn call(&mut self, call: Call) {
        self.tell(Event::Group(group::Event::Call(call)));
    }

    /// The audit looks just before and just after, which is when a bound is likeliest to fail.
    fn publish(&mut self, timescale: Timescale) {
        self.audit_timescale();
        self.audit_ptp();
        self.published = timescale;
        let card_clock = |station: &Station| {
            self.engine.card_clock(&station.card.as_ref()?.interface, self.host.clocks.raw)
        };
        self.card_clocks = self.outside.stations.iter().map(card_clock).collect();
        self.audit_timescale();
        self.audit_ptp();
    }

    /// Stops the daemon as SIGTERM would.
    pub(super) fn stop(&mut self) {
        let clocks = self.host.clocks;
        if let Some(saved) = self.engine.osnma_to_save() {
            self.saved_osnma = saved;
        }
        let placeholder = Engine::new(&self.config, Start::fresh(&self.config, [0; 32]), clocks);
        let (saved, rate) = std::mem::replace(&mut self.engine, placeholder).stop(clocks);
        self.host.rate = rate.unwrap_or(self.host.rate);
        if let Some(saved) = saved {
            self.saved = saved;
        }
    }

    /// The power comes back at the true time `time`, with the system clock `ahead` of it.
    pub(super) fn reboot(&mut self, time: Tai, ahead: Span) {
        let frequency = self.host.frequency;
        self.host = Host::new(time, self.outside.leaps.to_unix(time) + ahead);
        self.host.frequency = frequency;
        self.keeps_timescale = false;
    }

    /// Starts a new daemon at the true time `time`, with what the last one left behind.
    pub(super) fn start_again(&mut self, start: Start, time: Tai) {
        self.host.advance(time);
        self.outside.close_devices();
        self.outside.start(time);
        let saved = Saved::parse(&self.saved.to_bytes()).unwrap_or_default();
        let earlier_clock = self.keeps_timescale.then_some(self.published);
        let saved_osnma = SavedOsnma::parse(&self.saved_osnma.to_bytes()).unwrap_or_default();
        let start = Start { saved, saved_osnma, trust: test_trust(), earlier_clock, ..start };
        self.engine = Engine::new(&self.config, start, self.host.clocks);
        self.keeps_timescale = true;
        self.card_clocks.clear();
        self.published = *self.engine.timescale();
        self.audit_timescale();
    }

    /// Wakes the machine at the true time `time`, from a suspend that its RTC has measured `rtc_error` too long.
    pub(super) fn resume(&mut self, time: Tai, rtc_error: Span) {
        self.host.suspend(time - self.host.time(), rtc_error);
        self.outside.start(time);
        // The kernel wakes the engine at once. Until it has, nothing can know that the published time is stale.
        self.published = Timescale::acquiring(self.host.clocks.raw, time, self.published.leap);
        self.tell(Event::Wake);
    }
}
