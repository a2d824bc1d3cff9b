//! Follows provisional messages apart from the others, so that an old leap-second count overturns nothing.
//!
//! Their seconds are right, or else ahead. A correction takes them back, and if that goes unheard, the messages look as
//! if they had turned late at once. So the trial ends with the first certain message that is not late by it, and until
//! then there is no time. If they did turn late at once, it also ends after `LONGEST_OPEN`. The correction is then the
//! likelier reading, as it was being waited for.

use skytick_time::{Raw, Span};

use super::numbering::{Evidence, Finding, Numbering};
use super::seconds::LONGEST_OPEN;
use super::time_message::TimeMessage;

/// A correction delays a message by a second or more against the one before it. Their scatter may hide half of that.
const LEAST_CORRECTION: Span = Span::from_millis(500);

#[derive(Clone, Debug, Default)]
pub struct Trial {
    pub numbering: Numbering,
    /// When a correction may have gone unheard, if the messages have been late since.
    maybe_corrected: Option<Raw>,
    /// Whether the messages are certain by now, and only their lateness keeps it going.
    pub is_prolonged: bool,
}

impl Trial {
    pub fn add(&mut self, message: TimeMessage, evidence: Evidence<'_>) -> Vec<Finding> {
        let step = self.numbering.latest_message().map(|latest| message.lag_behind(&latest));
        if !self.numbering.finds_late(&message) {
            self.maybe_corrected = None;
        } else if step.is_some_and(|step| step > LEAST_CORRECTION) {
            self.maybe_corrected.get_or_insert(message.arrived);
        }
        self.is_prolonged = !message.is_provisional;
        let watched = |finding| match finding {
            Finding::Pulse(pulse) | Finding::Watched(pulse) => Some(Finding::Watched(pulse)),
            Finding::Overturned | Finding::Undecidable | Finding::Serial(_) => None,
        };
        self.numbering.add(message, evidence).into_iter().filter_map(watched).collect()
    }

    pub fn was_corrected_unheard(&self, now: Raw) -> bool {
        self.maybe_corrected.is_some_and(|at| now - at > LONGEST_OPEN)
    }
}
