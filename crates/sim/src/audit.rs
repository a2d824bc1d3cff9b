//! The judge of safety: nothing that is served may be outside its bound, or run backward.

use std::fmt;

use skytick_engine::{Action, Note};
use skytick_time::{Span, Tai};

use super::offsets::Offsets;

/// A broken promise. Errors are clock minus truth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lapse {
    /// The published time, as programs read it.
    OutsideBound {
        error: Span,
        bound: Span,
    },
    /// An NTP reply, against its root distance.
    ReplyOutsideBound {
        error: Span,
        bound: Span,
    },
    /// The system clock, against the maximum error that the kernel states.
    SystemClockOutsideBound {
        error: Span,
        bound: Span,
    },
    /// A PTP timestamp from a network card.
    PtpOutsideBound {
        error: Span,
        bound: Span,
    },
    Backward {
        by: Span,
    },
    /// An NTP reply announces a leap second that will not happen.
    FalseLeapWarning,
}

impl Lapse {
    /// How far the error goes past its bound, with the error's sign.
    fn excess(self) -> Option<Span> {
        match self {
            Self::OutsideBound { error, bound }
            | Self::ReplyOutsideBound { error, bound }
            | Self::SystemClockOutsideBound { error, bound }
            | Self::PtpOutsideBound { error, bound } => Some(error - error.clamp(-bound, bound)),
            Self::Backward { .. } | Self::FalseLeapWarning => None,
        }
    }
}

impl fmt::Display for Lapse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutsideBound { error, bound } => {
                write!(f, "the served time is {error:+} off, with a bound of {bound}")
            }
            Self::ReplyOutsideBound { error, bound } => {
                write!(f, "an NTP reply is {error:+} off, with a root distance of {bound}")
            }
            Self::SystemClockOutsideBound { error, bound } => {
                write!(f, "the system clock is {error:+} off, with a maximum error of {bound}")
            }
            Self::PtpOutsideBound { error, bound } => {
                write!(f, "a PTP timestamp is {error:+} off, with a bound of {bound}")
            }
            Self::Backward { by } => write!(f, "the served time has run backward by {by}"),
            Self::FalseLeapWarning => write!(f, "clients are warned of a leap second that will not happen"),
        }
    }
}

/// What the daemon has done, and the lapses in it that are not excused.
#[derive(Default)]
pub struct Audit {
    /// The first error outside a bound, and after it each that went further to one side than all before.
    errors: Vec<Lapse>,
    excess: Offsets,
    has_false_leap_warning: bool,
    /// Nothing excuses this.
    backward: Option<Lapse>,
    last_served: Option<Tai>,
    /// Whether someone is to read the daemon's log. A demo would fill the memory with it.
    pub keeps_notes: bool,
    pub notes: Vec<Note>,
    #[cfg(test)]
    pub record: super::scenarios::Record,
}

impl Audit {
    pub fn new() -> Self {
        Self { keeps_notes: cfg!(test), ..Self::default() }
    }

    pub fn add(&mut self, lapse: Lapse) {
        match lapse.excess().map(Offsets::up_to) {
            Some(excess) if self.excess.covers(excess) => {}
            Some(excess) => {
                self.excess = self.excess.with(excess);
                // Only the first and the furthest to each side matter, and a demo must not fill the memory.
                let is_same_side =
                    |other: &Lapse| other.excess().is_some_and(|it| excess.covers(Offsets::up_to(it)));
                if let Some(index) = self.errors.iter().skip(1).position(is_same_side) {
                    self.errors.remove(index + 1);
                }
                self.errors.push(lapse);
            }
            None => self.has_false_leap_warning = true,
        }
    }

    pub fn first_lapse(&self) -> Option<Lapse> {
        let warning = self.has_false_leap_warning.then_some(Lapse::FalseLeapWarning);
        self.errors.first().copied().or(warning).or(self.backward)
    }

    /// Forgets each error that went past its bound by no more than `size`.
    pub fn excuse(&mut self, size: Offsets) {
        let errors = std::mem::take(&mut self.errors);
        self.excess = Offsets::default();
        let is_too_large = |lapse: &Lapse| lapse.excess().is_some_and(|it| !size.covers(Offsets::up_to(it)));
        errors.into_iter().filter(is_too_large).for_each(|lapse| self.add(lapse));
    }

    pub fn excuse_leap_warning(&mut self) {
        self.has_false_leap_warning = false;
    }

    pub fn clear(&mut self) {
        self.errors.clear();
        self.excess = Offsets::default();
        self.has_false_leap_warning = false;
        self.backward = None;
    }

    /// `served` is the time that clients get, unless they are told "unsynchronised".
    pub fn check_order(&mut self, served: Option<Tai>) {
        if let (Some(now), Some(before)) = (served, self.last_served)
            && now < before
        {
            self.backward.get_or_insert(Lapse::Backward { by: before - now });
        }
        self.last_served = served;
    }

    pub fn note(&mut self, action: &Action) {
        if let Action::Note(note) = action
            && self.keeps_notes
        {
            self.notes.push(note.clone());
        }
    }
}
