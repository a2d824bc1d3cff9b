//! What became of each line that was read.

use std::fmt::Display;

use super::reader::Line;

#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Carried,
    /// With the reason why.
    NotNeeded(&'static str),
    /// It was carried over only in part or not at all, or something must be done by hand.
    Remark(String),
    NotUnderstood,
}

impl Fate {
    pub fn no_counterpart() -> Self {
        Self::remark("skytick has no counterpart, so it is left out.")
    }

    pub fn host_name_in_rule() -> Self {
        Self::remark("It is left out, as a name is not looked up. Add that host's address by hand.")
    }

    pub fn remark(text: impl Display) -> Self {
        Self::Remark(text.to_string())
    }

    /// For a line that was carried over, with something to say about each of these.
    pub fn with_remarks(remarks: Vec<String>) -> Self {
        if remarks.is_empty() { Self::Carried } else { Self::Remark(remarks.join(" ")) }
    }

    pub fn needs_a_person(&self) -> bool {
        matches!(self, Self::Remark(_) | Self::NotUnderstood)
    }
}

pub struct Counts {
    pub understood: usize,
    pub not_understood: usize,
}

/// An entry without a line is about the settings as a whole.
#[derive(Default)]
pub struct Ledger(pub Vec<(Option<Line>, Fate)>);

impl Ledger {
    pub fn add(&mut self, line: &Line, fate: Fate) {
        self.0.push((Some(line.clone()), fate));
    }

    pub fn remark(&mut self, text: impl Display) {
        self.0.push((None, Fate::remark(text)));
    }

    pub fn remarks(&self) -> usize {
        self.0.iter().filter(|(_, fate)| fate.needs_a_person()).count()
    }

    pub fn counts(&self) -> Counts {
        let lines = self.0.iter().filter(|(line, _)| line.is_some());
        let not_understood = lines.clone().filter(|(_, fate)| *fate == Fate::NotUnderstood).count();
        Counts { understood: lines.count() - not_understood, not_understood }
    }
}
