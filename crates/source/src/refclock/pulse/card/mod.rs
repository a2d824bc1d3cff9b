//! A receiver's pulse as a network card stamps it, on the card's own clock (its PHC).
//!
//! Each stamp is used twice. Converted to the raw oscillator, it is numbered and offered like any pulse, with the
//! reading of the card added to its error. As it is, it feeds [`CardTime`], from which PTP runs.

mod leading_edges;
mod status;
mod time;

use std::collections::VecDeque;

use self::leading_edges::LeadingEdges;
pub use self::status::{CardStatus, CardTrouble};
use skytick_clock::{CardClock, PhcMapping, PhcReading, PhcTracker, Sample, SampleKind, counter};
use skytick_time::{Raw, Span};

use self::time::CardTime;
use crate::refclock::devices::CardPin;
use crate::refclock::timing::{EDGES_KEPT, Edges, JITTER, NumberedPulse};

/// The fixed delay that nothing here can see: the receiver's own, and about 80 m of antenna cable.
pub const CARD_PPS_ERROR: Span = Span::from_nanos(500);
/// The card's clock is read after each stamp, and without one after this long. A reading destroys a stamp that a
/// compute module has not reported yet. This is long enough for the next pulse's to come first.
pub const CARD_SILENCE: Span = Span::from_millis(1400);
/// A card reports a pulse within this long. A compute module's driver looks four times a second.
pub const LATEST_REPORT: Span = Span::from_millis(400);
/// Reading the card takes up to this long, and leaves its own time where a compute module keeps the pulse's.
const READING_LENGTH: Span = Span::from_millis(40);
/// This many reports in a row with only old stamps show a card that repeats itself.
const STALE_REPORTS: u32 = 3;
const RETRY: Span = Span::from_secs(5);
/// The operator is told once the card has missed this many pulses that a PPS device has had.
const NOTABLE_MISSES: u32 = 10;

/// A leading edge on both clocks.
#[derive(Clone, Copy, Debug)]
struct Stamp {
    phc: Span,
    at: Raw,
    /// How far `at` can be off.
    error: Span,
}

/// One pulse, timed by each clock.
pub struct CardSamples {
    pub on_card: Sample,
    pub on_raw: Sample,
}

#[derive(Clone, Debug)]
enum Device {
    Closed { retry_at: Raw },
    Open,
}

/// All that is void once the card's clock has been set.
#[derive(Default)]
struct StampHistory {
    leading_edges: LeadingEdges,
    stamps: VecDeque<Stamp>,
    time: Option<CardTime>,
}

pub struct CardInput {
    pub pin: CardPin,
    /// How late the pulse reaches the card.
    delay: Span,
    device: Device,
    fault: Option<String>,
    tracker: PhcTracker,
    mapping: Option<PhcMapping>,
    last_reading: Option<PhcReading>,
    stale_reports: u32,
    history: StampHistory,
    pub edges: Edges,
    pub pulses_seen: u64,
    /// Numbered pulses in a row that it had no stamp for.
    misses: u32,
    pub is_preferred: bool,
}

impl CardInput {
    pub fn new(pin: CardPin, delay: Span, now: Raw) -> Self {
        Self {
            pin,
            delay,
            device: Device::Closed { retry_at: now },
            fault: None,
            tracker: PhcTracker::default(),
            mapping: None,
            last_reading: None,
            stale_reports: 0,
            history: StampHistory::default(),
            edges: Edges::default(),
            pulses_seen: 0,
            misses: 0,
            is_preferred: false,
        }
    }

    /// True once for each time that it should be opened.
    pub fn wants_opening(&mut self, now: Raw) -> bool {
        let is_due = matches!(self.device, Device::Closed { retry_at } if now >= retry_at);
        if is_due {
            self.device = Device::Open;
        }
        is_due
    }

    pub fn closed(&mut self, now: Raw, reason: String) {
        self.device = Device::Closed { retry_at: now + RETRY };
        self.fault = Some(reason);
        self.forget_clock();
    }

    /// For when the card's clock, or the raw one, may have jumped.
    pub fn forget_clock(&mut self) {
        self.tracker = PhcTracker::default();
        self.mapping = None;
        self.last_reading = None;
        self.history = StampHistory::default();
        self.edges = Edges::default();
    }

    /// For when the seconds that it was given may have been wrong.
    pub fn forget_time(&mut self) {
        self.history.time.iter_mut().for_each(CardTime::withdraw);
    }

    /// The owner says that the pulses are right as they come now.
    pub fn vouch(&mut self) {
        self.history.time.iter_mut().for_each(CardTime::vouch);
    }

    /// Takes the card's stamps, and a reading that was taken after them. Returns the latest new leading edge.
    pub fn add(&mut self, stamps: &[Span], reading: PhcReading) -> Option<Raw> {
        self.fault = None;
        let earlier_reading = self.last_reading.replace(reading);
        let was_steady = self.mapping.is_some();
        self.mapping = self.tracker.add(reading);
        if was_steady && self.mapping.is_none() {
            self.history = StampHistory::default();
            return None;
        }
        let last_read = earlier_reading?.phc;
        let mut not_before = last_read;
        let mut newest_edge = None;
        self.stale_reports = if stamps.is_empty() { 0 } else { self.stale_reports.saturating_add(1) };
        for &phc in stamps {
            if phc <= not_before || phc > reading.phc {
                continue;
            }
            // What follows at once is a ringing edge, or the end of a very short pulse.
            not_before = phc + JITTER;
            // Even a stamp that cannot be used may be a pulse's start. Without it, the end would pass for one.
            let is_leading = self.history.leading_edges.add(phc);
            if phc < last_read + READING_LENGTH {
                continue;
            }
            self.stale_reports = 0;
            if is_leading {
                newest_edge = self.add_leading_edge(phc, reading).or(newest_edge);
            }
        }
        newest_edge
    }

    fn add_leading_edge(&mut self, phc: Span, reading: PhcReading) -> Option<Raw> {
        self.pulses_seen += 1;
        let mapping = self.mapping?.through(reading);
        let at = mapping.to_raw(phc);
        if self.history.stamps.len() == EDGES_KEPT {
            self.history.stamps.pop_front();
        }
        self.history.stamps.push_back(Stamp { phc, at, error: mapping.error(at) });
        self.edges.add(at);
        Some(at)
    }

    pub fn is_arriving(&self, now: Raw) -> bool {
        self.edges.is_arriving(now)
    }

    /// Whether it has stamped a pulse in the second before `at`, or since, and one a second before that.
    pub fn is_up_to_date(&self, at: Raw) -> bool {
        let is_regular = |latest| self.edges.nearest(latest - Span::SECOND, JITTER).is_some();
        self.edges.latest().is_some_and(|latest| at - latest < Span::SECOND - JITTER && is_regular(latest))
    }

    /// Takes a pulse that has been numbered. Nothing if the card has missed it.
    pub fn sample(&mut self, pulse: NumberedPulse, sawtooth: Span) -> Option<CardSamples> {
        self.misses = self.misses.saturating_add(1);
        let at = self.edges.nearest(pulse.at, JITTER)?;
        let stamp = *self.history.stamps.iter().rfind(|stamp| stamp.at == at)?;
        self.misses = 0;
        let correction = sawtooth - self.delay;
        let on_card = Sample {
            at: counter(stamp.phc) + correction,
            time: pulse.second,
            kind: SampleKind::Pulse,
            error: CARD_PPS_ERROR,
        };
        let on_raw = Sample { at: at + correction, error: CARD_PPS_ERROR + stamp.error, ..on_card };
        Some(CardSamples { on_card, on_raw })
    }

    /// Gives the card's own time a sample. `interval` is the longest that the next may be in coming. A pulse that is
    /// only watched has none.
    pub fn follow(&mut self, on_card: Sample, interval: Option<Span>) {
        self.history.time.get_or_insert_with(|| CardTime::new(on_card)).add(on_card, interval);
    }

    /// Moves the card's own time on to `now`.
    pub fn update(&mut self, now: Raw) {
        if let (Some(time), Some(mapping)) = (&mut self.history.time, self.mapping) {
            time.update(counter(mapping.to_phc(now)));
        }
    }

    pub fn clock(&self) -> Option<CardClock> {
        let own_timescale = self.history.time.as_ref().and_then(CardTime::timescale);
        Some(CardClock { mapping: self.mapping?, own_timescale })
    }

    /// Why no stamps come. Nothing if they do.
    pub fn why_silent(&self, now: Raw) -> Option<CardTrouble> {
        let interface = self.pin.interface.clone();
        match &self.fault {
            Some(reason) => Some(CardTrouble::CannotOpen(reason.clone())),
            None if self.is_arriving(now) => None,
            None if self.stale_reports >= STALE_REPORTS => Some(CardTrouble::Stale(interface)),
            None if self.mapping.is_none() && self.last_reading.is_some() => {
                Some(CardTrouble::Unsteady(interface))
            }
            None => Some(CardTrouble::Silent(interface, self.pin.number)),
        }
    }

    /// Why it has missed the latest pulses, which a PPS device has had.
    pub fn why_missing(&self, now: Raw) -> Option<CardTrouble> {
        let unmatched = || CardTrouble::Unmatched(self.pin.interface.clone());
        (self.misses >= NOTABLE_MISSES).then(|| self.why_silent(now).unwrap_or_else(unmatched))
    }

    pub fn status(&self, now: Raw) -> CardStatus {
        let reading =
            self.clock().and_then(|clock| clock.own_reading(now)).filter(|reading| reading.is_bounded());
        let time = if self.is_arriving(now) { self.history.time.as_ref() } else { None };
        CardStatus {
            interface: self.pin.interface.clone(),
            pin: self.pin.number,
            fault: self.why_missing(now).or(self.why_silent(now)).map(|trouble| trouble.to_string()),
            pulses: self.pulses_seen,
            is_preferred: self.is_preferred,
            bracket_s: self.last_reading.map(|reading| reading.window.secs_f64()),
            jitter_s: time.map(|time| time.jitter().secs_f64()),
            error_bound_s: reading.map(|reading| reading.bound.secs_f64()),
        }
    }
}
