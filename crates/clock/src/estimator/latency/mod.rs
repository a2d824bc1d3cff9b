//! Interrupt latency has levels: the processor sleeps or is awake, runs slow or fast, is idle or loaded.
//!
//! An oscillator's phase cannot jump, so a sudden shift of the PPS timestamps is a change of level. The levels are
//! learned, each pulse's level is taken off it, and the time is kept on the usual level. A calibration of the fixed
//! delay measures that same level.
//!
//! A small shift looks at first like a change of frequency. So for each level, the likeliest account of the pulses
//! that ends on it is kept, with a filter of its own. That is the Viterbi algorithm with per-survivor processing
//! (Raheli, Polydoros and Tzou, 1995). The likeliest of them gives the time.
//!
//! A level is found in one of three ways:
//!
//! - by a step on which three pulses agree, and which fits clearly better than a change of frequency (`step_test`);
//! - by a shift that restarts the filter and is soon undone, which finds levels that alternate from the very start;
//! - as a second mode of the histogram (`modes`).
//!
//! The levels are forgotten after a minute without pulses.
//!
//! # Limits
//!
//! - A shift of less than about four times the jitter is often missed, and the time follows it. That happens more often
//!   while the crystal warms quickly.
//! - If only the end of such a shift is noticed, the time stays on the wrong level for hours.
//! - Latency that rises slowly looks like a change of the oscillator. If it then drops back, the error can be several
//!   times the drop.

mod hypothesis;
mod level;
mod levels;
mod modes;
mod step_test;

use skytick_time::{Raw, Span};

use self::hypothesis::{Choice, Destination, Hypothesis};
use self::levels::Levels;
use self::modes::ModeSearch;
use super::recent::MORE_EXACT_BY;
use super::tracker::{Outcome, Tracker};
use crate::{Estimate, Sample};

/// At most this many hypotheses are kept, and none whose score is this far behind the best.
const MAX_HYPOTHESES: usize = 4;
const MAX_SCORE_BEHIND: f64 = 16.0;
/// A rival that is less than this far behind the leader has one chance in twenty, or more.
const CLOSE_SCORE: f64 = 3.0;
/// The kernel stamps a pulse no later than this after polling sees it.
const MAX_LATENCY_SHIFT: Span = Span::from_micros(200);

/// A tracker for PPS timestamps, which learns their levels of latency.
#[derive(Clone, Debug)]
pub struct PulseTracker {
    leader: Hypothesis,
    rivals: Vec<Hypothesis>,
    modes: ModeSearch,
}

/// One way to continue one hypothesis.
struct Branch<'a> {
    parent: &'a Hypothesis,
    choice: Choice,
    destination: Destination,
    expected_score: f64,
}

impl PulseTracker {
    pub fn new(tracker: Tracker) -> Self {
        Self { leader: Hypothesis::new(tracker), rivals: Vec::new(), modes: ModeSearch::default() }
    }

    pub fn tracker(&self) -> &Tracker {
        &self.leader.tracker
    }

    pub fn add(&mut self, sample: Sample) {
        let is_better_than_last = sample.error * MORE_EXACT_BY < self.tracker().latest().error;
        if is_better_than_last && !self.tracker().recent().has_more_exact_than(&sample) {
            self.settle_on(&sample);
        }
        let apparent_offset = self.tracker().predict(&sample).phase();
        match self.advance(sample) {
            Outcome::Filtered(_) => {
                self.modes.note(sample, apparent_offset, self.leader.levels.current());
                self.split_level(sample.at);
            }
            Outcome::WarmingUp | Outcome::Restarted => self.modes.clear(),
            Outcome::Discontinuity => {
                self.leader.levels = Levels::single(self.leader.levels.current().offset, sample.at);
                self.modes.clear();
            }
        }
    }

    /// Forgets the levels, and keeps the time on that of `sample`, whose delay is known better than theirs was.
    fn settle_on(&mut self, sample: &Sample) {
        let apparent = self.leader.apparent_offset(sample);
        let usual = self.leader.levels.usual().offset;
        let is_at_usual_level = (apparent - usual).abs() < sample.error.nanos_f64() * 2.0;
        // Any more than this is a jump of the source's time, and no latency.
        let is_latency = (apparent - usual).abs() < MAX_LATENCY_SHIFT.nanos_f64();
        // The time is already on the level of such samples, so this one must be free to correct the filter.
        let is_first_of_its_kind = !self.tracker().recent().has_as_exact_as(sample);
        let offset = if is_first_of_its_kind && is_latency && !is_at_usual_level { apparent } else { usual };
        self.leader.levels = Levels::single(offset, sample.at);
        self.rivals.clear();
        self.modes.clear();
    }

    /// Continues the hypotheses by one pulse, and returns what the pulse did to the new leader's filter.
    fn advance(&mut self, sample: Sample) -> Outcome {
        let mut survivors = Vec::new();
        for branch in self.branches(&sample) {
            let mut hypothesis = branch.parent.clone();
            let outcome = hypothesis.add(sample, branch.choice);
            if !matches!(outcome, Outcome::Filtered(_)) {
                // A filter that starts again has no score for the pulse.
                hypothesis.score = branch.expected_score;
            }
            survivors.push((hypothesis, outcome));
        }
        survivors.sort_by(|a, b| b.0.score.total_cmp(&a.0.score));
        let first_confirmed = survivors.iter().position(|(hypothesis, _)| hypothesis.is_confirmed());
        let (leader, outcome) = survivors.remove(first_confirmed.unwrap_or(0));
        self.leader = leader;
        if first_confirmed.is_none() {
            self.leader.accept_level();
        }
        self.rivals.clear();
        let is_running = |outcome: Outcome| matches!(outcome, Outcome::Filtered(_));
        for (rival, rivals_outcome) in survivors {
            if is_running(outcome) && is_running(rivals_outcome) && !rival.has_expired() {
                self.rivals.push(rival);
            }
        }
        outcome
    }

    /// The best branch to each level, as far as they are worth following.
    fn branches(&self, sample: &Sample) -> Vec<Branch<'_>> {
        let mut all = Vec::new();
        for parent in std::iter::once(&self.leader).chain(&self.rivals) {
            for (choice, expected_score) in parent.choices(sample) {
                all.push(Branch { parent, choice, destination: parent.destination(choice), expected_score });
            }
        }
        all.sort_by(|a, b| b.expected_score.total_cmp(&a.expected_score));
        let mut kept: Vec<Branch<'_>> = Vec::new();
        for branch in all {
            // The best confirmed branch is always kept, as only such a one can lead.
            let best = kept.iter().find(|it| it.parent.is_confirmed() && it.choice != Choice::New);
            let behind = best.map(|best| best.expected_score - branch.expected_score);
            if behind.is_some_and(|behind| kept.len() >= MAX_HYPOTHESES || behind > MAX_SCORE_BEHIND) {
                break;
            }
            if kept.iter().all(|better| better.destination != branch.destination) {
                kept.push(branch);
            }
        }
        kept
    }

    /// Splits a level in two, if its pulses have two modes.
    fn split_level(&mut self, at: Raw) {
        let sigma = self.leader.tracker.noise().sigma();
        if let Some([known, new]) = self.modes.find(&self.leader.levels, sigma) {
            self.leader.levels.split(known, new, sigma, at);
            self.leader.tracker.relearn_noise(self.modes.corrected_samples(&self.leader.levels));
            self.modes.clear();
            self.rivals.clear();
        }
    }

    /// How far off the guess is if another level is the true one, or if a close rival wins.
    pub fn other_levels(&self, guess: &Estimate) -> Span {
        let close_rivals = self.rivals.iter().filter(|rival| self.leader.score - rival.score < CLOSE_SCORE);
        let rival_times = close_rivals.map(|rival| rival.on_usual_level(rival.tracker.guess(guess.at).time));
        rival_times.map(|time| (time - guess.time).abs()).fold(self.leader.levels.doubt(guess.at), Span::max)
    }

    /// The leader's time on the usual level, with its bound left open.
    pub fn guess(&self, at: Raw) -> Estimate {
        let guess = self.tracker().guess(at);
        Estimate { time: self.leader.on_usual_level(guess.time), ..guess }
    }
}
