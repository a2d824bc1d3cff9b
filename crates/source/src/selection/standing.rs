//! What the vote makes of each source.

use serde::{Deserialize, Serialize};
use skytick_clock::{Estimate, Jump, SampleKind};
use skytick_time::{Raw, Span};

use super::Exclusion;

/// What selection made of a source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    /// It gives no time at present, or none that may be used.
    #[default]
    Unavailable,
    Selected,
    /// Averaged with the selected one.
    Combined,
    /// It agrees, but is not needed.
    Standby,
    /// It disagrees with others, and no majority can say who is right.
    Undecided,
    /// A majority has voted it out.
    Falseticker,
}

impl Standing {
    pub const ALL: [Self; 6] = [
        Self::Selected,
        Self::Combined,
        Self::Standby,
        Self::Undecided,
        Self::Falseticker,
        Self::Unavailable,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unavailable => "unavailable",
            Self::Selected => "selected",
            Self::Combined => "combined",
            Self::Standby => "standby",
            Self::Undecided => "undecided",
            Self::Falseticker => "falseticker",
        }
    }
}

/// One source as of the last selection.
#[derive(Clone, Copy, Debug, Default)]
pub struct Assessment {
    pub standing: Standing,
    pub exclusion: Option<Exclusion>,
    pub estimate: Option<Estimate>,
    /// Of the samples that the estimate rests on.
    pub kind: Option<SampleKind>,
    pub jitter: Option<Span>,
    /// A jump of its pulse that nothing has explained.
    pub jump: Option<Jump>,
    pub last_sample: Option<Raw>,
}
