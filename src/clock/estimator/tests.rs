//! Sources whose samples are not all equally good. The oscillator here is perfect.

use super::*;
use crate::time::Tai;

fn sample(second: i64, late_ns: i64, error_ns: i64, kind: SampleKind) -> Sample {
    let at = Raw::default() + Span::from_secs(second) + Span::from_nanos(late_ns);
    Sample { at, time: Tai::from_secs(second), kind, error: Span::from_nanos(error_ns) }
}

fn after_100_pulses(noise_ns: i64, error_ns: i64) -> Estimator {
    let mut random = fastrand::Rng::with_seed(1);
    let mut estimator = Estimator::new(sample(0, 0, error_ns, SampleKind::Pulse), None);
    for second in 1..100 {
        estimator.add(sample(second, random.i64(-noise_ns..noise_ns), error_ns, SampleKind::Pulse));
    }
    estimator
}

/// The estimate for the start of this second, and its true error.
fn estimate_at(estimator: &Estimator, second: i64) -> (Estimate, Span) {
    let estimate = estimator.estimate(Raw::default() + Span::from_secs(second));
    (estimate, (estimate.time - Tai::from_secs(second)).abs())
}

#[test]
fn a_timestamp_among_polled_edges_does_not_bend_the_frequency() {
    let mut estimator = after_100_pulses(120, 324);
    estimator.add(sample(101, -880, 4540, SampleKind::Pulse));
    let (estimate, error) = estimate_at(&estimator, 101);
    assert!(estimate.rate.abs() < 0.05e-6 && error < Span::from_nanos(200), "{estimate:?}");
}

#[test]
fn a_timestamp_that_is_only_better_than_the_last_does_not_set_the_time() {
    let mut estimator = after_100_pulses(250, 420);
    for (second, late_ns, error_ns) in [(100, -93_000, 48_000), (101, -68_000, 48_000), (102, -32_000, 2070)]
    {
        estimator.add(sample(second, late_ns, error_ns, SampleKind::Pulse));
        let (estimate, error) = estimate_at(&estimator, second);
        assert!(error < Span::from_micros(5) && error < estimate.bound, "{second}: {estimate:?}");
    }
}

#[test]
fn an_exact_outlier_does_not_tighten_the_bound() {
    let mut estimator = after_100_pulses(1000, 134_000);
    estimator.add(sample(100, 238_000, 1250, SampleKind::Pulse));
    assert!(estimate_at(&estimator, 100).0.bound > Span::from_micros(134));
}

#[test]
fn the_rate_of_a_server_that_has_stopped_slewing_does_not_carry_old_exchanges() {
    let kind = SampleKind::Network { delay: Span::from_micros(1300) };
    // The server is right from its 16th second on, and until then it states how far off it may be.
    let exchange = |second: i64| {
        let late_ns = (16 - second).max(0) * 220_000;
        sample(second, late_ns, 650_000 + late_ns, kind)
    };
    let mut estimator = Estimator::new(exchange(0), Some(220e-6));
    for second in (2..40).step_by(2) {
        estimator.add(exchange(second));
        let (estimate, error) = estimate_at(&estimator, second);
        assert!(error <= estimate.bound, "{second}: {error} {estimate:?}");
    }
}

#[test]
fn exact_exchanges_refute_a_rate_that_vague_ones_taught() {
    let kind = SampleKind::Network { delay: Span::from_micros(200) };
    let vague = [2, 4, 6].map(|second| (second, 20_000_000, 21_000_000));
    let exact = (1..20).map(|poll| (6 + 64 * poll, 0, 900_000));
    let mut estimator = Estimator::new(sample(0, 0, 1_200_000, kind), None);
    for (second, late_ns, error_ns) in vague.into_iter().chain(exact) {
        estimator.add(sample(second, late_ns, error_ns, kind));
        let (estimate, error) = estimate_at(&estimator, second + 64);
        assert!(error <= estimate.bound, "{second}: {error} {estimate:?}");
    }
}

#[test]
fn pulses_that_come_back_elsewhere_after_a_gap_are_covered_at_once() {
    let mut estimator = after_100_pulses(100, 1000);
    estimator.add(sample(130, -1_300_000, 1000, SampleKind::Pulse));
    assert!(estimate_at(&estimator, 130).0.bound > Span::from_micros(1300));
}
