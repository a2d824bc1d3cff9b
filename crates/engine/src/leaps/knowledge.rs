//! All that the engine knows of leap seconds.

use std::collections::BTreeMap;

use skytick_source::{LeapVote, SourceId};
use skytick_time::{FalseLeap, LeapTable, Raw};

use crate::{Action, NoteKind, Saved};

pub struct LeapKnowledge {
    pub table: LeapTable,
    pub vote: LeapVote,
    /// Whether the list or our own sources bear out the result of the vote, without the group's members.
    pub has_own_news: bool,
    /// Each source's latest announcement that could not be true, and when it came.
    pub refusals: BTreeMap<SourceId, (Raw, FalseLeap)>,
    /// When the present value of TAI - UTC was last corrected.
    pub corrected: Option<Raw>,
}

impl LeapKnowledge {
    /// Adds a note for each saved leap that is dropped.
    pub fn restore(saved: &Saved, notes: &mut Vec<Action>) -> Self {
        let mut table = LeapTable::built_in();
        let dropped = saved.leaps.as_ref().map(|leaps| table.restore(leaps, saved.floor()));
        for day in dropped.unwrap_or_default() {
            let message = format!(
                "the saved state has a leap second at the end of {day} that nothing has confirmed; it is dropped"
            );
            notes.push(Action::note(NoteKind::Leap, message));
        }
        Self {
            table,
            vote: LeapVote::default(),
            has_own_news: false,
            refusals: BTreeMap::new(),
            corrected: None,
        }
    }
}
