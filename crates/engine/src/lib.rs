//! The one state machine: events and the time go in, actions come out. The daemon and the simulator both drive it.

mod card;
mod changes;
mod drivers;
mod earliest_date;
mod interface;
mod journal;
mod leaps;
mod membership;
mod note;
mod oscillators;
mod osnma;
mod problem;
pub mod recording;
mod report;
mod saved;
mod saved_osnma;
mod saving;
mod source_report;
mod start;
mod status;

use self::drivers::Drivers;
use self::earliest_date::EarliestDate;
pub use self::interface::{Action, Dates, Event, Now, Start};
use self::journal::Journal;
pub use self::journal::JournalEntry;
use self::leaps::LeapKnowledge;
use self::note::Logged;
pub use self::note::{Note, NoteKind};
use self::osnma::OsnmaKnowledge;
use self::problem::Problems;
pub use self::problem::{Health, ProblemCode};
use self::saved::SaveSchedule;
pub use self::saved::{Saved, StateFileError, parse_versioned};
pub use self::saved_osnma::SavedOsnma;
pub use self::status::{
    AllanPoint, Histogram, OscillatorStatus, SiteStatus, SourceStatistics, SourceStatus, Status,
};
use skytick_clock::{
    Decision, Discipline, Estimate, Forecast, Foreign, Stability, Steering, Target, WIDEST_BOUND_TO_COUNT,
};
use skytick_source::{Context, News, Offer, Selector, SourceId, Track, upstream};
use skytick_time::{Raw, Span, State, Tai, Timescale};

/// The timescale is renewed at each sample, and without one after this long: just over the second between pulses.
const IDLE_UPDATE: Span = Span::from_millis(1020);
/// Less than this is noise in reading the clocks, not a suspend.
const SHORTEST_SUSPEND: Span = Span::from_millis(20);

/// Running figures that only the status needs.
#[derive(Default)]
struct Statistics {
    jitter: Histogram,
    stability: Stability,
    /// The innovation of the followed source's latest sample: how far it was from the prediction.
    offset: Option<(Track, Span)>,
    steps: u64,
    foreign_adjustments: u64,
    last_foreign: Option<(Raw, Foreign)>,
    last_step: Option<(Raw, Span)>,
}

pub struct Engine {
    /// When it began to acquire the time, at the start or since.
    acquiring_since: Raw,
    /// The time spent suspended since boot, as of the last call.
    suspended: Span,
    next_update: Raw,
    drivers: Drivers,
    selector: Selector,
    discipline: Discipline<Track>,
    /// As of the last update.
    forecast: Option<Forecast>,
    /// While acquiring: since when a source has been ready to be followed.
    ready_since: Option<Raw>,
    /// In a group: the clock that our own sources would give, while clients get no time or a member's.
    candidate: Option<Timescale>,
    /// The selected source with its name, which the group cannot look up while it runs.
    selected: Option<(SourceId, String)>,
    steering: Option<Steering>,
    leaps: LeapKnowledge,
    save_schedule: SaveSchedule,
    earliest_date: EarliestDate,
    osnma: OsnmaKnowledge,
    /// Over this bound, the health is degraded.
    warning_bound: Option<Span>,
    /// False for a recording, which may be of any age.
    has_present_dates: bool,
    /// Notes from the start. They go out with the first actions.
    startup_notes: Vec<Action>,
    logged: Logged,
    journal: Journal,
    statistics: Statistics,
}

impl Engine {
    pub fn timescale(&self) -> &Timescale {
        self.discipline.timescale()
    }

    /// When to send `Event::Wake`, if nothing else has happened by then.
    pub fn next_wake(&self) -> Raw {
        self.drivers.iter().filter_map(|driver| driver.next_wake()).fold(self.next_update, Raw::min)
    }

    /// Takes one event, runs the timers that are due, and adds to `actions` what is to be done.
    pub fn handle(&mut self, now: Now, event: Event, actions: &mut Vec<Action>) {
        let (earlier_actions, earlier_timescale) = (actions.len(), *self.timescale());
        actions.append(&mut self.startup_notes);
        if now.suspended - self.suspended > SHORTEST_SUSPEND {
            self.resume(now, actions);
        }
        let mut out = drivers::Output::default();
        let mut for_group = None;
        let context = Context { leaps: &self.leaps.table, timescale: self.discipline.timescale() };
        match event {
            Event::Wake => {}
            Event::Device(event) => self.drivers.handle_device(now.raw, event, context, &mut out),
            Event::Upstream(event) => self.drivers.handle_upstream(now.raw, event, context, &mut out),
            Event::Group(event) => for_group = Some(event),
            Event::Keys(keys) => self.drivers.iter_mut().for_each(|driver| driver.set_keys(&keys)),
            Event::Upstreams(settings) => {
                self.selector
                    .require_authentication(settings.iter().any(upstream::Settings::is_authenticated_voter));
                self.drivers.reconfigure_upstreams(now.raw, settings, context, &mut out);
            }
            Event::Resurvey => {
                self.drivers.resurvey(now.raw);
                self.selector.vouch(now.raw);
                self.discipline.question_seconds(now.raw);
                self.next_update = now.raw;
                self.overrule_earliest_date(now.raw);
            }
            Event::Temperature { celsius } => self.discipline.crystal.note_temperature(now.raw, celsius),
            Event::LeapList(list) => self.take_leap_list(now.raw, &list, actions),
        }
        // The group goes first, since its packets carry the time at which they are to leave.
        self.run_group(now.raw, for_group, actions);
        // Timers run after any event, so that a stream of events cannot starve them.
        let context = Context { leaps: &self.leaps.table, timescale: self.discipline.timescale() };
        self.drivers.wake(now.raw, context, &mut out);
        actions.append(&mut out.actions);
        for news in out.news {
            self.take_news(now.raw, news, actions);
        }
        if now.raw >= self.next_update {
            self.update(now, actions);
        }
        for action in &actions[earlier_actions..] {
            if let Action::Note(note) = action {
                // A correction is dated by the time that was given up, so that it stands with the records of that time.
                let is_correction = note.kind == NoteKind::Corrected;
                let timescale = if is_correction { &earlier_timescale } else { self.discipline.timescale() };
                self.journal.add(now.raw, note, timescale);
            }
        }
    }

    /// Adds to the journal what only the daemon knows.
    pub fn note(&mut self, now: Raw, note: &Note) {
        self.journal.add(now, note, self.discipline.timescale());
    }

    /// The latest notable events, oldest first.
    pub fn journal(&self) -> &std::collections::VecDeque<JournalEntry> {
        &self.journal.entries
    }

    /// The state to save, and if the clock is steered, the rate to leave it at.
    pub fn stop(mut self, now: Now) -> (Option<Saved>, Option<f64>) {
        let rate = self.discipline.crystal.long_run_rate().unwrap_or(self.timescale().rate);
        let saved = self.timescale().read(now.raw).state.is_synchronised().then(|| self.state_to_save(now));
        (saved, self.steering.map(|steering| steering.release(rate)))
    }

    fn take_news(&mut self, now: Raw, news: News, actions: &mut Vec<Action>) {
        match news {
            // It was made in this same call, with the leap count that has just proved wrong.
            News::Offer(..) if self.leaps.corrected == Some(now) => {}
            // So was this, for a clock that a key has just proved wrong.
            News::Offer(..) if self.osnma.disproved == Some(now) => {}
            News::Offer(source, offer) => self.take_offer(source, offer),
            News::Watched(source, offer) => {
                return self.selector.watch(source, offer, self.discipline.crystal.long_run_rate());
            }
            News::Withdrawn(source) => {
                self.selector.withdraw(source);
                self.forget_replaced_sources(now);
            }
            News::Retracted(source) => self.retract(now, source, actions),
            News::Oscillator(id, news) => return self.take_oscillator_news(id, news),
            News::Osnma(source, news) => return self.take_osnma_news(now, source, news, actions),
            News::Leap(source, news) => return self.take_leap_news(now, source, news, actions),
        }
        self.next_update = now;
    }

    /// Forgets a source's samples, and the clock's prediction if that rests on them alone.
    fn retract(&mut self, now: Raw, source: SourceId, actions: &mut Vec<Action>) {
        self.selector.withdraw(source);
        // A source takes back whole seconds, so another that shows the clock's second to be right saves it.
        let shows_second = |(_, other): (SourceId, Estimate)| {
            (other.time - self.timescale().tai_at(other.at)).abs() + other.bound < WIDEST_BOUND_TO_COUNT
        };
        let is_confirmed = self.selector.independent_estimates().any(shows_second);
        if !is_confirmed && self.discipline.basis().is_some_and(|basis| basis.source == source) {
            self.discipline.reacquire(now, self.timescale().tai_at(now));
            let name = self.name_of(source, now);
            let message =
                format!("{name} has taken back its whole seconds, so the time is being acquired again");
            actions.push(Action::note(NoteKind::Corrected, message));
        }
    }

    fn take_offer(&mut self, source: SourceId, offer: Offer) {
        let track = Track::of(source, &offer);
        if track.pulse {
            self.note_steered_pulse(source, offer.sample.at);
        }
        let is_preferred = offer.is_card_stamped == self.selector.prefers_card(source);
        let is_followed = self.selector.leader() == Some(track) && is_preferred;
        let innovation =
            self.selector.offer(source, offer, self.discipline.crystal.long_run_rate()).innovation();
        if is_followed {
            self.statistics.offset = Some((track, innovation));
            if track.pulse {
                self.statistics.jitter.add(innovation.abs().secs_f64());
                self.statistics.stability.add(offer.sample);
            }
        }
    }

    /// Forgets the time and every sample, for when they can no longer be compared with what is to come.
    fn start_over(&mut self, now: Raw, guess: Tai) {
        self.selector.withdraw_all();
        self.drivers.iter_mut().for_each(|driver| driver.start_over());
        self.discipline.reacquire(now, guess);
        self.acquiring_since = now;
        self.next_update = now;
        self.ready_since = None;
        self.candidate = None;
    }

    fn resume(&mut self, now: Now, actions: &mut Vec<Action>) {
        let asleep = now.suspended - self.suspended;
        self.suspended = now.suspended;
        self.start_over(now.raw, self.timescale().tai_at(now.raw) + asleep);
        self.drivers.iter_mut().for_each(|driver| driver.resume());
        self.selector.forget_pulses();
        self.osnma.resume();
        self.discipline.oscillators.resume(now.raw);
        if let Some(steering) = &mut self.steering {
            steering.forget_expectation();
        }
        actions.push(Action::note(
            NoteKind::Suspended,
            format!("the machine was suspended for {asleep}, so the time is being acquired again"),
        ));
    }

    /// Selects a source, moves the clock on, and tells everyone who depends on it.
    fn update(&mut self, now: Now, actions: &mut Vec<Action>) {
        self.next_update = now.raw + IDLE_UPDATE;
        self.update_clock(now.raw, actions);
        self.decide_leaps(now.raw, actions);
        self.discipline.apply_leaps(&self.leaps.table);
        self.forecast = self.discipline.forecast();
        // The system clock is stepped before any client is told that we are synchronised.
        self.steer(now, actions);
        actions.push(Action::Publish(*self.timescale()));
        for driver in self.drivers.iter_mut() {
            driver.on_selection(now.raw, &self.selector, self.discipline.timescale());
        }
        self.note_changes(now.raw, actions);
        self.yield_earliest_date(now.raw);
        if self.timescale().state == State::Locked && self.save_schedule.is_due(now.raw) {
            actions.push(Action::Save(self.state_to_save(now)));
        }
        self.save_osnma(now.raw, actions);
    }

    fn update_clock(&mut self, now: Raw, actions: &mut Vec<Action>) {
        let was_acquiring = self.timescale().state == State::Acquiring;
        let earlier_time = self.timescale().tai_at(now);
        if self.may_have_wrong_leap(earlier_time) {
            self.discipline.question_seconds(now);
        }
        let target = self.select(now);
        // A long holdover may end in a step that its bound had allowed for. A dispute's bound allows for either time.
        let allowed = self.discipline.dispute().map_or(self.timescale().read(now).bound, |_| Span::ZERO);
        let rests_on_falseticker =
            self.discipline.basis().is_some_and(|basis| self.selector.is_falseticker(basis.source));
        if self.discipline.update(now, target, rests_on_falseticker) == Some(Decision::StartAgain) {
            let correction = self.timescale().tai_at(now) - earlier_time;
            if !was_acquiring && correction.abs() > allowed {
                let message = format!("the time is given up, as its source is {correction:+} from it");
                actions.push(Action::note(NoteKind::Corrected, message));
            }
            self.review_last_leap(now, correction, actions);
        }
        if was_acquiring && self.timescale().state != State::Acquiring {
            self.candidate = None;
        }
    }

    /// What the clock is to follow, if anything yet.
    fn select(&mut self, now: Raw) -> Option<Target<Track>> {
        let prediction = self.discipline.prediction(now);
        self.candidate = self.timescale_from_own_sources(now);
        let mut target = self.selector.select(now, prediction, self.discipline.holds_utc(now));
        // In a long dispute the prediction's bound grows until no source contradicts it. Two that agree still decide.
        if let Some(target) = &mut target
            && self.discipline.dispute().is_some_and(|dispute| dispute.is_lasting(now))
        {
            target.is_corroborated |= self.selector.survivors().len() > 1;
        }
        if target.is_none() {
            self.ready_since = None;
        } else {
            self.ready_since.get_or_insert(now);
        }
        if self.awaits_sources(now) { None } else { target }
    }

    fn steer(&mut self, now: Now, actions: &mut Vec<Action>) {
        let Some(steering) = &mut self.steering else { return };
        let (adjustment, foreign) =
            steering.follow(now.raw, now.system, self.discipline.timescale(), self.discipline.sigma());
        actions.push(Action::Steer(adjustment));
        if adjustment.step != Span::ZERO {
            self.statistics.steps += 1;
            self.statistics.last_step = Some((now.raw, adjustment.step));
            actions.push(Action::note(
                NoteKind::Stepped,
                format!("stepped the system clock by {:+}", adjustment.step),
            ));
        }
        if let Some(foreign) = foreign {
            self.statistics.foreign_adjustments += 1;
            self.statistics.last_foreign = Some((now.raw, foreign));
            let note = Note { kind: NoteKind::Foreign, message: foreign.to_string() };
            if self.logged.is_foreign_adjustment_due(now.raw) {
                actions.push(Action::Note(note));
            } else {
                self.journal.add(now.raw, &note, self.discipline.timescale());
            }
        }
    }
}
