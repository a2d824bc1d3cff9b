//! The error bound of an estimate, and how fast it grows.

use super::estimate::Estimate;
use super::lag::MAX_FREQUENCY_JUMP;
use super::tracker::{FIRST_PULSE_ALLOWANCE, MAX_RATE, Tracker};
use crate::clock::timescale::PHI;
use crate::clock::{Sample, SampleKind};
use crate::time::{Raw, Span};

/// Standard deviations in a bound.
const SIGMAS: f64 = 6.0;
/// A change of frequency that may come between two pulses, unannounced.
const FREQUENCY_JUMP: f64 = 1.5e-6;
/// After this many samples, the allowance for a size of the noise that was misjudged is as large as the noise.
const FEW_SAMPLES: f64 = 16.0;
/// A frequency jump that is inferred from outliers may have begun late in the first interval, and so be this much larger.
const DEPARTURE_MARGIN: f64 = 1.5;
/// Polling leaves out fewer pulses in a row than this.
const SHORTEST_GAP: Span = Span::from_secs(5);

/// For a PPS. The bound is statistical, with an allowance for each way in which the statistics can mislead.
pub fn from_statistics(tracker: &Tracker, at: Raw) -> Estimate {
    let estimate = tracker.unbounded_estimate(at);
    // The size of the noise is itself uncertain while it rests on few samples.
    let few_samples = 1.0 + FEW_SAMPLES / (tracker.scatter().count() + 1) as f64;
    let noise = estimate.sigma.scaled(SIGMAS) + tracker.jitter().scaled(tracker.shape().hidden);
    let first_pulses = first_pulses(tracker, at);
    let unconfirmed = (at - tracker.confirmed()).abs();
    // A stray among pulses that are a second apart spoils the rate by its size each second.
    let unseen_rate = FREQUENCY_JUMP + departure(tracker) + first_pulses.secs_f64();
    let bound = tracker.sample_error()
        + noise.scaled(few_samples)
        + first_pulses
        + unconfirmed.scaled(unseen_rate)
        + tracker.suspected_lag()
        + tracker.shifts().shift(at).max(tracker.hidden_step(at));
    let growth = unseen_rate + SIGMAS * estimate.rate_sigma * few_samples;
    Estimate { bound, growth, ..estimate }
}

/// The allowance for a stray among a filter's first pulses. One that has started again on a shift knows how far off
/// its pulses can be.
fn first_pulses(tracker: &Tracker, at: Raw) -> Span {
    let allowance = FIRST_PULSE_ALLOWANCE.scaled(0.25_f64.powi(tracker.accepted().clamp(3, 40) as i32 - 3));
    let shift = tracker.shifts().shift(at);
    if shift > Span::ZERO { allowance.min(shift) } else { allowance }
}

/// The error in frequency that would explain the latest outliers.
fn departure(tracker: &Tracker) -> f64 {
    // One late outlier is latency. An early one, or several, may be a change in the oscillator.
    let is_suspect = match tracker.outliers() {
        0 => false,
        1 => tracker.innovation() < Span::ZERO,
        _ => true,
    };
    let unconfirmed = tracker.latest().at - tracker.confirmed();
    let rate = tracker.innovation().abs().secs_f64() / unconfirmed.secs_f64();
    // After a gap, nothing shows whether the pulses before it or the ones after it are right.
    let follows_gap =
        tracker.outliers() > 0 && unconfirmed > SHORTEST_GAP + Span::SECOND * tracker.outliers() as i64;
    if follows_gap || (is_suspect && rate < MAX_FREQUENCY_JUMP) { DEPARTURE_MARGIN * rate } else { 0.0 }
}

/// For other sources. Each sample's own interval holds the truth, whatever the statistics. The tightest is the bound.
pub fn from_intervals(tracker: &Tracker, at: Raw, known_rate: Option<f64>) -> Estimate {
    let estimate = tracker.unbounded_estimate(at);
    // A server that is slewing its own clock gives a steady rate that is not the oscillator's.
    // So do time messages while their delay changes. They are held against the nominal rate if no other is known.
    let expected_rate = known_rate.or((tracker.latest().kind == SampleKind::Serial).then_some(0.0));
    let mut unexpected = expected_rate.map_or(0.0, |expected| (estimate.rate - expected).abs());
    // At first, the known rate may have come from these very samples.
    let is_rate_checked = known_rate.is_some() && !tracker.is_warming_up();
    // The filter measures a slewing server's rate with an error of its own, so the two add up.
    unexpected = unexpected
        .max(error_from_slew(tracker, estimate.rate, is_rate_checked) + SIGMAS * estimate.rate_sigma);
    unexpected = unexpected.max(refuted_rate_error(tracker, estimate.rate));
    // The slow errors of such a source look like frequency, so PHI is added.
    let growth = (PHI + unexpected).min(MAX_RATE + estimate.rate.abs());
    let bound_by = |sample: &Sample| {
        let age = at - sample.at;
        let carried = sample.time + age + age.scaled(estimate.rate);
        (estimate.time - carried).abs() + sample.error + age.abs().scaled(growth)
    };
    let bound = usable_samples(tracker).map(bound_by).min().unwrap_or(Span::MAX);
    Estimate { bound, growth, ..estimate }
}

/// Exchanges that keep missing the prediction show the rate to be wrong.
fn keeps_missing(tracker: &Tracker) -> bool {
    tracker.outliers() > 1 && matches!(tracker.latest().kind, SampleKind::Network { .. })
}

/// Older samples cannot be carried to the present by a rate that is wrong.
fn usable_samples(tracker: &Tracker) -> impl Iterator<Item = &Sample> {
    let count = if keeps_missing(tracker) { tracker.outliers() } else { tracker.recent().count() };
    tracker.recent().samples().iter().rev().take(count)
}

/// Two samples' intervals limit the mean rate between them. If `rate` is outside the narrowest such limits, or keeps
/// missing, the filter has been misled. This is how wrong it can then be.
fn refuted_rate_error(tracker: &Tracker, rate: f64) -> f64 {
    let latest = tracker.latest();
    let limits = usable_samples(tracker).filter(|earlier| earlier.at < latest.at).map(|earlier| {
        let elapsed_s = (latest.at - earlier.at).secs_f64();
        let miss = miss_between(earlier, latest, rate).secs_f64() / elapsed_s;
        let leeway = (latest.error + earlier.error).secs_f64() / elapsed_s;
        (miss, leeway)
    });
    match limits.min_by(|one, other| one.1.total_cmp(&other.1)) {
        Some((miss, leeway)) if miss > leeway || keeps_missing(tracker) => miss + leeway,
        _ => 0.0,
    }
}

/// How wrong `rate` may be because an honest server has moved its own clock, across the bound that it states, during the
/// recent samples. Where the rate has been checked, only a growth of that bound counts: the move may have spoilt the check.
fn error_from_slew(tracker: &Tracker, rate: f64, is_rate_checked: bool) -> f64 {
    // Outliers have not changed the rate, so they do not lengthen the time that it was measured over.
    let latest = tracker.recent().samples().iter().rfind(|sample| sample.at <= tracker.confirmed());
    let Some((oldest, latest)) = tracker.recent().samples().front().zip(latest) else { return 0.0 };
    let (SampleKind::Network { delay: first_delay }, SampleKind::Network { delay: last_delay }) =
        (oldest.kind, latest.kind)
    else {
        return 0.0;
    };
    let first_stated = oldest.error - first_delay / 2;
    let last_stated = latest.error - last_delay / 2;
    let moved = if is_rate_checked {
        (last_stated - first_stated).max(Span::ZERO)
    } else {
        last_stated + first_stated
    };
    // A filter that has taken a jump for a slope overshoots it, by more than the network's delays explain.
    let elapsed = latest.at - oldest.at;
    let miss = miss_between(oldest, latest, rate);
    let overshoot = (miss - (first_delay + last_delay) / 2).max(Span::ZERO);
    (moved + overshoot).secs_f64() / elapsed.max(Span::SECOND).secs_f64()
}

/// How far `rate` misses the later sample, when it carries the earlier one there.
fn miss_between(earlier: &Sample, later: &Sample, rate: f64) -> Span {
    (later.gain_since(earlier) - (later.at - earlier.at).scaled(rate)).abs()
}
