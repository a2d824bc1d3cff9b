//! One account of the pulses so far: the level that each was on, and the filter that follows from that.

use std::f64::consts::PI;

use nalgebra::Vector3;
use skytick_time::{Raw, Span, Tai};

use super::level::{Level, MIN_STEP};
use super::levels::Levels;
use super::step_test::{Change, MAX_PULSES_SINCE, StepTest};
use crate::Sample;
use crate::estimator::tracker::{OUTLIERS_TO_RESTART, Outcome, Tracker};

/// The probability of a step to a level that is not known yet, at each pulse: about one in three hours.
const NEW_LEVEL_RATE: f64 = 1e-4;
/// Such steps have a Cauchy distribution that is this many times as wide as the jitter. Published
/// measurements of Pi boards have steps of 1 to 8 us, and a jitter of 0.7 us.
const STEP_SIGMAS: f64 = 10.0;
/// A new level is tried for a pulse that is this many standard deviations from every known one.
const NEW_LEVEL_SIGMAS: f64 = 2.5;
/// A step is sudden if the last few pulses had made less than this share of it.
const MAX_LAG_SHARE: f64 = 0.25;
const LAG_PULSES: f64 = 5.0;
/// Until it is measured, a new level's jitter is taken to be this share of the step, or else the usual jitter.
const NEW_JITTER_SHARE: f64 = 0.1;
/// Fewer pulses than this on a new level may be outliers that happen to agree.
const PULSES_TO_CONFIRM: usize = 3;
/// The step to a new level must be this many times its own standard error.
const CONFIRMING_SIGMAS: f64 = 6.0;
/// A step of less than this many times the jitter can go unnoticed.
const MISSABLE_SIGMAS: f64 = 6.0;
/// The share of such steps that do.
const MISSED_SHARE: f64 = 0.05;
/// A pulse is moved to another level only if it is at least this likely to be no outlier there.
const MIN_FIT_TO_MOVE: f64 = 0.05;
/// After this many pulses on one level, a step to near a known level may also be to a new one.
const SETTLED_STAY: usize = 8;
/// A level that lasts for this many pulses is a state of the machine, such as a load, and may have its own temperature.
const LASTING_STAY: usize = 100;

/// The level that a hypothesis may give the next pulse.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Choice {
    /// The level with this index.
    Known(usize),
    /// The present level, by a second step from the usual one. The pulses had gone back unnoticed.
    Again,
    New,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Destination {
    Level { found: Raw },
    Again,
    New,
}

/// The latest move away from a level that the pulses had settled on.
#[derive(Clone, Copy, Debug)]
struct Departure {
    /// The offset of that level.
    from: f64,
    /// The pulses since then, and how many of them were no outliers.
    pulses: usize,
    fitting: usize,
}

#[derive(Clone, Debug)]
pub struct Hypothesis {
    pub tracker: Tracker,
    pub levels: Levels,
    /// The logarithm of its probability. Only the difference between two hypotheses means anything.
    pub score: f64,
    /// Pulses in a row on the present level.
    stay: usize,
    /// It is kept until it has proved to be a step, or can no longer be tested.
    departure: Option<Departure>,
    step_test: StepTest,
    /// False while the present level is new, and not believed yet.
    is_confirmed: bool,
    /// The innovation of the latest pulse, in nanoseconds.
    innovation: f64,
    /// How late the last few pulses were on average, in nanoseconds.
    lag: f64,
}

/// The sample as it would have been stamped with `offset` nanoseconds less of latency.
pub fn corrected(sample: Sample, offset: f64) -> Sample {
    Sample { at: sample.at - Span::from_nanos_f64(offset), ..sample }
}

impl Hypothesis {
    pub fn new(tracker: Tracker) -> Self {
        let levels = Levels::single(0.0, tracker.latest().at);
        Self {
            tracker,
            levels,
            score: 0.0,
            stay: 0,
            departure: None,
            step_test: StepTest::default(),
            is_confirmed: true,
            innovation: 0.0,
            lag: 0.0,
        }
    }

    pub fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    /// Ends all doubt about the present level.
    pub fn accept_level(&mut self) {
        self.is_confirmed = true;
        self.departure = None;
    }

    /// Whether it has a new level that will not be confirmed any more.
    pub fn has_expired(&self) -> bool {
        !self.is_confirmed && self.departure.is_none()
    }

    /// The time on the usual level, from the filter's.
    pub fn on_usual_level(&self, time: Tai) -> Tai {
        time - Span::from_nanos_f64(self.levels.usual().offset)
    }

    /// The offset of the level that would explain `sample` best, if the oscillator has done nothing new.
    pub fn apparent_offset(&self, sample: &Sample) -> f64 {
        self.tracker.predict(sample).phase() - self.tracker.noise().latency
    }

    /// Each level that `sample` may be on, with about the score that it would lead to.
    pub fn choices(&self, sample: &Sample) -> Vec<(Choice, f64)> {
        let current = self.levels.current_index();
        // A filter that has just started predicts too poorly to tell the levels apart. But pulses that keep changing
        // their level would start it again each time.
        if self.tracker.is_warming_up() && self.tracker.returned_at().is_none() {
            return vec![(Choice::Known(current), self.score)];
        }
        let predicted = self.tracker.predict(sample);
        let noise = self.tracker.noise();
        let likelihood_at = |offset: f64, index: usize| {
            noise.likelihood(
                predicted.phase() - offset,
                predicted.phase_variance() + self.extra_variance(index),
            )
        };
        let mut choices = Vec::new();
        let mut offer = |choice: Choice, density: f64| choices.push((choice, self.score + density.ln()));
        for (index, level) in self.levels.all().iter().enumerate() {
            let likelihood = likelihood_at(level.offset, index);
            if index == current || (self.is_confirmed() && likelihood.ordinary > MIN_FIT_TO_MOVE) {
                offer(Choice::Known(index), self.levels.transition(index) * likelihood.density);
            }
        }
        if let Some(probability) = self.probability_of_missed_return() {
            let offset = self.levels.current().offset + self.levels.distance_from_usual();
            offer(Choice::Again, probability * likelihood_at(offset, current).density);
        }
        let offset = predicted.phase() - noise.latency;
        if self.may_be_new_level(offset, predicted.phase_variance()) {
            offer(Choice::New, self.density_of_step(offset));
        }
        choices
    }

    fn may_be_new_level(&self, offset: f64, predicted_variance: f64) -> bool {
        let explains = |(index, level): (usize, &Level)| {
            // A load is not the same each time, so a lasting level may have a new neighbour.
            let may_have_neighbour = index != self.levels.current_index()
                && index != self.levels.usual_index()
                && self.stay >= SETTLED_STAY
                && level.leaving() < 0.5;
            let variance =
                self.tracker.noise().sigma().powi(2) + predicted_variance + self.extra_variance(index);
            !may_have_neighbour
                && (offset - level.offset).abs() < MIN_STEP.max(NEW_LEVEL_SIGMAS * variance.sqrt())
        };
        // Pulses that creep away are a change of frequency, which the filter has yet to heed.
        let is_sudden = self.lag / (offset - self.levels.current().offset) < MAX_LAG_SHARE;
        let is_latency = self.levels.is_latency(offset);
        let is_ready = self.is_confirmed && self.tracker.is_settled() && !self.tracker.is_warming_up();
        is_ready && is_sudden && is_latency && !self.levels.all().iter().enumerate().any(explains)
    }

    /// Where a choice leads. Of all the hypotheses that lead to the same place, one survives.
    pub fn destination(&self, choice: Choice) -> Destination {
        match choice {
            Choice::Known(index) => Destination::Level { found: self.levels.all()[index].found },
            Choice::Again => Destination::Again,
            Choice::New => Destination::New,
        }
    }

    /// Takes a pulse as being on the chosen level.
    pub fn add(&mut self, sample: Sample, choice: Choice) -> Outcome {
        match choice {
            Choice::Known(index) => {
                self.score += self.levels.transition(index).ln();
                let outcome = self.add_on(index, sample, self.extra_variance(index));
                if let Outcome::Filtered(fit) = outcome {
                    self.score += fit.density.ln();
                }
                outcome
            }
            Choice::Again => {
                self.score += self.probability_of_missed_return().unwrap_or(0.0).ln();
                self.tracker.correct(Vector3::x() * -self.levels.distance_from_usual());
                self.stay = 0;
                self.step_test.clear();
                self.add(sample, Choice::Known(self.levels.current_index()))
            }
            Choice::New => {
                let offset = self.apparent_offset(&sample);
                self.score += self.density_of_step(offset).ln();
                self.is_confirmed = false;
                let index = self.levels.add(self.new_level(offset, &sample));
                self.add_on(index, sample, self.extra_variance(index))
            }
        }
    }

    /// Checks that the latest departure was a step, and not a change of frequency that the filter was slow to heed.
    fn review_departure(&mut self, outcome: Outcome) {
        let Some(mut departure) = self.departure.take() else { return };
        let Outcome::Filtered(fit) = outcome else { return self.take_back(departure) };
        departure.pulses += 1;
        departure.fitting += usize::from(!fit.is_outlier());
        let level = self.levels.current();
        let step = level.offset - departure.from;
        // A step is measured poorly while the frequency changes too, so it must then be larger.
        let is_measured = step.abs() > CONFIRMING_SIGMAS * level.offset_variance.sqrt();
        let is_testable = departure.fitting >= PULSES_TO_CONFIRM && (self.is_confirmed || is_measured);
        // Only the next pulse can show whether a late one was a spike.
        let may_be_spike = fit.is_outlier() && fit.innovation > 0.0;
        let shape = if is_testable && !may_be_spike && step.abs() >= MIN_STEP {
            let noise = self.tracker.noise();
            let sigma = noise.widened(self.levels.extra_jitter(self.levels.current_index(), noise)).sigma();
            self.step_test.judge(departure.pulses, departure.from, self.tracker.frequency(), sigma)
        } else {
            Change::Unclear
        };
        match shape {
            Change::Step => self.is_confirmed = true,
            Change::Bend => self.take_back(departure),
            Change::Unclear if departure.pulses < MAX_PULSES_SINCE => self.departure = Some(departure),
            Change::Unclear => {}
        }
    }

    /// The pulses never left their level. The filter has taken up their phase by now, so it is the levels that move.
    fn take_back(&mut self, departure: Departure) {
        if self.is_confirmed {
            self.levels.rename_current(departure.from);
            self.step_test.clear();
        }
    }

    /// The probability that the pulses have gone back to the usual level unnoticed, and leave it again now. Without
    /// this choice, each missed return would move the time by one more step.
    fn probability_of_missed_return(&self) -> Option<f64> {
        let step = self.levels.distance_from_usual().abs();
        let is_missable = step > 0.0 && step < MISSABLE_SIGMAS * self.tracker.noise().sigma();
        let is_possible = is_missable && self.is_confirmed() && self.stay >= LASTING_STAY;
        is_possible.then(|| MISSED_SHARE * self.levels.usual().leaving())
    }

    fn extra_variance(&self, index: usize) -> f64 {
        self.levels.all()[index].offset_doubt() + self.levels.extra_jitter(index, self.tracker.noise())
    }

    fn density_of_step(&self, offset: f64) -> f64 {
        let step = offset - self.levels.current().offset;
        let width = STEP_SIGMAS * self.tracker.noise().sigma();
        NEW_LEVEL_RATE * width / (PI * (width * width + step * step))
    }

    fn new_level(&self, offset: f64, sample: &Sample) -> Level {
        let step = offset - self.levels.current().offset;
        let jitter_variance = self.tracker.noise().sigma().powi(2) + (NEW_JITTER_SHARE * step).powi(2);
        // The offset is so far only this pulse's, and the pulse is about to be counted. So the prior is a wide one.
        let level = Level::new(offset, 9.0 * jitter_variance, sample.at);
        Level { jitter_variance, ..level }
    }

    /// The filter has started again on a shift, and again when the pulses came back by `step`. They were on a level meanwhile.
    fn add_level_left_behind(&mut self, step: f64, sample: &Sample) {
        let offset = self.levels.current().offset - step;
        let is_known = (self.levels.nearest_offset(offset) - offset).abs() < step.abs() / 2.0;
        if self.levels.is_latency(offset) && step.abs() >= MIN_STEP && !is_known {
            let level = self.new_level(offset, sample);
            self.levels.add(Level { pulses: OUTLIERS_TO_RESTART as f64, visits: 1.0, ..level });
            self.step_test.clear();
        }
    }

    fn add_on(&mut self, index: usize, sample: Sample, extra_variance: f64) -> Outcome {
        let is_move = index != self.levels.current_index();
        if is_move {
            let departure = Departure { from: self.levels.current().offset, pulses: 0, fitting: 0 };
            let was_settled = self.stay >= SETTLED_STAY && !self.tracker.is_warming_up();
            self.departure = (!self.is_confirmed || was_settled).then_some(departure);
            if self.stay >= LASTING_STAY && self.is_confirmed() {
                self.tracker.expect_jolt();
            }
            self.stay = 0;
        }
        self.stay += 1;
        let offset = self.levels.all()[index].offset;
        self.step_test.note(sample, offset);
        let sample = corrected(sample, offset);
        let elapsed_s = (sample.at - self.tracker.latest().at).secs_f64();
        let predicted = self.tracker.predict(&sample);
        let noise = self.tracker.noise();
        let outcome = self.tracker.add(sample, extra_variance);
        // Polled edges show the true level, however few they are among the kernel's timestamps.
        let may_take_over = !self.tracker.recent().has_more_exact_than(&sample);
        self.levels.count(index, sample.at, elapsed_s, may_take_over);
        let Outcome::Filtered(fit) = outcome else {
            self.review_departure(outcome);
            if self.tracker.returned_at() == Some(sample.at) {
                self.add_level_left_behind(predicted.phase() - noise.latency, &sample);
            }
            self.levels.restart();
            return outcome;
        };
        if !is_move {
            self.levels.learn_jitter(predicted.phase() - self.innovation, noise);
        }
        self.innovation = predicted.phase();
        self.lag += fit.ordinary * (self.innovation - noise.latency - self.lag) / LAG_PULSES;
        self.tracker.correct(self.levels.refine(&predicted, noise, fit.ordinary, elapsed_s));
        self.review_departure(outcome);
        let level_name = self.levels.current().found;
        self.levels.prune(noise.sigma());
        if self.levels.current().found != level_name {
            self.accept_level();
        }
        outcome
    }
}
