//! A network card that stamps a receiver's pulse on a clock of its own.

use skytick_clock::PhcReading;
use skytick_source::{CARD_SILENCE, DeviceEvent};
use skytick_time::{Raw, Span, Tai};

/// Both count at 125 MHz.
const TICK_NS: i64 = 8;
/// A compute module's driver sleeps for a quarter of a second between looks, and takes a moment for each.
const POLL_INTERVAL: Span = Span::from_millis(253);
/// From an Intel card's interrupt to the reading of its clock.
const WAKE_UP: Span = Span::from_micros(150);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CardKind {
    /// It stamps both edges, and interrupts for each.
    Intel,
    /// It holds one stamp until its driver looks. A reading of the clock takes that stamp's place.
    ComputeModule,
}

/// What makes the daemon's thread, or the driver, look at the card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cue {
    Driver,
    Silence,
}

pub struct Card {
    pub kind: CardKind,
    pub interface: String,
    /// How long a reading takes, and how far through it the clock is latched, from 0 to 1.
    pub bracket: Span,
    pub latch: f64,
    /// The standard deviation of the receiver's pulse.
    pub jitter: Span,
    pub is_present: bool,
    pub is_wired: bool,
    pub has_carrier: bool,
    /// The receiver that has it open.
    pub(super) listener: Option<usize>,
    /// Its clock: the reading at one true time, with its fraction of a nanosecond, and its fractional frequency error.
    anchor: (Tai, Span, f64),
    frequency: f64,
    /// The true times of the edges that have not been reported.
    edges: Vec<Tai>,
    /// What a compute module last latched.
    register: Span,
    next_poll: Tai,
    last_read: Tai,
    random: fastrand::Rng,
}

impl Card {
    /// Its clock shows zero at the true time `time`.
    pub fn new(kind: CardKind, index: usize, time: Tai) -> Self {
        Self {
            kind,
            interface: format!("eth{index}"),
            bracket: Span::from_micros(if kind == CardKind::Intel { 2 } else { 220 }),
            latch: 0.64,
            jitter: Span::from_nanos(6),
            is_present: true,
            is_wired: true,
            has_carrier: true,
            listener: None,
            anchor: (time, Span::ZERO, 0.0),
            frequency: 23e-6,
            edges: Vec::new(),
            register: Span::ZERO,
            next_poll: time,
            last_read: time,
            random: fastrand::Rng::with_seed(0xCA4D + index as u64),
        }
    }

    /// Its reading at a true time, and the fraction of a nanosecond that is left over.
    fn exact_reading(&self, time: Tai) -> (Span, f64) {
        let (since, reading, fraction) = self.anchor;
        let gained = fraction + (time - since).nanos_f64() * self.frequency;
        let whole = Span::from_nanos_f64(gained);
        (reading + (time - since) + whole, gained - whole.nanos_f64())
    }

    pub fn shows(&self, time: Tai) -> Span {
        let nanos = self.exact_reading(time).0.nanos();
        Span::from_nanos(nanos - nanos.rem_euclid(TICK_NS))
    }

    pub fn set_frequency(&mut self, time: Tai, frequency: f64) {
        let (reading, fraction) = self.exact_reading(time);
        self.anchor = (time, reading, fraction);
        self.frequency = frequency;
    }

    pub fn mend(&mut self) {
        self.is_present = true;
        self.is_wired = true;
        self.has_carrier = true;
    }

    /// As a driver does when it resets the card, or another program.
    pub fn step(&mut self, by: Span) {
        self.anchor.1 += by;
    }

    /// Takes a pulse that starts at the true time `start`.
    pub(super) fn note_pulse(&mut self, start: Tai, width: Span) {
        let start = start + self.jitter.scaled(super::normal(&mut self.random));
        if self.is_wired {
            self.note_edge(start);
        }
        if self.is_wired && self.kind == CardKind::Intel {
            self.note_edge(start + width);
        }
    }

    pub fn note_edge(&mut self, time: Tai) {
        if self.listener.is_some() {
            self.edges.insert(self.edges.partition_point(|&edge| edge < time), time);
        }
    }

    /// When it is looked at, in the second that starts at `second`.
    pub(super) fn cues(&mut self, second: Tai) -> Vec<(Tai, Cue)> {
        let end = second + Span::SECOND;
        let mut cues = vec![(self.last_read + CARD_SILENCE, Cue::Silence)];
        match self.kind {
            CardKind::Intel => cues.extend(self.edges.iter().map(|&edge| (edge + WAKE_UP, Cue::Driver))),
            CardKind::ComputeModule => {
                self.next_poll = self.next_poll.max(second);
                while self.next_poll < end {
                    cues.push((self.next_poll, Cue::Driver));
                    self.next_poll += POLL_INTERVAL;
                }
            }
        }
        cues.into_iter().filter(|&(time, _)| time < end).map(|(time, cue)| (time.max(second), cue)).collect()
    }

    /// `at` is the computer's raw clock at the true time `time`.
    pub(super) fn look(&mut self, cue: Cue, time: Tai, at: Raw) -> Option<DeviceEvent> {
        let receiver = self.listener?;
        if !self.is_present {
            self.listener = None;
            return Some(DeviceEvent::CardClosed { receiver, reason: format!("{} is gone", self.interface) });
        }
        let stamps = match cue {
            Cue::Driver => Some(self.take_stamps(time)).filter(|stamps| !stamps.is_empty())?,
            Cue::Silence if time - self.last_read < CARD_SILENCE => return None,
            Cue::Silence => Vec::new(),
        };
        let latched = time - self.bracket.scaled(1.0 - self.latch);
        let noise = self.bracket.scaled(0.1 * self.random.f64());
        let reading = PhcReading {
            phc: self.shows(latched),
            at: at - (self.bracket + noise) / 2,
            window: self.bracket + noise,
        };
        if self.kind == CardKind::ComputeModule {
            self.edges.retain(|&edge| edge > time);
            self.register = reading.phc;
        }
        self.last_read = time;
        Some(DeviceEvent::CardStamps { receiver, stamps, reading })
    }

    fn take_stamps(&mut self, time: Tai) -> Vec<Span> {
        let count = self.edges.partition_point(|&edge| edge + self.bracket < time);
        let edges: Vec<Tai> = self.edges.drain(..count).collect();
        match self.kind {
            CardKind::Intel => edges.into_iter().map(|edge| self.shows(edge)).collect(),
            CardKind::ComputeModule if !self.has_carrier => vec![self.register],
            CardKind::ComputeModule => edges.last().map(|&edge| self.shows(edge)).into_iter().collect(),
        }
    }

    /// As the kernel does when the daemon ends, and as a suspend does.
    pub(super) fn forget_edges(&mut self) {
        self.edges.clear();
    }
}
