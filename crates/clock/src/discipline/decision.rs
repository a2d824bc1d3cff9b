//! Decides whether the clock follows the selected source, holds over or starts again.

use skytick_time::{STEPOUT, Span};

use crate::guarantee::SETTLING;
use crate::{Estimate, SampleKind};

/// An error that the bound denied is slewed out up to this size: ntpd's value of RFC 5905's STEPT.
const STEP_THRESHOLD: Span = Span::from_millis(128);
/// An error that the bound allowed is slewed out up to this size, which takes a few minutes.
const MAX_SLEWED_ERROR: Span = Span::SECOND;
/// A clock that has had its time for less than this has no prediction worth a dispute over a small error.
const WARM_UP: Span = Span::from_secs(30);
/// The most that a pulse's bound grows at once when its estimator doubts the oscillator.
const PULSE_BOUND_JUMP: Span = Span::from_micros(200);
/// The bound may widen by this much so that a coarse source can take over from another at once. It covers a server
/// on the same continent, and time messages whose delay has been measured.
const HANDOVER_ALLOWANCE: Span = Span::from_millis(50);
/// A message's delay is under a second, so a larger change than this is a change of the second that it names.
const MAX_DELAY_CHANGE: Span = Span::from_millis(700);
/// How fast a clock moves that has only messages of unknown delay to go by: half as fast as it can slew.
pub(super) const APPROACH_RATE: f64 = 0.005;

/// What the clock does about the selected source. Only the first two count as locked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Follow,
    /// Follow in small steps, as it may be the messages' delay that has changed.
    Approach,
    /// The source agrees with the clock's prediction, and the prediction is the more exact.
    HoldOver,
    /// The source alone contradicts the prediction. Hold over, with a bound that takes in both.
    Dispute,
    /// The time that was served is wrong. Tell clients so, and acquire it anew.
    StartAgain,
}

/// What the clock's prediction rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Basis {
    Pulse,
    /// A server, a group or time messages.
    Coarse,
    /// A falseticker, or a local clock now that there is something better.
    Discredited,
}

/// How the selected source stands to the prediction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Continuity {
    /// The last update followed it.
    Followed,
    /// The prediction came from it, and has held over since.
    Interrupted,
    OtherSource,
}

/// All that the decision depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Situation {
    pub prediction: Estimate,
    /// How much tighter its bound is for the help of a second oscillator.
    pub second_oscillators_gain: Span,
    /// How far the served time has yet to slew to reach the prediction. A group's correction can move the prediction by hours.
    pub pending_slew: Span,
    /// How far the prediction was from the source that it last approached.
    pub approach_left: Span,
    pub basis: Basis,
    pub continuity: Continuity,
    pub source: Estimate,
    /// The source's bound before the allowance for falsetickers. Vague voters must not keep a good source waiting.
    pub own_bound: Span,
    pub kind: SampleKind,
    /// Whether several sources contradict the prediction.
    pub is_corroborated: bool,
    /// How long the clock has had its time, and how long that has been disputed.
    pub acquired_for: Span,
    pub disputed_for: Span,
    /// How long its seconds had stood unquestioned when it last followed a source.
    pub stood_for: Span,
    /// The prediction's bound when the present dispute began, if there is one.
    pub bound_before_dispute: Option<Span>,
    /// Past this bound the clock is unsynchronised.
    pub limit: Span,
}

impl Situation {
    pub fn decide(&self) -> Decision {
        if self.is_served_time_far_off() {
            Decision::StartAgain
        } else if self.basis == Basis::Discredited {
            self.slew_or_step(STEP_THRESHOLD)
        } else if self.has_receiver_changed_its_second() {
            Decision::Dispute
        } else if self.prediction.bound > self.limit {
            self.slew_or_step(if self.prediction.agrees_with(&self.source) {
                MAX_SLEWED_ERROR
            } else {
                STEP_THRESHOLD
            })
        } else if self.is_contradicted() {
            if self.prediction_yields() { self.slew_or_step(STEP_THRESHOLD) } else { Decision::Dispute }
        } else if self.are_both_vague()
            && (Span::SECOND.scaled(APPROACH_RATE)..MAX_SLEWED_ERROR).contains(&self.distance())
        {
            Decision::Approach
        } else if self.own_bound <= self.widest_bound_to_follow() {
            // Only a large `max_error_s` lets the clock be this far off.
            self.slew_or_step(MAX_SLEWED_ERROR + self.source.bound)
        } else {
            Decision::HoldOver
        }
    }

    /// Whether the source confirms a prediction that the served time is too far from to slew there. One slew that was
    /// allowed may come on top of another.
    fn is_served_time_far_off(&self) -> bool {
        self.pending_slew.abs() > MAX_SLEWED_ERROR * 2 + self.source.bound
            && self.prediction.agrees_with(&self.source)
    }

    /// Whether a receiver names other seconds than it had long named. Either may be right, and waiting shows nothing.
    fn has_receiver_changed_its_second(&self) -> bool {
        let is_same_receiver =
            self.continuity != Continuity::OtherSource && !matches!(self.kind, SampleKind::Network { .. });
        let is_other_second =
            self.distance() > self.prediction_bound() + self.source.bound + Span::SECOND / 2;
        is_same_receiver && is_other_second && self.stood_for >= SETTLING && !self.is_corroborated
    }

    /// A jump is not undone by the prediction's bound growing to take it in.
    fn prediction_bound(&self) -> Span {
        self.bound_before_dispute.unwrap_or(Span::MAX).min(self.prediction.bound)
    }

    fn distance(&self) -> Span {
        (self.source.time - self.prediction.time).abs()
    }

    fn slew_or_step(&self, step_threshold: Span) -> Decision {
        if self.distance() > step_threshold { Decision::StartAgain } else { Decision::Follow }
    }

    /// So they are when both rest on time messages whose delay nothing has measured, here or on another member.
    /// An approach narrows the prediction's bound, but what it rests on stays the same.
    fn are_both_vague(&self) -> bool {
        let is_vague = |estimate: Estimate| estimate.bound > MAX_DELAY_CHANGE / 2;
        is_vague(self.source) && (is_vague(self.prediction) || self.approach_left != Span::ZERO)
    }

    fn is_contradicted(&self) -> bool {
        let are_same_messages = self.kind == SampleKind::Serial && self.continuity != Continuity::OtherSource;
        let change = (self.source.time - self.prediction.time - self.approach_left).abs();
        let names_another_second = are_same_messages && self.are_both_vague() && change > MAX_DELAY_CHANGE;
        names_another_second || self.distance() > self.prediction_bound() + self.source.bound
    }

    fn prediction_yields(&self) -> bool {
        let is_warming_up = self.acquired_for < WARM_UP && self.distance() <= STEP_THRESHOLD;
        self.is_corroborated || is_warming_up || self.disputed_for >= STEPOUT
    }

    /// A source that is being followed may widen the bound, but one whose estimator has started afresh knows less
    /// than the prediction does.
    fn widest_bound_to_follow(&self) -> Span {
        let bound = match self.continuity {
            Continuity::Followed => self.prediction.bound * 2 + PULSE_BOUND_JUMP,
            Continuity::Interrupted | Continuity::OtherSource => self.prediction.bound,
        };
        if self.kind == SampleKind::Pulse {
            // A second oscillator could keep a PPS waiting for hours, and needs it to learn from.
            bound + self.second_oscillators_gain.max(Span::ZERO)
        } else if self.basis == Basis::Pulse {
            bound
        } else {
            bound + HANDOVER_ALLOWANCE
        }
    }
}

#[cfg(test)]
mod tests {
    use skytick_time::{Raw, Tai};

    use super::Basis::{Coarse, Discredited, Pulse};
    use super::Continuity::{Followed, Interrupted, OtherSource};
    use super::Decision::{Approach, Dispute, Follow, HoldOver, StartAgain};
    use super::*;

    const PPS: SampleKind = SampleKind::Pulse;
    const SERIAL: SampleKind = SampleKind::Serial;
    const NTP: SampleKind = SampleKind::Network { delay: Span::ZERO };

    fn estimate(offset_ms: f64, bound_ms: f64) -> Estimate {
        Estimate {
            at: Raw::default(),
            time: Tai::from_secs(1000) + Span::from_secs_f64(offset_ms / 1e3),
            rate: 0.0,
            rate_sigma: 0.0,
            sigma: Span::ZERO,
            bound: Span::from_secs_f64(bound_ms / 1e3),
            growth: 0.0,
            growth_to_come: 0.0,
        }
    }

    /// A clock that has had its time for an hour, and a source with its offset and its bound. All are in milliseconds.
    fn situation(
        (basis, prediction_ms): (Basis, f64),
        (continuity, kind, offset_ms, bound_ms): (Continuity, SampleKind, f64, f64),
    ) -> Situation {
        let source = estimate(offset_ms, bound_ms);
        Situation {
            prediction: estimate(0.0, prediction_ms),
            basis,
            continuity,
            source,
            own_bound: source.bound,
            kind,
            is_corroborated: false,
            acquired_for: Span::HOUR,
            disputed_for: Span::ZERO,
            stood_for: Span::MINUTE,
            bound_before_dispute: None,
            second_oscillators_gain: Span::ZERO,
            pending_slew: Span::ZERO,
            approach_left: Span::ZERO,
            limit: Span::SECOND,
        }
    }

    #[test]
    fn each_prediction_and_source_has_its_decision() {
        #[rustfmt::skip]
        let table = [
            ("a steady pulse",             (Pulse, 0.02),      (Followed, PPS, 0.001, 0.02),        Follow),
            ("a pulse that grows noisy",   (Pulse, 0.02),      (Followed, PPS, 0.001, 0.2),         Follow),
            ("its estimator starts anew",  (Pulse, 0.02),      (Followed, PPS, 0.001, 2.0),         HoldOver),
            ("the pulse has just returned", (Pulse, 0.1),      (Interrupted, PPS, 0.0, 0.2),        HoldOver),
            ("and has settled",            (Pulse, 0.1),       (Interrupted, PPS, 0.0, 0.05),       Follow),
            ("the pulse is lost",          (Pulse, 0.1),       (OtherSource, NTP, 1.0, 5.0),        HoldOver),
            ("and has been for long",      (Pulse, 6.0),       (OtherSource, NTP, 1.0, 5.0),        Follow),
            ("only messages are left",     (Pulse, 0.1),       (OtherSource, SERIAL, 3.0, 30.0),    HoldOver),
            ("another server takes over",  (Coarse, 2.0),      (OtherSource, NTP, 1.0, 30.0),       Follow),
            ("a far worse one waits",      (Coarse, 2.0),      (OtherSource, NTP, 90.0, 500.0),     HoldOver),
            ("the delay changes",          (Coarse, 800.0),    (Followed, SERIAL, 200.0, 800.0),    Approach),
            ("the second changes",         (Coarse, 800.0),    (Followed, SERIAL, 1000.0, 800.0),   Dispute),
            ("the delay is forgotten",     (Coarse, 30.0),     (Interrupted, SERIAL, 200.0, 800.0), HoldOver),
            ("the source jumps",           (Pulse, 0.02),      (Followed, PPS, -1.0, 0.02),         Dispute),
            ("a falseticker was near",     (Discredited, 0.02), (OtherSource, NTP, 20.0, 5.0),      Follow),
            ("a falseticker was far",      (Discredited, 0.02), (OtherSource, NTP, 200.0, 5.0),     StartAgain),
            ("a local clock was far",      (Discredited, 0.1), (OtherSource, SERIAL, 300.0, 800.0), StartAgain),
            ("unsynchronised and near",    (Pulse, 3000.0),    (Interrupted, PPS, 900.0, 2.0),      Follow),
            ("unsynchronised and far",     (Pulse, 3000.0),    (Interrupted, PPS, 1100.0, 2.0),     StartAgain),
        ];
        for (story, prediction, source, decision) in table {
            assert_eq!(situation(prediction, source).decide(), decision, "{story}");
        }
    }

    #[test]
    fn an_approach_goes_on_when_it_has_narrowed_the_bound() {
        let narrowed = situation((Coarse, 330.0), (Followed, SERIAL, 500.0, 800.0));
        assert_eq!(Situation { approach_left: Span::from_millis(500), ..narrowed }.decide(), Approach);
    }

    #[test]
    fn a_dispute_ends_after_a_minute_or_with_a_second_source() {
        for (offset_ms, outcome, while_warming_up) in [(100.0, Follow, Follow), (-200.0, StartAgain, Dispute)]
        {
            let jump = situation((Coarse, 2.0), (Followed, NTP, offset_ms, 2.0));
            assert_eq!(Situation { disputed_for: Span::from_secs(59), ..jump }.decide(), Dispute);
            assert_eq!(Situation { disputed_for: Span::from_secs(60), ..jump }.decide(), outcome);
            assert_eq!(Situation { is_corroborated: true, ..jump }.decide(), outcome);
            assert_eq!(Situation { acquired_for: Span::from_secs(29), ..jump }.decide(), while_warming_up);
        }
    }

    #[test]
    fn a_dispute_ends_early_when_the_source_comes_back_and_not_when_the_bound_grows() {
        for (offset_ms, outcome) in [(2.0, Dispute), (0.3, Follow)] {
            let later = situation((Pulse, 1.6), (Interrupted, PPS, offset_ms, 0.5));
            assert_eq!(
                Situation { bound_before_dispute: Some(Span::from_micros(600)), ..later }.decide(),
                outcome
            );
        }
    }

    #[test]
    fn an_error_of_seconds_is_not_slewed_out_even_if_the_limit_allowed_it() {
        for (offset_ms, bound_ms, outcome) in
            [(900.0, 5.0, Follow), (6000.0, 5.0, StartAgain), (3000.0, 6000.0, Follow)]
        {
            let vague = situation((Coarse, 7000.0), (Followed, NTP, offset_ms, bound_ms));
            assert_eq!(Situation { limit: Span::from_secs(10), ..vague }.decide(), outcome);
        }
    }

    #[test]
    fn a_prediction_that_the_group_has_moved_by_hours_is_not_reached_by_slewing() {
        let agreeing = situation((Coarse, 1.0), (Followed, NTP, 0.1, 1.0));
        for (pending_slew, outcome) in [(Span::SECOND, Follow), (-Span::HOUR * 2, StartAgain)] {
            assert_eq!(Situation { pending_slew, ..agreeing }.decide(), outcome);
        }
    }

    #[test]
    fn vague_voters_do_not_keep_a_good_source_from_being_followed() {
        let widened = situation((Coarse, 1.0), (Followed, NTP, 80.0, 900.0));
        assert_eq!(Situation { own_bound: Span::from_millis(1), ..widened }.decide(), Follow);
    }
}
