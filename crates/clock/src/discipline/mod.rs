//! The clock discipline: follows the selected source, holds over without one, and never lets time run backward.

mod correction;
mod decision;

pub use self::correction::GroupCorrection;
pub use self::decision::Decision;
use skytick_time::{LeapTable, Origin, Raw, STEPOUT, Span, State, Tai, Timescale};

use self::decision::{APPROACH_RATE, Basis, Continuity, Situation};
use super::holdover::{Crystal, Forecast, Prediction, SecondOscillators};
use super::{Estimate, SampleKind};

/// How long clients are told "unsynchronised" before the time jumps.
const PAUSE: Span = Span::from_secs(2);
/// Corrections go in over about this long, within these rates.
const SLEW_S: f64 = 10.0;
const MIN_SLEW_RATE: f64 = 500e-6;
const MAX_SLEW_RATE: f64 = 0.01;
/// The engine publishes every second. A timescale this old has been abandoned.
const STALE_AFTER: Span = Span::from_secs(4);

/// What selection wants the clock to follow. `K` tells sources apart.
#[derive(Clone, Copy, Debug)]
pub struct Target<K> {
    pub source: K,
    pub estimate: Estimate,
    /// The bound of what the source says now, before the allowances for falsetickers and for its earlier readings.
    pub own_bound: Span,
    /// The part of the estimate's bound that allows for falsetickers, in our vote or in the source's own.
    pub widening: Span,
    pub origin: Origin,
    /// When its latest sample was taken.
    pub sampled: Raw,
    pub kind: SampleKind,
    /// Whether several sources contradict the clock's prediction, and so outweigh it.
    pub is_corroborated: bool,
    /// Whether it is a free-running clock, whose bound says nothing about UTC.
    pub is_local_clock: bool,
}

/// A source that contradicts the clock's prediction.
#[derive(Clone, Copy, Debug)]
pub struct Dispute {
    pub since: Raw,
    pub offset: Span,
    /// The prediction's bound when the dispute began.
    first_bound: Span,
}

impl Dispute {
    /// Whether waiting has not ended it.
    pub fn is_lasting(&self, now: Raw) -> bool {
        now - self.since > STEPOUT + STALE_AFTER
    }
}

/// The best estimate so far, carried forward.
#[derive(Clone, Copy, Debug)]
struct HoldoverState<K> {
    /// What was last followed. Nothing if the time was taken from a group that had no reference.
    basis: Option<Target<K>>,
    /// How far that still was from the time that was taken from it.
    approach_left: Span,
    /// By the crystal alone, and with the second oscillators' help as of the last update.
    unaided: Prediction,
    free: Estimate,
    correction: Option<GroupCorrection>,
}

#[derive(Clone, Debug)]
pub struct Discipline<K> {
    pub crystal: Crystal,
    pub oscillators: SecondOscillators,
    timescale: Timescale,
    holdover: Option<HoldoverState<K>>,
    dispute: Option<Dispute>,
    paused_until: Raw,
    acquired: Raw,
    /// When there was last a known reason for its seconds to change.
    seconds_questioned: Raw,
    /// When the last lock ended.
    unlocked: Option<Raw>,
    sigma: Span,
}

impl<K: Copy + PartialEq> Discipline<K> {
    /// `timescale` is one that is acquiring, with the settings that are to last.
    pub fn new(timescale: Timescale, crystal: Crystal) -> Self {
        Self {
            crystal,
            oscillators: SecondOscillators::default(),
            timescale,
            holdover: None,
            dispute: None,
            paused_until: timescale.anchor,
            acquired: timescale.anchor,
            seconds_questioned: timescale.anchor,
            unlocked: None,
            sigma: Span::MAX,
        }
    }

    pub fn timescale(&self) -> &Timescale {
        &self.timescale
    }

    /// The likely size of the error, where the timescale has its bound.
    pub fn sigma(&self) -> Span {
        self.sigma
    }

    pub fn dispute(&self) -> Option<Dispute> {
        self.dispute
    }

    /// When it last had no time.
    pub fn acquired(&self) -> Raw {
        self.acquired
    }

    /// When holdover began.
    pub fn unlocked(&self) -> Option<Raw> {
        self.unlocked
    }

    /// What the clock's own prediction says that the time is.
    pub fn prediction(&mut self, now: Raw) -> Option<Estimate> {
        self.oscillators.check(now);
        let holdover = self.holdover.as_mut()?;
        let free = self.oscillators.improve(holdover.unaided.advance(now, &self.crystal), &self.crystal);
        holdover.free = free;
        Some(holdover.correction.map_or(free, |correction| correction.apply(free)))
    }

    /// How the bound would grow from the last update on, if no source were followed. Nothing without a time.
    pub fn forecast(&self) -> Option<Forecast> {
        let Timescale { anchor, time, rate, growth, .. } = self.timescale;
        let bound = self.timescale.read(anchor).bound;
        let served = Estimate { at: anchor, time, rate, bound, growth, ..self.free()? };
        Some(Forecast { served, carried: self.oscillators.outlook(served) })
    }

    /// The prediction as of the last update, without any group's correction.
    pub fn free(&self) -> Option<Estimate> {
        self.holdover.map(|holdover| holdover.free)
    }

    /// The source that the prediction rests on.
    pub fn basis(&self) -> Option<K> {
        self.last_followed().map(|target| target.source)
    }

    fn last_followed(&self) -> Option<&Target<K>> {
        self.holdover.as_ref()?.basis.as_ref()
    }

    /// Whether the time came from a real reference, and is still known to be within the limit.
    pub fn holds_utc(&self, now: Raw) -> bool {
        self.timescale.read(now).state.is_synchronised() && !self.timescale.is_from_local_clock
    }

    /// It lasts until a source is followed again.
    pub fn correct(&mut self, correction: GroupCorrection) {
        if let Some(holdover) = &mut self.holdover {
            holdover.correction = Some(correction);
            self.timescale.widening = Span::ZERO;
        }
    }

    /// There is a reason why a receiver may now name other seconds: a leap second, or the owner's word.
    pub fn question_seconds(&mut self, now: Raw) {
        self.seconds_questioned = now;
    }

    /// Starts holdover from a time that no source stands behind, unless there is a time already.
    pub fn assume(&mut self, estimate: Estimate, origin: Origin) {
        if self.holdover.is_none() && estimate.at >= self.paused_until {
            self.holdover = Some(HoldoverState {
                basis: None,
                approach_left: Span::ZERO,
                unaided: Prediction::new(estimate),
                free: estimate,
                correction: None,
            });
            self.timescale = Timescale {
                anchor: estimate.at,
                time: estimate.time,
                origin,
                reference_time: estimate.time,
                ..self.timescale
            };
        }
    }

    /// Forgets the time, and runs on from `guess` until a source gives it anew.
    pub fn reacquire(&mut self, now: Raw, guess: Tai) {
        let Timescale { limit, smear, local_stratum, leap, .. } = self.timescale;
        self.timescale = Timescale { limit, smear, local_stratum, ..Timescale::acquiring(now, guess, leap) };
        self.holdover = None;
        self.oscillators.forget_time();
        self.dispute = None;
        self.unlocked = None;
        self.paused_until = now + PAUSE;
    }

    /// Moves the timescale on to `now`, and returns what it did about the target.
    pub fn update(
        &mut self,
        now: Raw,
        target: Option<Target<K>>,
        rests_on_falseticker: bool,
    ) -> Option<Decision> {
        let target = if now < self.paused_until { None } else { target };
        match (self.prediction(now), target) {
            (None, None) => {
                self.timescale.time = self.timescale.tai_at(now);
                self.timescale.anchor = now;
                self.timescale.rate = self.crystal.long_run_rate().unwrap_or(0.0);
                None
            }
            (None, Some(target)) => {
                self.timescale.anchor = now;
                self.timescale.time = target.estimate.time;
                self.acquired = now;
                self.follow(now, target, target.estimate);
                Some(Decision::Follow)
            }
            (Some(prediction), None) => {
                // A source that falls silent has not taken back seconds that it had named for long.
                self.dispute.take_if(|dispute| !dispute.is_lasting(now));
                let disputed = self.dispute.map_or(Span::ZERO, |dispute| dispute.offset.abs());
                self.hold_over(now, Estimate { bound: prediction.bound + disputed, ..prediction });
                None
            }
            (Some(prediction), Some(target)) => {
                let decision = self.situation(now, prediction, &target, rests_on_falseticker).decide();
                self.carry_out(now, decision, prediction, target);
                Some(decision)
            }
        }
    }

    /// Puts the leap state of the last update into the timescale.
    pub fn apply_leaps(&mut self, leaps: &LeapTable) {
        // Steering needs a leap for a moment after it, and a smear for twelve hours.
        let behind = if self.timescale.smear { Span::DAY / 2 + Span::MINUTE } else { STALE_AFTER };
        self.timescale.leap = leaps.state_at(self.timescale.time - behind);
    }

    fn situation(
        &self,
        now: Raw,
        prediction: Estimate,
        target: &Target<K>,
        rests_on_falseticker: bool,
    ) -> Situation {
        let basis = match self.last_followed() {
            _ if rests_on_falseticker => Basis::Discredited,
            Some(last) if last.is_local_clock && !target.is_local_clock => Basis::Discredited,
            Some(last) if last.kind == SampleKind::Pulse => Basis::Pulse,
            _ => Basis::Coarse,
        };
        let continuity = match self.timescale.state {
            _ if self.basis() != Some(target.source) => Continuity::OtherSource,
            State::Locked => Continuity::Followed,
            _ => Continuity::Interrupted,
        };
        Situation {
            prediction,
            second_oscillators_gain: self
                .holdover
                .map_or(Span::ZERO, |it| it.unaided.latest().bound - it.free.bound),
            pending_slew: prediction.time - self.timescale.tai_at(now),
            approach_left: self.holdover.map_or(Span::ZERO, |holdover| holdover.approach_left),
            basis,
            continuity,
            source: target.estimate,
            own_bound: target.own_bound,
            kind: target.kind,
            is_corroborated: target.is_corroborated,
            acquired_for: now - self.acquired,
            disputed_for: self.dispute.map_or(Span::ZERO, |dispute| now - dispute.since),
            stood_for: self.unlocked.unwrap_or(now) - self.acquired.max(self.seconds_questioned),
            bound_before_dispute: self.dispute.map(|dispute| dispute.first_bound),
            limit: self.timescale.limit,
        }
    }

    fn carry_out(&mut self, now: Raw, decision: Decision, prediction: Estimate, target: Target<K>) {
        let earlier_dispute = self.dispute.take();
        match decision {
            Decision::Follow => self.follow(now, target, target.estimate),
            Decision::Approach => {
                let step = (now - self.timescale.anchor).scaled(APPROACH_RATE);
                self.follow(now, target, step_toward(prediction, target.estimate, step))
            }
            Decision::HoldOver => self.hold_over(now, prediction),
            Decision::Dispute => {
                let since = earlier_dispute.map_or(now, |dispute| dispute.since);
                let first_bound = earlier_dispute.map_or(prediction.bound, |dispute| dispute.first_bound);
                self.dispute =
                    Some(Dispute { since, offset: target.estimate.time - prediction.time, first_bound });
                self.hold_over(now, prediction.covering(target.estimate));
            }
            Decision::StartAgain => {
                // A pulse with the wrong second still has the right rate. A server with the wrong time may have drifted.
                if self.last_followed().is_some_and(|last| last.kind != SampleKind::Pulse) {
                    self.crystal.forget_source();
                }
                self.reacquire(now, target.estimate.time);
            }
        }
    }

    /// Takes `estimate` from the target: its own, or a step toward that.
    fn follow(&mut self, now: Raw, target: Target<K>, estimate: Estimate) {
        let approach_left = target.estimate.time - estimate.time;
        let target = Target { estimate, ..target };
        self.timescale.widening = target.widening;
        if self.basis() != Some(target.source) {
            self.crystal.change_source();
        }
        let unaided = Prediction::new(estimate);
        self.holdover = Some(HoldoverState {
            basis: Some(target),
            approach_left,
            unaided,
            free: estimate,
            correction: None,
        });
        self.crystal.observe(&estimate);
        self.oscillators.follow(estimate, target.kind == SampleKind::Pulse, &self.crystal);
        self.slew_to(now, target.estimate, State::Locked);
        self.unlocked = None;
        self.timescale.origin = target.origin;
        self.timescale.is_from_local_clock = target.is_local_clock;
        self.timescale.reference_time =
            self.timescale.time.min(target.estimate.time) - (now - target.sampled);
    }

    fn hold_over(&mut self, now: Raw, prediction: Estimate) {
        self.slew_to(now, prediction, State::Holdover);
        self.unlocked.get_or_insert(now);
    }

    fn slew_to(&mut self, now: Raw, estimate: Estimate, state: State) {
        let time = self.timescale.tai_at(now);
        let slew = estimate.time - time;
        self.timescale = Timescale {
            anchor: now,
            time,
            rate: estimate.rate,
            slew,
            slew_rate: (slew.abs().secs_f64() / SLEW_S).clamp(MIN_SLEW_RATE, MAX_SLEW_RATE),
            bound: estimate.bound,
            growth: estimate.growth,
            state,
            fresh_until: now + STALE_AFTER,
            ..self.timescale
        };
        self.sigma = estimate.sigma + slew.abs();
    }
}

/// One step from `prediction` toward `goal`. The truth lies within both of their bounds, so a message's delay can change
/// without the bound growing by the way that is left to go.
fn step_toward(prediction: Estimate, goal: Estimate, step: Span) -> Estimate {
    let time = prediction.time + (goal.time - prediction.time).min(step).max(-step);
    let earliest = prediction.earliest().max(goal.earliest());
    let latest = prediction.latest().min(goal.latest());
    Estimate { time, bound: (time - earliest).max(latest - time), ..goal }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bound_during_a_dispute_holds_whichever_side_is_right() {
        let estimate = |offset_ms, bound_ms| Estimate {
            at: Raw::default(),
            time: Tai::from_secs(1000) + Span::from_millis(offset_ms),
            rate: 0.0,
            rate_sigma: 0.0,
            sigma: Span::ZERO,
            bound: Span::from_millis(bound_ms),
            growth: 0.0,
            growth_to_come: 0.0,
        };
        assert_eq!(estimate(0, 2).covering(estimate(-10, 1)).bound, Span::from_millis(11));
        assert_eq!(estimate(0, 20).covering(estimate(-10, 1)).bound, Span::from_millis(20));
    }
}
