//! Works through a plan, one acknowledged command at a time.
//!
//! A command is sent only when no earlier one can still be answered, so an answer always belongs to the command that
//! is out. When an answer is late, the receiver is asked for its identity. If that answer comes first, the other
//! was lost, and only then is the command repeated.

use std::collections::VecDeque;

use skytick_time::Raw;

use super::family;
use super::pending::{ANSWER_WITHIN, Kind, Pending};
use super::plan::{Step, When};
use crate::{Command, Family, Reply};

const TRIES: u8 = 2;
/// After this many commands in a row without an answer, the receiver is not listening.
const MOST_IGNORED: u8 = 3;
/// These take 40 s, and the largest transmit buffer, 12 KB, empties in 26 s at 4800 baud.
const MOST_UNANSWERED_PROBES: u8 = 16;

pub enum Ending {
    Unidentified,
    Ignored,
    /// The commands were written, and this family answers none.
    Unacknowledged,
    SetUp {
        refused: Vec<&'static str>,
        ranges: Ranges,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ranges {
    On,
    NotOffered,
    NoRoom,
}

pub enum Turn {
    Wait,
    Write(Vec<u8>),
    End(Ending),
}

pub struct Dialogue {
    family: Family,
    steps: VecDeque<Step>,
    /// The command that is out.
    pub(super) awaited: Option<Command>,
    tries: u8,
    ignored: u8,
    unanswered_probes: u8,
    refused: Vec<&'static str>,
    ranges: Ranges,
    pulse_settings: Option<[u8; 32]>,
}

impl Dialogue {
    pub fn new(family: Family, steps: Vec<Step>) -> Self {
        Self {
            family,
            steps: steps.into(),
            awaited: None,
            tries: 0,
            ignored: 0,
            unanswered_probes: 0,
            refused: Vec::new(),
            ranges: Ranges::NotOffered,
            pulse_settings: None,
        }
    }

    pub fn hear(&mut self, reply: &Reply) {
        self.unanswered_probes = 0;
        match reply {
            Reply::PulseSettings(settings) if settings[0] == 0 => self.pulse_settings = Some(*settings),
            Reply::Accepted(command) | Reply::Refused(command) if self.awaited == Some(*command) => {
                self.ignored = 0;
                self.settle(matches!(reply, Reply::Accepted(_)));
            }
            _ => {}
        }
    }

    pub fn advance(&mut self, now: Raw, pending: &mut Pending) -> Turn {
        pending.expire(now);
        if pending.has_command() {
            return self.probe_if_late(now, pending);
        }
        let is_answer_lost = self.awaited.take().is_some();
        if is_answer_lost && self.tries >= TRIES {
            // Old firmware passes over what it does not know, and that is not ignoring us.
            self.ignored += u8::from(self.steps.front().is_some_and(|step| step.name.is_some()));
            self.settle(false);
        }
        if self.ignored >= MOST_IGNORED {
            return Turn::End(Ending::Ignored);
        }
        let Some((command, bytes)) = self.next_command() else {
            return Turn::End(Ending::SetUp {
                refused: std::mem::take(&mut self.refused),
                ranges: self.ranges,
            });
        };
        self.awaited = Some(command);
        self.tries += 1;
        pending.sent(now, Kind::Command(command));
        Turn::Write(bytes)
    }

    fn probe_if_late(&mut self, now: Raw, pending: &mut Pending) -> Turn {
        if pending.last_sent().is_some_and(|sent| now - sent < ANSWER_WITHIN) {
            return Turn::Wait;
        }
        if self.unanswered_probes >= MOST_UNANSWERED_PROBES {
            return Turn::End(Ending::Ignored);
        }
        self.unanswered_probes += 1;
        pending.sent(now, Kind::Identity);
        Turn::Write(family::identify(self.family))
    }

    /// Passes over the steps that do not apply.
    fn next_command(&mut self) -> Option<(Command, Vec<u8>)> {
        let skipped = if self.ranges == Ranges::On { When::WithoutRanges } else { When::WithRanges };
        loop {
            let step = self.steps.front()?;
            match step.choices.first() {
                Some(request) if step.when != skipped => return Some(request.encode(self.pulse_settings)),
                _ => self.steps.pop_front(),
            };
        }
    }

    /// Ends the command that is out.
    fn settle(&mut self, is_accepted: bool) {
        self.awaited = None;
        self.tries = 0;
        let Some(mut step) = self.steps.pop_front() else { return };
        step.choices.drain(..step.choices.len().min(1));
        if is_accepted {
            self.ranges = match step.when {
                When::ProbingRanges => Ranges::NoRoom,
                When::ForRanges => Ranges::On,
                _ => self.ranges,
            };
        } else if step.choices.is_empty() {
            self.refused.extend(step.name);
        } else {
            self.steps.push_front(step);
        }
    }
}
