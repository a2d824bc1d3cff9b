//! A receiver's PPS input: which edge marks the second, and the corrections to its timestamp.

use std::collections::VecDeque;

use skytick_clock::{Sample, SampleKind};
use skytick_protocol::NextPulse;
use skytick_time::{GpsTime, LeapTable, Raw, Span};

use super::pin::PinRegister;
use super::polling::{EdgeTime, Polling};
use crate::refclock::devices::Edge;
use crate::refclock::settings::Settings;
use crate::refclock::timing::{Edges, NumberedPulse, SHORT_PHASE, SILENT_AFTER};

/// The fixed delay that no loop can see. A Pi 5 stamps a GPIO pulse 12 us late when idle, and up to 20 us under load.
pub const UNCALIBRATED_PPS_ERROR: Span = Span::from_micros(25);
/// A USB adapter reports its DCD line when it is polled, each millisecond.
pub const USB_PPS_ERROR: Span = Span::from_millis(2);
const CALIBRATED_ERROR: Span = Span::from_micros(1);
/// Cycles that must show the other phase to be the short one before the choice of edge changes.
const POLARITY_VOTES: i8 = 4;
/// The operator is told once the device has been silent for this long, even if a network card has the pulse.
const NOTABLE_SILENCE: Span = Span::from_secs(10);
/// The sawtooth is a period of the receiver's clock, tens of nanoseconds. More is a corrupt message.
const LARGEST_SAWTOOTH: Span = Span::from_micros(1);
/// Sawtooth corrections kept for pulses whose time message has not come yet.
const SAWTEETH_KEPT: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct PpsInput {
    /// One for each `Edge`.
    edges: [Edges; 2],
    /// Positive while the clear edge is seen to start the short phase, and negative for the assert edge.
    polarity_votes: i8,
    sawteeth: VecDeque<NextPulse>,
    /// When the receiver last said that its pulse is not locked.
    not_locked: Option<Raw>,
    /// How long after the second the receiver is set to give its pulse.
    offset: Span,
    is_over_usb: bool,
    pulses_seen: u64,
    pub polling: Polling,
}

impl PpsInput {
    pub fn add_edge(&mut self, at: Raw, edge: Edge, settings: &Settings) {
        let phase_start = self.edges[edge.opposite() as usize].latest();
        if phase_start.is_some_and(|start| (Span::ZERO..SHORT_PHASE).contains(&(at - start))) {
            let vote = if edge == Edge::Assert { 1 } else { -1 };
            self.polarity_votes = (self.polarity_votes + vote).clamp(-POLARITY_VOTES, POLARITY_VOTES);
        }
        self.edges[edge as usize].add(at);
        self.pulses_seen += u64::from(edge == self.edge(settings));
    }

    pub fn change_device(&mut self, is_over_usb: bool, register: Option<PinRegister>) {
        *self = Self {
            is_over_usb,
            polling: Polling::new(register),
            pulses_seen: self.pulses_seen,
            offset: self.offset,
            ..Self::default()
        };
    }

    /// After a suspend, earlier edges are no longer whole seconds from those to come.
    pub fn forget_edges(&mut self) {
        self.edges = Default::default();
        self.polling.restart();
    }

    pub fn add_sawtooth(&mut self, next: NextPulse) {
        if next.correction.abs() < LARGEST_SAWTOOTH {
            self.sawteeth.push_front(next);
            self.sawteeth.truncate(SAWTEETH_KEPT);
        }
    }

    pub fn set_offset(&mut self, offset: Span) {
        self.offset = offset;
    }

    /// The receiver has said, in a message that came `at` this time, that its next pulse is not locked.
    pub fn note_not_locked(&mut self, at: Raw) {
        self.not_locked = Some(at);
    }

    /// Whether a pulse at this time may be one that was not locked. Its message may have come late.
    pub fn is_unlocked(&self, at: Raw) -> bool {
        self.not_locked.is_some_and(|said| at - said < SILENT_AFTER)
    }

    pub fn pulses_seen(&self) -> u64 {
        self.pulses_seen
    }

    /// The edge that starts the short phase, where both are captured.
    fn leading_edge(&self) -> Option<Edge> {
        match self.polarity_votes {
            0 => None,
            1.. => Some(Edge::Clear),
            _ => Some(Edge::Assert),
        }
    }

    pub fn edge(&self, settings: &Settings) -> Edge {
        settings.edge.or(self.leading_edge()).unwrap_or(Edge::Assert)
    }

    /// The edge that marks the second, unless the configured one is shown not to.
    pub fn usable_edge(&self, settings: &Settings) -> Option<Edge> {
        self.better_edge(settings).is_none().then(|| self.edge(settings))
    }

    /// The edges that mark the second.
    pub fn edges(&self, settings: &Settings) -> &Edges {
        static NO_EDGES: Edges = Edges::new();
        self.usable_edge(settings).map_or(&NO_EDGES, |edge| &self.edges[edge as usize])
    }

    /// The edge that should be configured in place of the one that is. Whoever calibrated the delay knows better.
    pub fn better_edge(&self, settings: &Settings) -> Option<Edge> {
        if settings.pulse_delay.is_some() {
            return None;
        }
        self.leading_edge().filter(|&leading| leading != self.edge(settings))
    }

    pub fn is_arriving(&self, now: Raw) -> bool {
        self.edges.iter().any(|edges| edges.is_arriving(now))
    }

    /// Whether it has had pulses, and they have stopped. A device that never had one may just not be wired.
    pub fn has_fallen_silent(&self, now: Raw) -> bool {
        let latest = self.edges.iter().filter_map(Edges::latest).max();
        latest.is_some_and(|at| now - at > NOTABLE_SILENCE)
    }

    /// Nothing if the pulse is better left out.
    pub fn sample(&mut self, pulse: NumberedPulse, settings: &Settings, leaps: &LeapTable) -> Option<Sample> {
        let (edge, error) = match self.polling.time_edge(pulse, settings) {
            EdgeTime::Known { at, error } => (at, error),
            EdgeTime::Unchecked { at, error } => (at, error + self.allowance(settings)),
            EdgeTime::Unknown => {
                let error = self.allowance(settings) + self.polling.unlearned_scatter(pulse.at);
                (pulse.at - settings.pulse_delay.unwrap_or_default(), error)
            }
            EdgeTime::Skip => return None,
        };
        Some(Sample {
            at: edge + self.correction(pulse, leaps),
            time: pulse.second,
            kind: SampleKind::Pulse,
            error,
        })
    }

    /// How far off the kernel's timestamps can be, once the configured delay is taken off them.
    fn allowance(&self, settings: &Settings) -> Span {
        settings.pulse_delay_error.unwrap_or(match settings.pulse_delay {
            _ if self.is_over_usb => USB_PPS_ERROR,
            Some(_) => CALIBRATED_ERROR,
            None => UNCALIBRATED_PPS_ERROR,
        })
    }

    /// What the receiver says must be added to this pulse's time.
    pub fn correction(&self, pulse: NumberedPulse, leaps: &LeapTable) -> Span {
        self.sawtooth(pulse, leaps) - self.offset
    }

    fn sawtooth(&self, pulse: NumberedPulse, leaps: &LeapTable) -> Span {
        let gps_minus_utc_s = leaps.state_at(pulse.second).tai_minus_utc_s - GpsTime::BEHIND_TAI_S;
        let describes_it = |next: &&NextPulse| {
            let behind_gps_s = if next.on_utc { gps_minus_utc_s } else { 0 };
            let time = GpsTime::from_tai(pulse.second - Span::from_secs(behind_gps_s.into()));
            (time.time_of_week() - next.time_of_week).round_secs() == 0
                && (pulse.at - next.arrived).abs() < SILENT_AFTER
        };
        self.sawteeth.iter().find(describes_it).map_or(Span::ZERO, |next| next.correction)
    }
}
