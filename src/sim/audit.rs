//! The judge of safety: nothing that is served may be outside its bound, or run backward.

use std::fmt;

use crate::engine::{Action, Note};
use crate::time::{Span, Tai};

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

/// What the daemon has done, and the first lapse in it.
#[derive(Default)]
pub struct Audit {
    /// The first lapse. Time that runs backward is kept apart, as nothing excuses it.
    error: Option<Lapse>,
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
        self.error.get_or_insert(lapse);
    }

    pub fn first_lapse(&self) -> Option<Lapse> {
        self.error.or(self.backward)
    }

    /// Forgets every lapse but time that ran backward.
    pub fn excuse(&mut self) {
        self.error = None;
    }

    pub fn clear(&mut self) {
        self.error = None;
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
