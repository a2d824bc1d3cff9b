//! Follows provisional messages apart from the others, so that an old leap-second count overturns nothing.
//!
//! Their seconds are right, or else ahead. A correction takes them back, and if that goes unheard, the messages look as
//! if they had turned late. So the trial ends with the first certain message that is not late by it. Until then, or for
//! `LONGEST_OPEN`, there is no time. After that the correction is the likelier reading, as it was being waited for.

use super::seconds::LONGEST_OPEN;
use super::{Evidence, Finding, Timing};
use crate::source::refclock::time_message::TimeMessage;
use crate::time::{Raw, Span};

#[derive(Clone, Debug, Default)]
pub struct Trial {
    pub timing: Timing,
    late_since: Option<Raw>,
    /// Whether the messages are certain by now, and only their lateness keeps it going.
    is_prolonged: bool,
}

impl Trial {
    pub fn add(&mut self, message: TimeMessage, evidence: Evidence<'_>) -> Vec<Finding> {
        let since = self.late_since.unwrap_or(message.arrived);
        self.late_since = self.finds_late(&message).then_some(since);
        self.is_prolonged = !message.is_provisional;
        let watched = |finding| match finding {
            Finding::Pulse(pulse) | Finding::Watched(pulse) => Some(Finding::Watched(pulse)),
            Finding::Overturned | Finding::Undecidable | Finding::Serial(_) => None,
        };
        self.timing.follow(message, evidence).into_iter().filter_map(watched).collect()
    }

    fn finds_late(&self, message: &TimeMessage) -> bool {
        match self.timing.delay_by_count(message) {
            Some(delay) => delay >= Span::SECOND,
            None => self.timing.serial.is_behind(message),
        }
    }
}

impl Timing {
    /// Takes a message that is certain.
    pub(super) fn try_to_end_trial(&mut self, message: &TimeMessage) {
        // What certain messages showed before the trial is the better evidence.
        if self.pairing.count().is_some() || self.is_settled() {
            self.trial = None;
        }
        if let Some(trial) = self.trial.take_if(|trial| !trial.finds_late(message)) {
            *self = trial.timing;
        }
        self.trial
            .take_if(|trial| trial.late_since.is_some_and(|since| message.arrived - since > LONGEST_OPEN));
    }

    pub(super) fn is_held_by_trial(&self) -> bool {
        self.trial.as_ref().is_some_and(|trial| trial.is_prolonged)
    }
}
