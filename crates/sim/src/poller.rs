//! A thread that polls a GPIO, on a machine that does not always let it run.

use skytick_source::Watch;
use skytick_time::{Span, Tai};

/// What the register that is polled really shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shows {
    ThePulse,
    /// Another pin, whose edge comes this long after the pulse's.
    #[cfg(test)]
    AnotherEdge(Span),
    Nothing,
    Noise,
}

pub struct Poller {
    pub shows: Shows,
    /// How long one reading of the register takes.
    pub reading: Span,
    /// The chance that it is preempted across the edge, and that it wakes only after the edge.
    pub preempted: f64,
    pub overslept: f64,
    /// How much sooner the kernel stamps a pulse that is being polled.
    pub wakes_by: Span,
    /// The total time for which it has kept a core busy.
    pub busy: Span,
    /// From when until when it has been asked to watch.
    pub(super) window: Option<(Tai, Tai)>,
    /// What it saw, and when that ended, until the engine is told.
    pub(super) seen: Option<(Tai, Watch)>,
    random: fastrand::Rng,
}

impl Poller {
    /// As on a Pi 5, whose brackets are about 1.5 us wide.
    pub fn new(seed: u64) -> Self {
        Self {
            shows: Shows::ThePulse,
            reading: Span::from_nanos(750),
            preempted: 0.0,
            overslept: 0.0,
            wakes_by: Span::ZERO,
            busy: Span::ZERO,
            window: None,
            seen: None,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Carries out the request for the pulse whose edge is at `edge`, if there is one. Returns how much that
    /// hastens the kernel's timestamp.
    pub(super) fn watch(&mut self, edge: Tai) -> Span {
        let Some((from, until)) = self.window.take() else { return Span::ZERO };
        if self.random.f64() < self.overslept {
            self.seen = Some((until, Watch { length: Span::ZERO, bracket: None }));
            return Span::ZERO;
        }
        let change = match self.shows {
            Shows::ThePulse => Some(edge),
            #[cfg(test)]
            Shows::AnotherEdge(later) => Some(edge + later),
            Shows::Nothing => None,
            Shows::Noise => Some(from + (until - from).scaled(self.random.f64())),
        };
        let mut end = until;
        let mut bracket = None;
        if let Some(change) = change.filter(|change| (from..until).contains(change)) {
            let is_preempted = self.random.f64() < self.preempted;
            let gap = if is_preempted { Span::from_micros(self.random.i64(2..2000)) } else { self.reading };
            // The pin is sampled a third of the way through each reading.
            end = change + gap.scaled(self.random.f64()) + self.reading * 2 / 3;
            bracket = Some(gap + self.reading);
        }
        self.busy += end.min(until) - from;
        self.seen = Some((end, Watch { length: end - from, bracket }));
        self.wakes_by
    }
}
