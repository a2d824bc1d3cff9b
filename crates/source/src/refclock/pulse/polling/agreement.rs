//! Checks the polled edges against the kernel's timestamps. An interrupt follows its edge, and follows it soon.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

use crate::refclock::pulse::pin::{Bracket, Watch};

/// The longest that an interrupt is usually delayed. A Pi 5 takes up to 20 us under load, and 55 us now and then.
pub const MAX_DELAY: Span = Span::from_micros(200);
/// The kernel's timestamp is converted to the raw clock to within this.
const CONVERSION_ERROR: Span = Span::from_micros(1);
/// This many agreements in a row earn trust. A pin that changes at random in the 2.5 ms that it is watched would
/// agree four times in a row less than once in 20,000 tries.
const AGREEMENTS_TO_TRUST: usize = 4;
/// A register that has disagreed is tried every few minutes, for years. It agrees this often in a row by chance less
/// than once in 10^13 tries.
const AGREEMENTS_AFTER_DISAGREEMENT: usize = 12;
/// Polling is given up when half of this many latest pulses disagree.
const PULSES_KEPT: usize = 16;

/// How a watch contradicts the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disagreement {
    NoChange,
    ChangedAfterTimestamp,
    ChangedTooEarly,
}

/// What a watch shows about one pulse.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WatchResult {
    Edge(Bracket),
    Disagrees(Disagreement),
    /// The poller woke too late to see the edge.
    Missed,
}

impl WatchResult {
    /// Of a watch that ended at `end`, and the pulse that the kernel stamped at `stamp`.
    pub fn of(watch: Watch, end: Raw, stamp: Raw) -> Self {
        let Some(width) = watch.bracket else {
            let covers_edge = end - watch.length < stamp - MAX_DELAY && end > stamp;
            return if covers_edge { Self::Disagrees(Disagreement::NoChange) } else { Self::Missed };
        };
        let bracket = Bracket { end, width };
        if bracket.start() > stamp + CONVERSION_ERROR {
            Self::Disagrees(Disagreement::ChangedAfterTimestamp)
        } else if bracket.end < stamp - MAX_DELAY {
            Self::Disagrees(Disagreement::ChangedTooEarly)
        } else {
            Self::Edge(bracket)
        }
    }
}

/// The record of the latest pulses.
#[derive(Clone, Debug, Default)]
pub struct Agreement {
    latest: VecDeque<Option<Disagreement>>,
    has_disagreed: bool,
    is_trusted: bool,
}

impl Agreement {
    /// A new record for the same register.
    pub fn for_next_try(&self) -> Self {
        Self { has_disagreed: self.has_disagreed, ..Self::default() }
    }

    pub fn note_agreement(&mut self) {
        self.note(None);
        let in_a_row = self.latest.iter().rev().take_while(|it| it.is_none()).count();
        let needed = if self.has_disagreed { AGREEMENTS_AFTER_DISAGREEMENT } else { AGREEMENTS_TO_TRUST };
        self.is_trusted |= in_a_row >= needed;
    }

    /// Returns whether polling should be given up.
    pub fn note_disagreement(&mut self, disagreement: Disagreement) -> bool {
        self.has_disagreed = true;
        self.note(Some(disagreement));
        2 * self.latest.iter().flatten().count() >= PULSES_KEPT
    }

    pub fn is_trusted(&self) -> bool {
        self.is_trusted
    }

    fn note(&mut self, disagreement: Option<Disagreement>) {
        if self.latest.len() == PULSES_KEPT {
            self.latest.pop_front();
        }
        self.latest.push_back(disagreement);
    }
}
