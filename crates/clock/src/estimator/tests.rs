//! Sources whose samples are not all equally good. The oscillator here is perfect.

use skytick_time::Tai;

use super::*;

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
    let estimate = estimator.cover_readings(estimator.estimate(Raw::default() + Span::from_secs(second)));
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
fn pulses_that_come_back_elsewhere_after_a_gap_leave_two_readings() {
    let mut estimator = after_100_pulses(100, 1000);
    for second in 130..134 {
        estimator.add(sample(second, -1_300_000, 1000, SampleKind::Pulse));
    }
    let (estimate, error) = estimate_at(&estimator, 134);
    assert!(error < Span::from_micros(5) && estimate.bound > Span::from_micros(1300), "{estimate:?}");
}

/// Plays a filter's first pulses, a twentieth of which are held up. Returns how its bound fails, if it does.
fn lapse_among_first_pulses(seed: u64) -> Option<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut scale = |least: f64, most: f64| least * (most / least).powf(random.f64());
    let noise_ns = scale(10.0, 50e3);
    let spike_ns = scale(5e3, 2e6);
    let gain_ns = random.i64(-100_000..100_000);
    let mut pulse = |second: i64| {
        let jitter = (0..12).map(|_| random.f64() - 0.5).sum::<f64>() * noise_ns;
        let spike = if random.f64() < 0.05 { random.f64() * spike_ns } else { 0.0 };
        sample(second, second * gain_ns + (jitter + spike) as i64, 1000, SampleKind::Pulse)
    };
    let true_edge = |second: i64| sample(second, second * gain_ns, 0, SampleKind::Pulse).at;
    let mut estimator = Estimator::new(pulse(0), None);
    estimator.add(pulse(1));
    for second in 2..24 {
        estimator.add(pulse(second));
        // The clock may have to go on from this estimate.
        for later in [second, second + 10] {
            let estimate = estimator.estimate(true_edge(second)).carried_to(true_edge(later));
            let error = (estimate.time - Tai::from_secs(later)).abs();
            if error > estimate.bound {
                return Some(format!("seed {seed}, pulse {second}, {later} s: {error} off, {estimate:?}"));
            }
        }
    }
    None
}

#[test]
fn strays_among_the_first_pulses_stay_within_the_bound() {
    let lapses: Vec<String> = (0..4000).filter_map(lapse_among_first_pulses).collect();
    assert!(lapses.is_empty(), "{lapses:#?}");
}

#[test]
fn lone_strays_in_a_gap_do_not_set_the_rate_of_the_pulses_that_follow() {
    let mut estimator = Estimator::new(sample(0, 8_400_000, 1000, SampleKind::Pulse), None);
    estimator.add(sample(77, 4_400_000, 1000, SampleKind::Pulse));
    for second in 160..164 {
        estimator.add(sample(second, 0, 1000, SampleKind::Pulse));
    }
    let (estimate, error) = estimate_at(&estimator, 164);
    assert!(estimate.rate.abs() < 5e-6 && error < Span::from_micros(5), "{error} {estimate:?}");
}

#[test]
fn a_jump_is_remembered_though_the_noise_has_risen_with_it() {
    let mut estimator = after_100_pulses(100, 1000);
    let mut random = fastrand::Rng::with_seed(2);
    for second in 100..120 {
        estimator.add(sample(second, 1_600_000 + random.i64(0..10_000), 1000, SampleKind::Pulse));
    }
    let jump = -estimator.jump().unwrap().by;
    assert!((jump - Span::from_micros(1600)).abs() < Span::from_micros(50), "{jump}");
}

#[test]
fn two_levels_are_learned_though_each_change_comes_before_the_filter_has_warmed_up() {
    for (step_ns, noise_ns) in [(3000, 50), (20_000, 1000), (48_000, 10)] {
        for stay_s in [5, 7, 10, 13, 17, 20] {
            let mut random = fastrand::Rng::with_seed(1);
            let mut estimator = Estimator::new(sample(0, 0, 1000, SampleKind::Pulse), None);
            let mut seen = Vec::new();
            for second in 1..300 {
                let late_ns = step_ns * (second / stay_s % 2) + random.i64(-noise_ns..noise_ns);
                estimator.add(sample(second, late_ns, 1000, SampleKind::Pulse));
                seen.push(estimate_at(&estimator, second));
            }
            // Both levels have half of the pulses, so the time may be kept on either.
            let (_, first_error) = seen[200];
            for &(estimate, error) in &seen[200..] {
                let is_steady = (error - first_error).abs() < Span::from_nanos(step_ns / 10);
                let is_tight =
                    error < estimate.bound && estimate.bound < Span::from_nanos(3 * step_ns + 10_000);
                assert!(is_steady && is_tight, "{step_ns} ns each {stay_s} s: {error} off, {estimate:?}");
            }
        }
    }
}

/// Exchanges 16 s apart with an honest server, whose error at each second is `error_ns`. Returns how the bound fails, if it does.
fn lapse_on_a_moving_server(error_ns: impl Fn(i64) -> i64, seed: u64) -> Option<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut exchange = |second: i64| {
        // Replies queue on their way back.
        let queued_ns = (-2e6 * (1.0 - random.f64()).ln()) as i64;
        let delay = Span::from_nanos(1_000_000 + queued_ns);
        let late_ns = error_ns(second);
        sample(second, late_ns + queued_ns / 2, late_ns + delay.nanos() / 2, SampleKind::Network { delay })
    };
    let mut estimator = Estimator::new(exchange(0), None);
    for second in [2, 4, 6].into_iter().chain((22..600).step_by(16)) {
        estimator.add(exchange(second));
        let (estimate, error) = estimate_at(&estimator, second + 15);
        if error > estimate.bound {
            return Some(format!("at {second} s: {error} off, {estimate:?}"));
        }
    }
    None
}

#[test]
fn the_bound_holds_while_the_filter_overshoots_a_servers_jump() {
    let error_ns = |second| if second > 6 { 40_000_000 } else { 0 };
    for seed in 0..300 {
        assert_eq!(lapse_on_a_moving_server(error_ns, seed), None, "seed {seed}");
    }
}

#[test]
fn the_bound_holds_while_a_server_drifts_within_its_own() {
    assert_eq!(lapse_on_a_moving_server(|second| second * 100_000, 0), None);
}

#[test]
fn a_reading_keeps_its_second_when_the_pulses_that_left_it_are_numbered_anew() {
    let mut estimator = after_100_pulses(100, 1000);
    for second in 100..140 {
        let jumped = sample(second, -234_000_000, 1000, SampleKind::Pulse);
        let renumbering = if second < 120 { Span::ZERO } else { -Span::SECOND };
        estimator.add(Sample { time: jumped.time + renumbering, ..jumped });
    }
    let (estimate, error) = estimate_at(&estimator, 140);
    assert!(
        error < Span::from_micros(100) && estimate.bound > Span::from_millis(766),
        "{error} {estimate:?}"
    );
}
