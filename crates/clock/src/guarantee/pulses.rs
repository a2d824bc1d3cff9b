//! The limits that follow from the timestamps of a PPS, and the test that finds their shifts.

use std::collections::VecDeque;

use skytick_time::{Raw, Span, Tai};

use super::limits::Limits;
use super::mark::{LEAST_SHIFT, Mark};
use super::rate::RateGauge;
use super::readings::{Jump, Readings, Shift};
use super::wander::MAX_STEP;
use crate::{Estimate, Sample};

/// The jitter, in medians of the absolute second difference. That is two standard deviations of Gaussian noise.
const JITTER_MEDIANS: f64 = 1.2;
/// The newest pulse is late by no more than so many jitters, or else the one before it is. Latency has a long tail. The
/// older one has a second more of wander to spare.
const NEWEST_LATE_JITTERS: f64 = 1.6;
const OLDER_LATE_JITTERS: f64 = 0.4;
/// The filter's own doubt, in its standard deviations. It is large while the filter cannot tell a shift from a jolt.
const FILTER_SIGMAS: i64 = 6;
/// The test finds a shift of this many jitters, unless that is within a few microseconds of `LEAST_SHIFT`.
const SURE_JITTERS: i64 = 4;
/// Measured on fewer pulses than this, the jitter may come out well under the true one.
const FEW_PULSES: f64 = 64.0;
/// Three pulses show no jitter, and any of them may have been held up this long. Each further one makes that four
/// times less.
pub const FIRST_PULSE_ALLOWANCE: Span = Span::from_millis(2);
/// The middle one of so many pulses stands for them, so that two which were held up have no effect.
const KEPT: usize = 5;
/// So many pulses that miss, and agree with each other, show a shift. One in twenty may be held up, but not alike.
const PULSES_TO_SHIFT: usize = 4;
/// So many misses in a row that do not agree show that the rate is wrong.
const PULSES_TO_START_AGAIN: usize = 12;
/// A shorter run may have begun on pulses that were held up. So it leaves no reading if the pulses turn earlier.
const SHORTEST_RUN: u32 = 16;

/// A pulse that does not fit.
#[derive(Clone, Copy, Debug)]
struct Miss {
    pulse: Mark,
    offset: Span,
    leeway: Span,
}

#[derive(Clone, Debug)]
pub struct PulseGuarantee {
    /// The latest pulses that fit, oldest first. There is always one.
    fitting: VecDeque<Mark>,
    /// The middle one of those.
    centre: Mark,
    /// The pulses since then.
    misses: Vec<Miss>,
    /// How many pulses have fitted since the rate was last unknown.
    run: u32,
    /// The least error that a pulse of this run has stated. That much is the same for them all, and cancels in a rate.
    common_error: Span,
    jitter: Span,
    gauge: RateGauge,
    readings: Readings,
    /// Whether the owner has vouched for pulses whose level is not known yet.
    is_vouched_for: bool,
}

impl PulseGuarantee {
    pub fn new(first: Sample) -> Self {
        Self::starting_at(first.into(), Readings::new(first.at))
    }

    fn starting_at(first: Mark, readings: Readings) -> Self {
        Self {
            fitting: [first].into(),
            centre: first,
            misses: Vec::new(),
            run: 1,
            common_error: first.error,
            jitter: FIRST_PULSE_ALLOWANCE,
            gauge: RateGauge::new(first.at),
            readings,
            is_vouched_for: false,
        }
    }

    /// `scatter` is the median of the absolute second differences of the latest timestamps.
    pub fn add(&mut self, pulse: Mark, scatter: Span) {
        let few = (FEW_PULSES / f64::from(self.run)).sqrt().max(1.0);
        let unmeasured = FIRST_PULSE_ALLOWANCE.scaled(0.25_f64.powi(self.run.clamp(2, 40) as i32 - 2));
        self.jitter = scatter.scaled(JITTER_MEDIANS * few).max(unmeasured);
        self.readings.age(pulse.at);

        // Which second a pulse marks is for the messages to say. Only its place within the second is tested here.
        let whole_seconds = Span::from_secs(self.offset_of(pulse).round_secs());
        let fraction = (self.offset_of(pulse) - whole_seconds).abs();
        if whole_seconds != Span::ZERO && fraction <= self.leeway(pulse).max(FIRST_PULSE_ALLOWANCE) {
            self.renumber(whole_seconds);
        }
        let miss = Miss { pulse, offset: self.offset_of(pulse), leeway: self.leeway(pulse) };
        // The leeway grows in a gap. A pulse where the last miss came, or on an earlier reading, is a miss all the same.
        let repeats_miss =
            self.misses.last().is_some_and(|last| (miss.offset - last.offset).abs() < miss.offset.abs() / 4);
        if self.fits(pulse) && !repeats_miss && !self.readings.may_return_by(miss.offset) {
            self.readings.note_leeway(pulse.at, miss.leeway);
            self.accept(pulse);
        } else {
            self.misses.push(miss);
            self.look_for_shift(miss, scatter);
        }
    }

    /// How much later a time the pulse gives than those before it.
    fn offset_of(&self, pulse: Mark) -> Span {
        pulse.time - self.gauge.rate().carry(self.centre, pulse.at)
    }

    /// How large that can be without a shift. The seconds of earlier misses do not count, or a small shift would soon fit.
    fn leeway(&self, pulse: Mark) -> Span {
        let at = (pulse.at - Span::SECOND * self.misses.len() as i64).max(self.centre.at);
        let noise = self.jitter + self.centre_error();
        noise + (pulse.error - self.centre.error).abs() + self.gauge.rate().reach(self.centre.at, at)
    }

    /// The middle one of five scatters half as much as one pulse.
    fn centre_error(&self) -> Span {
        self.jitter / 2
    }

    fn fits(&self, pulse: Mark) -> bool {
        self.offset_of(pulse).abs() <= self.leeway(pulse).max(LEAST_SHIFT)
    }

    fn renumber(&mut self, by: Span) {
        self.fitting.iter_mut().for_each(|pulse| pulse.time += by);
        self.centre.time += by;
        self.misses.clear();
        self.readings.renumber(by);
        self.gauge.forget_marks();
    }

    fn accept(&mut self, pulse: Mark) {
        self.misses.clear();
        if self.is_vouched_for {
            self.vouch(pulse.at);
        }
        self.run = self.run.saturating_add(1);
        if self.fitting.len() == KEPT {
            self.fitting.pop_front();
        }
        self.fitting.push_back(pulse);
        let mut exact: Vec<Mark> = self.most_exact().collect();
        exact.sort_by_key(|&pulse| self.offset_of(pulse));
        let centre = exact[exact.len() / 2];
        // A shift may have passed for noise, or for drift in a gap.
        let unexplained = self.offset_of(centre).abs() - LEAST_SHIFT;
        self.gauge.widen_marks(self.centre_error().max(unexplained));
        self.readings.note_drift(pulse.at, self.offset_of(centre));
        self.centre = centre;
        if pulse.error * 2 < self.common_error {
            self.gauge.forget_marks();
            self.common_error = pulse.error;
        }
        let own_error = (self.centre.error - self.common_error).abs();
        self.gauge.add(Mark { error: self.centre_error() + own_error, ..self.centre }, pulse.at);
    }

    /// The latest pulses that fit, less any kernel timestamps among polled edges.
    fn most_exact(&self) -> impl DoubleEndedIterator<Item = Mark> {
        let least = self.fitting.iter().map(|pulse| pulse.error).min().unwrap_or_default();
        self.fitting.iter().copied().filter(move |pulse| pulse.error <= least * 2)
    }

    fn look_for_shift(&mut self, latest: Miss, scatter: Span) {
        let is_alike = |other: &Miss| {
            let drift = self.gauge.rate().reach(other.pulse.at, latest.pulse.at);
            let errors = (other.pulse.error - latest.pulse.error).abs();
            (other.offset - latest.offset).abs() <= self.jitter * 2 + drift + errors
        };
        let alike: Vec<Miss> = self.misses.iter().copied().filter(is_alike).collect();
        if alike.len() >= PULSES_TO_SHIFT {
            self.note_shift(&alike[..PULSES_TO_SHIFT - 1]);
            self.gauge.forget_marks();
            self.fitting.clear();
            self.centre = alike[0].pulse;
            alike.into_iter().for_each(|miss| self.accept(miss.pulse));
        } else if self.misses.len() >= PULSES_TO_START_AGAIN {
            let misses = std::mem::take(&mut self.misses);
            self.note_shift(&misses[..PULSES_TO_SHIFT - 1]);
            *self = Self::starting_at(misses[0].pulse, self.readings.clone());
            misses[1..].iter().for_each(|miss| self.add(miss.pulse, scatter));
        }
    }

    /// The first misses show the size of a shift best, as the oscillator has had the least time to add to it.
    fn note_shift(&mut self, first_misses: &[Miss]) {
        let mut offsets: Vec<Span> = first_misses.iter().map(|miss| miss.offset).collect();
        offsets.sort();
        let by = offsets[offsets.len() / 2];
        let Miss { pulse, offset, leeway } = first_misses[0];
        let was_held_up = self.run < SHORTEST_RUN && by > Span::ZERO;
        if !was_held_up || self.readings.may_return_by(by) {
            let doubt = leeway + (by - offset).abs().min(leeway);
            self.readings.shift(Shift { at: pulse.at, by, doubt, noise: self.jitter * SURE_JITTERS });
        }
    }

    /// Where the true time is, if the level that the pulses are on is the right one.
    pub fn limits(&self, at: Raw) -> Limits {
        let by_any = self.if_rate_has_stepped(self.fitting.iter().copied(), at);
        let by_exact = self.if_rate_has_stepped(self.most_exact(), at);
        by_any.within(by_exact).with(self.if_pulses_were_held_up(at))
    }

    /// A late stamp gives too early a time. So each of the last two `pulses` proves its earliest, and one of them its latest.
    fn if_rate_has_stepped(&self, mut pulses: impl DoubleEndedIterator<Item = Mark>, at: Raw) -> Limits {
        let of = |pulse: Mark, late_jitters: f64| {
            let hidden_shift = self.jitter * SURE_JITTERS;
            // The stated error covers a change of latency, or half of a larger allowance.
            let uncovered = hidden_shift - LEAST_SHIFT.max(pulse.error / 2);
            // The filter takes pulses that turn early for a step of the rate, and follows them at once.
            let early = self.jitter.max(hidden_shift.min(Span::SECOND.scaled(MAX_STEP)));
            let late = self.jitter.scaled(late_jitters);
            Limits::of(pulse, self.gauge.rate(), at).widened(early.max(uncovered), late.max(uncovered))
        };
        let newest = pulses.next_back().unwrap_or(self.centre);
        let older = pulses.next_back().unwrap_or(newest);
        // A hold-up does not cancel a step of the rate so exactly that the pulse stays in line.
        let is_in_line = (self.offset_of(newest) - self.offset_of(older)).abs() <= self.jitter;
        let (newest, older) = (of(newest, NEWEST_LATE_JITTERS), of(older, OLDER_LATE_JITTERS));
        let hidden = (older.latest - newest.latest).max(Span::ZERO);
        let hidden = if is_in_line { hidden.min(self.jitter) } else { hidden };
        Limits { earliest: newest.earliest.max(older.earliest), latest: newest.latest + hidden, ..newest }
    }

    /// The mean rate has held up to the newest pulse. The truth is between the middle stamp and the earliest.
    fn if_pulses_were_held_up(&self, at: Raw) -> Limits {
        let rate = self.gauge.rate();
        let newest = self.most_exact().next_back().unwrap_or(self.centre);
        let earliest_stamp = self.most_exact().max_by_key(|&pulse| self.offset_of(pulse));
        let [middle, earliest_stamp] = [self.centre, earliest_stamp.unwrap_or(newest)]
            .map(|pulse| Limits::of(Mark { time: rate.carry(pulse, newest.at), ..newest }, rate, at));
        middle.with(earliest_stamp).widened(self.centre_error(), self.jitter)
    }

    /// Moves a guess to the likeliest reading, and gives it a bound that covers them all.
    /// The filter may know of further readings, up to `other_levels` from its guess.
    pub fn cover_readings(&self, guess: Estimate, other_levels: Span) -> Estimate {
        let limits = self.limits(guess.at);
        let half_width = (limits.latest - limits.earliest) / 2;
        let time = self.readings.on_likeliest(guess.time, limits.earliest + half_width, guess.at);
        let filters_doubt = guess.sigma * FILTER_SIGMAS + self.centre.error + self.centre_error();
        let reach = other_levels + half_width.max(filters_doubt);
        let on_other_levels = Limits { earliest: guess.time - reach, latest: guess.time + reach, ..limits };
        // A pulse that comes early was not held up. It may be the first on the right level.
        let lead = self.misses.last().map_or(Span::ZERO, |miss| miss.offset.max(Span::ZERO));
        let on_any_level =
            self.readings.widen(limits).with(on_other_levels).with(limits.widened(Span::ZERO, lead));
        let covering = on_any_level.bound(Estimate { time, ..guess });
        debug_assert!(covering.bound >= limits.bound_of(time), "it must cover the present level");
        debug_assert!(
            self.jump().is_none_or(|jump| covering.bound >= jump.by.abs() / 2),
            "it must span every reading"
        );
        covering
    }

    /// The largest jump that is still unexplained.
    pub fn jump(&self) -> Option<Jump> {
        self.readings.jump(self.jitter * SURE_JITTERS)
    }

    /// The pulses are right as they come now. While the latest ones miss, they may be about to show another level.
    pub fn vouch(&mut self, at: Raw) {
        self.is_vouched_for = !self.misses.is_empty();
        if !self.is_vouched_for {
            self.readings.vouch(at);
        }
    }

    /// Drops each earlier reading for whose earliest and latest time `is_ruled_out` holds. Returns whether any went.
    pub fn rule_out(&mut self, at: Raw, is_ruled_out: impl Fn(Tai, Tai) -> bool) -> bool {
        let limits = self.limits(at);
        self.readings.rule_out(limits, is_ruled_out)
    }
}
