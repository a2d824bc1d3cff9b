//! The doctor's findings, a line each.

use std::fmt::Display;

/// The width of the outcome and the step before a finding.
const INDENT: usize = 19;

#[derive(Default)]
pub struct Report {
    text: String,
    faults: usize,
    /// Whether the system that is checked is not the one that this runs on.
    is_for_card: bool,
}

impl Report {
    pub fn new(is_for_card: bool) -> Self {
        Self { is_for_card, ..Self::default() }
    }

    fn line(&mut self, outcome: &str, step: &str, finding: impl Display) {
        let finding = finding.to_string().trim_end().replace('\n', &format!("\n{:INDENT$}", ""));
        self.text += &format!("{:INDENT$}{finding}\n", format!("{outcome:6}{step}"));
    }

    pub fn ok(&mut self, step: &str, finding: impl Display) {
        self.line("ok", step, finding);
    }

    /// Worth knowing, but no fault.
    pub fn note(&mut self, step: &str, finding: impl Display) {
        self.line("note", step, finding);
    }

    /// Likely a mistake, but it may be meant.
    pub fn warn(&mut self, step: &str, finding: impl Display) {
        self.line("warn", step, finding);
    }

    /// With a fix that must be made on the system that is checked, while it runs.
    pub fn fault(&mut self, step: &str, finding: impl Display, fix: impl Display) {
        let place = if self.is_for_card { "on the Pi itself, not on this computer: " } else { "" };
        self.fault_in_files(step, finding, format!("{place}{fix}"));
    }

    /// With a fix that names the files where they are now, on a card or not.
    pub fn fault_in_files(&mut self, step: &str, finding: impl Display, fix: impl Display) {
        self.faults += 1;
        self.line("FAULT", step, format!("{finding}\nfix: {fix}"));
    }

    /// For the daemon's own words, in which what to do follows a semicolon.
    pub fn relay(&mut self, step: &str, problem: &str) {
        match problem.split_once("; ") {
            Some((finding, fix)) if !fix.contains("; ") => self.fault(step, finding, fix),
            _ => {
                self.faults += 1;
                self.line("FAULT", step, problem.replace(". /", ".\n/"));
            }
        }
    }

    /// Says that the step is well, unless `check` finds a fault.
    pub fn step(&mut self, step: &str, if_well: impl Display, check: impl FnOnce(&mut Self)) {
        let before = self.faults;
        check(self);
        if self.faults == before {
            self.ok(step, if_well);
        }
    }

    pub fn faults(&self) -> usize {
        self.faults
    }

    /// The lines since the last call.
    pub fn take_text(&mut self) -> String {
        std::mem::take(&mut self.text)
    }
}
