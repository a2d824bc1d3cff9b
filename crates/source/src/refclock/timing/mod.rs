//! Decides when each named second began, from the PPS if there is one and else from the messages alone.
//!
//! It all rests on causality: a message cannot arrive before the second that it names has begun.
//!
//! Whole seconds are decided here and nowhere else. Every message and pulse with a fix behind it is evidence, also while
//! it gives no time.
//!
//! | file | job |
//! |---|---|
//! | `time_of_day`, `leap_gate`, `leap_flag` | find the second that a message names, and whether its leap-second count is sure |
//! | `port_load` | tells whether messages may have waited in a queue |
//! | `numbering` | runs the next four rows on one run of messages |
//! | `sequence` | tells a corrupt message from a jump of the receiver's time |
//! | `arrivals`, `pairing` | number the pulses by the earliest messages |
//! | `pulse_train`, `pulse_count` | find the pulses, and count them from then on |
//! | `seconds` | keeps the offsets by which that count may still be wrong |
//! | `serial_time` | gives the time without pulses |
//! | `trial` | follows the messages whose leap-second count is in doubt |

mod arrivals;
mod leap_flag;
pub mod leap_gate;
mod numbering;
mod pairing;
pub mod port_load;
mod pulse_count;
mod pulse_train;
mod seconds;
mod sequence;
mod serial_time;
pub mod time_message;
pub mod time_of_day;
mod trial;

use self::numbering::Numbering;
pub use self::numbering::{Evidence, Finding};
pub use self::pairing::Unpaired;
pub use self::pulse_count::NumberedPulse;
pub use self::pulse_train::{EDGES_KEPT, Edges, JITTER, SHORT_PHASE, SILENT_AFTER};
pub use self::seconds::{LONGEST_OPEN, OtherSources};
pub use self::serial_time::USUAL_DELAY;
use skytick_time::Raw;

use self::time_message::TimeMessage;
use self::trial::Trial;

#[derive(Clone, Debug, Default)]
pub struct Timing {
    /// By the messages that give time.
    pub certain: Numbering,
    trial: Option<Trial>,
}

impl Timing {
    pub fn add(&mut self, message: TimeMessage, evidence: Evidence<'_>) -> Vec<Finding> {
        if !message.is_provisional {
            self.try_to_end_trial(&message);
        }
        if message.is_provisional || self.trial.is_some() {
            self.trial.get_or_insert_default().add(message, evidence)
        } else {
            self.certain.add(message, evidence)
        }
    }

    fn try_to_end_trial(&mut self, message: &TimeMessage) {
        // What certain messages showed before the trial is the better evidence.
        if self.certain.has_count() || self.certain.is_settled() {
            self.trial = None;
        }
        if let Some(passed) = self.trial.take_if(|trial| !trial.numbering.finds_late(message)) {
            self.certain = passed.numbering;
        }
        self.trial.take_if(|trial| trial.was_corrected_unheard(message.arrived));
    }

    fn numberings(&mut self) -> impl Iterator<Item = &mut Numbering> {
        self.trial.iter_mut().map(|trial| &mut trial.numbering).chain([&mut self.certain])
    }

    /// For when the edges are no longer those that were counted.
    pub fn forget_count(&mut self) {
        self.numberings().for_each(Numbering::forget_count);
    }

    /// Takes the other sources' estimates for `now`.
    pub fn hear(&mut self, now: Raw, others: OtherSources<'_>) {
        self.numberings().for_each(|numbering| numbering.hear(now, others));
    }

    /// The owner says that the receiver is right as it is now. So whatever keeps it from giving time is dropped.
    pub fn vouch(&mut self) {
        let has_slipped = self.certain.unpaired() == Unpaired::Slipped;
        if has_slipped || self.certain.is_undecidable() || self.is_trial_prolonged() {
            *self = Self::default();
        }
    }

    fn is_trial_prolonged(&self) -> bool {
        self.trial.as_ref().is_some_and(|trial| trial.is_prolonged)
    }

    /// Whether the messages are too late to give time without a count of pulses.
    pub fn have_messages_fallen_behind(&self) -> bool {
        self.is_trial_prolonged() || self.certain.have_messages_fallen_behind()
    }

    /// The latest second, and by when it had begun, once that is beyond doubt.
    pub fn resolved_second(&self) -> Option<TimeMessage> {
        self.certain.resolved_second().filter(|_| self.trial.is_none())
    }
}
