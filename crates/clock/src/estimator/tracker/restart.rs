//! When the filter must start again, and from which samples.

use skytick_time::Span;

use super::{
    KNOWN_FREQUENCY_SIGMA_PPB, OUTLIERS_TO_RESTART, RETURN_WITHIN, Tracker, UNKNOWN_FREQUENCY_SIGMA_PPB,
};
use crate::estimator::filter::{Filter, FrequencyPrior};
use crate::estimator::recent::KEPT;
use crate::guarantee::{FIRST_PULSE_ALLOWANCE, TOLERANCE};
use crate::{Sample, SampleKind};

/// Three samples lie on a line if their second difference is less than this many times the typical one.
const IN_LINE_WITHIN: f64 = 5.0;
/// A pulse filter that has heard nothing for this long, and for several of its usual intervals, knows less than a new one soon will.
const LONGEST_PULSE_GAP: Span = Span::from_secs(60);

impl Tracker {
    /// Whether the sample cannot belong to the same run as those before it.
    pub(super) fn is_discontinuity(&self, sample: &Sample) -> bool {
        let last = self.latest();
        let gap = sample.at - last.at;
        let usual_gap = self.recent.last_gap();
        let is_far_longer = |one: Span, other: Span| one > LONGEST_PULSE_GAP.max(other * 4);
        // Lone edges from before the pulses came back may all have been strays.
        let has_pace_changed =
            usual_gap.is_some_and(|usual| is_far_longer(gap, usual) || is_far_longer(usual, gap));
        // Either sample may be a stray.
        let possible_gain = last.error + sample.error + FIRST_PULSE_ALLOWANCE * 2 + gap.scaled(TOLERANCE);
        (sample.kind == SampleKind::Pulse && has_pace_changed)
            || sample.gain_since(last).abs() > possible_gain
    }

    /// Starts the filter again from the outliers, and notes if it was only their phase that had moved.
    pub(super) fn restart(&mut self) {
        let at = self.latest().at;
        let size = self.innovation();
        let earlier_shift = self.last_shift.filter(|&(then, _)| at - then < RETURN_WITHIN);
        let was_settled = self.has_history() || earlier_shift.is_some();
        self.forget_all_but(self.outliers.clamp(1, OUTLIERS_TO_RESTART));
        self.rerun();
        let frequency_change = (self.filter.state().frequency() - self.state.frequency()).abs();
        let due_to_frequency = Span::from_nanos_f64(frequency_change * OUTLIERS_TO_RESTART as f64);
        if was_settled && due_to_frequency < size.abs() / 2 {
            let is_return = earlier_shift.is_some_and(|(_, earlier)| (size + earlier).abs() < size.abs() / 2);
            self.returned_at = is_return.then_some(at);
            self.last_shift = Some((at, size));
        }
    }

    /// Keeps only the last few samples. A filter that had time to settle hands on its frequency, so that an
    /// outlier among the next one's first samples does not pass for a slope.
    pub(super) fn forget_all_but(&mut self, keep: usize) {
        let has_settled =
            self.filter.count > 2 * KEPT && self.state.frequency_sigma() < KNOWN_FREQUENCY_SIGMA_PPB;
        self.prior = if has_settled {
            FrequencyPrior { mean: self.state.frequency(), sigma: KNOWN_FREQUENCY_SIGMA_PPB }
        } else {
            FrequencyPrior { sigma: UNKNOWN_FREQUENCY_SIGMA_PPB, ..self.prior }
        };
        self.recent.forget_all_but(keep);
    }

    /// A filter cannot doubt its first samples, and would bend the frequency to fit one that is a stray. So it starts
    /// from the first three pulses that lie on a line, and one sample later if it then explains more of them.
    pub(super) fn rerun(&mut self) {
        let mut starts = 0..self.recent.count().saturating_sub(2);
        let is_pulse = self.latest().kind == SampleKind::Pulse;
        let start = starts.find(|&first| !is_pulse || self.is_in_line(first)).unwrap_or(0);
        let explained = self.run_from(start);
        if start + explained + 1 < self.recent.count() && self.run_from(start + 1) <= explained {
            self.run_from(start);
        }
    }

    /// Returns how many samples were no outliers.
    fn run_from(&mut self, start: usize) -> usize {
        let Some(&first) = self.recent.samples().get(start) else { return 0 };
        self.filter = Filter::new(first, &self.scatter, self.prior, self.variance_of_timing(&first));
        self.outliers = 0;
        self.innovation = 0.0;
        let mut explained = 1;
        for index in start + 1..self.recent.count() {
            let fit = self.take(self.recent.samples()[index], 0.0);
            explained += usize::from(!fit.is_outlier());
        }
        explained
    }

    /// Whether the latest outliers lie on one line. Samples that scatter are noise, unless they go on for long.
    pub(super) fn outliers_agree(&self) -> bool {
        if self.outliers < OUTLIERS_TO_RESTART || self.recent.count() < OUTLIERS_TO_RESTART {
            return false;
        }
        let count = self.recent.count();
        self.outliers >= KEPT / 2
            || (count - OUTLIERS_TO_RESTART..=count - 3).all(|first| self.is_in_line(first))
    }

    /// Whether three of the recent samples, from the index `first`, lie on one line.
    fn is_in_line(&self, first: usize) -> bool {
        let tolerance = IN_LINE_WITHIN * self.scatter.typical_difference(self.latest().kind);
        self.recent.second_difference(first) < tolerance
    }
}
