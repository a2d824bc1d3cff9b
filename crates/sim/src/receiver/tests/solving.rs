//! What the solver and its integrity checks make of the ranges.

use super::*;

#[test]
fn a_warm_start_solves_at_any_date_and_place() {
    for model in WITH_RANGES {
        // The last is in 2039, after the next rollover.
        for (index, unix_s) in
            [1_000_000_000, NEW_YEAR_2017 - 40_000, JUNE_2026, 2_200_000_000].into_iter().enumerate()
        {
            let mut bench = Bench::at(model, unix_s);
            bench.receiver.antenna.latitude_deg = 70.0 - 45.0 * index as f64;
            bench.receiver.faults.rollovers_early = i64::from(index == 2);
            bench.run(2);
            // RTCM has no ionosphere model.
            bench.solved_within(if model == Model::Rtcm { 12.0 } else { 6.0 }, 40);
        }
    }
}

#[test]
fn a_cold_start_waits_for_ephemerides() {
    let mut bench = Bench::at(Model::UbloxRaw, JUNE_2026);
    bench.receiver.warm_start = false;
    bench.run(10);
    assert_eq!(bench.solution, Err(NoSolution::NoEphemeris));
    bench.run(27);
    bench.solved_within(12.0, 40);
}

#[test]
fn the_week_crossing_and_clock_resets_raise_no_verdict() {
    let saturday_2150 = JUNE_2026 + 5 * 86_400 + 9 * 3600 + 3000;
    for model in WITH_RANGES {
        let mut bench = Bench::at(model, saturday_2150);
        bench.receiver.clock_drift_ppm = -9.0;
        for _ in 0..15 {
            bench.run(600);
            assert_eq!(bench.solved_within(12.0, 50).mode, Mode::Hold);
        }
        assert_eq!(bench.verdicts, 0);
    }
}

#[test]
fn rtcm_does_not_guess_the_week_at_its_end() {
    let mut bench = Bench::at(Model::Rtcm, JUNE_2026 + 5 * 86_400 + 11 * 3600);
    bench.run(5);
    assert_eq!(bench.solution, Err(NoSolution::WeekInDoubt));
}

#[test]
fn a_leap_is_announced_by_both_routes_and_then_counted() {
    let announced = LeapNews::Announced { midnight: UnixTime::from_secs(NEW_YEAR_2017), step_s: 1 };
    let mut bench = Bench::at(Model::UbloxRaw, NEW_YEAR_2017 - 60);
    bench.run(2);
    assert_eq!(bench.news, [LeapNews::Count { tai_minus_utc_s: 36 }, announced]);
    assert!(bench.reports.contains(&Report::Leap(announced)));
    bench.run(800);
    assert_eq!(bench.news[2..], [LeapNews::Count { tai_minus_utc_s: 37 }, LeapNews::NoneScheduled]);
    assert_eq!(bench.solved_within(3.0, 15).gps_minus_utc, Some(Span::from_secs(18)));
    assert_eq!(bench.verdicts, 0);
}

#[test]
fn a_faulty_satellite_is_excluded_however_far_off() {
    for fault_m in [100.0, -3000.0, 299_792.458, 6e6] {
        let mut bench = Bench::after(Model::UbloxRaw, 10);
        bench.receiver.faults.range_fault_m = fault_m;
        bench.run(10);
        let fits = &bench.solved_within(6.0, 20).satellites;
        assert_eq!(fits.iter().map(|fit| fit.excluded).position(|excluded| excluded), Some(0));
        assert_eq!((fits.iter().filter(|fit| fit.excluded).count(), bench.verdicts), (1, 0));
    }
}

#[test]
fn one_satellite_gives_time_once_the_position_is_known() {
    let mut fresh = Bench::at(Model::UbloxRaw, JUNE_2026);
    fresh.receiver.most_satellites = 3;
    fresh.run(2);
    assert_eq!(fresh.solution, Err(NoSolution::TooFewSatellites { usable: 3, needed: 4 }));

    let saved =
        serde_json::to_string(&Bench::after(Model::UbloxRaw, 70).navigator.survey().unwrap()).unwrap();
    let position: Survey = serde_json::from_str(&saved).unwrap();
    fresh.navigator = Navigator::new(Settings { position: Some(position), ..Settings::default() });
    fresh.receiver.most_satellites = 1;
    fresh.run(40);
    let solution = fresh.solved_within(3.0, 30);
    assert_eq!((solution.mode, solution.satellites_used(), solution.time_protection), (Mode::Hold, 1, None));
}

#[test]
fn spoofers_get_a_lasting_verdict_within_five_seconds_which_ends_with_them() {
    let millisecond = |sign| Spoofer { time_jump: Span::from_millis(sign), ..Spoofer::default() };
    let cases = [
        (Spoofer { east_m: 300.0, ..Spoofer::default() }, "moved"),
        (millisecond(1), "time_jump"),
        (millisecond(-1), "time_jump"),
        (Spoofer { time_jump: Span::from_micros(5), ..Spoofer::default() }, "time_jump"),
        (Spoofer { drag_ppm: 1.0, ..Spoofer::default() }, "time_drag"),
    ];
    for model in WITH_RANGES {
        // During the survey, and after it.
        for (seconds, rate_hz) in [(20, 5), (100, 1)] {
            for (spoofer, name) in cases {
                // Code phases repeat every millisecond.
                if model == Model::UbloxMeasx && spoofer.time_jump.abs() == Span::from_millis(1) {
                    continue;
                }
                let mut bench = Bench::at(model, JUNE_2026);
                bench.receiver.rate_hz = rate_hz;
                bench.run(seconds);
                bench.spoof(spoofer);
                for wait_s in [5, 60] {
                    bench.run(wait_s);
                    assert_eq!(
                        bench.navigator.alarm().map(IntegrityAlarm::name),
                        Some(name),
                        "{model:?} {seconds} {spoofer:?}"
                    );
                }
                bench.receiver.faults.spoofer = None;
                bench.run(10);
                // With no flag for it, a millisecond back towards zero passes for the receiver's own reset.
                let stands = model == Model::Rtcm && spoofer.time_jump.abs() == Span::from_millis(1);
                assert_eq!(bench.navigator.alarm().is_some(), stands, "{model:?} {seconds} {spoofer:?}");
            }
        }
    }
}

#[test]
fn a_moved_antenna_is_surveyed_again_only_when_told() {
    let mut bench = Bench::after(Model::UbloxRaw, 70);
    bench.receiver.fix = Fix::Lost;
    bench.run(600);
    bench.receiver.fix = Fix::Good;
    bench.receiver.antenna.latitude_deg = 51.49;
    bench.run(200);
    assert!(
        matches!(bench.navigator.alarm(), Some(IntegrityAlarm::Moved { distance_m }) if (distance_m - 1346.0).abs() < 10.0)
    );
    bench.navigator.resurvey();
    bench.run(70);
    assert_eq!((bench.navigator.alarm(), bench.solved_within(3.0, 15).mode), (None, Mode::Hold));
}

#[test]
fn a_small_move_costs_the_hold_and_not_the_time() {
    let mut bench = Bench::after(Model::UbloxMeasx, 70);
    bench.receiver.antenna.latitude_deg += 0.0004;
    bench.run(10);
    assert_eq!((bench.solved_within(6.0, 20).mode, bench.verdicts), (Mode::Free, 0));
}

#[test]
fn ranges_that_agree_on_nothing_get_a_verdict() {
    let mut bench = Bench::after(Model::UbloxRaw, 10);
    bench.receiver.most_satellites = 5;
    bench.receiver.faults.range_fault_m = -2000.0;
    bench.run(5);
    assert_eq!(
        bench.navigator.alarm().map(IntegrityAlarm::name),
        Some("inconsistent"),
        "{:?}",
        bench.solution
    );
    // The same fault the other way puts the antenna kilometres underground.
    bench.receiver.faults.range_fault_m = 2000.0;
    bench.run(1);
    assert_eq!(bench.solution, Err(NoSolution::Diverged));
    bench.receiver.faults.range_fault_m = 0.0;
    bench.run(1);
    assert_eq!(bench.navigator.alarm(), None);
}

#[test]
fn the_receivers_own_time_and_flag_are_checked() {
    for error_s in [-1, 1, 3600] {
        let mut bench = Bench::after(Model::UbloxRaw, 10);
        bench.receiver.faults.label_error_s = error_s;
        bench.run(5);
        assert_eq!(
            bench.navigator.alarm(),
            Some(IntegrityAlarm::ReceiverDisagrees { by: Span::from_secs(error_s) })
        );
    }
    let mut bench = Bench::after(Model::Ublox, 3);
    for (flag, seconds, verdict) in [
        (true, 1, Some(IntegrityAlarm::Flagged)),
        (false, 290, Some(IntegrityAlarm::Flagged)),
        (false, 20, None),
    ] {
        bench.receiver.faults.spoofing_flag = flag;
        bench.run(seconds);
        assert_eq!(bench.navigator.alarm(), verdict);
    }
}

#[test]
fn a_jump_lapses_after_six_hours_though_the_ranges_have_stopped() {
    let mut bench = Bench::after(Model::UbloxRaw, 20);
    bench.receiver.faults.spoofer =
        Some(Spoofer { since: bench.now, time_jump: Span::from_micros(50), ..Spoofer::default() });
    bench.run(10);
    for (hours, verdict) in [(5, Some("time_jump")), (7, None)] {
        let arrived = Raw::from_nanos(bench.now.nanos()) + Span::HOUR * hours;
        bench.navigator.add_claim(&Claim { arrived, ..Claim::default() });
        assert_eq!(bench.navigator.alarm().map(IntegrityAlarm::name), verdict);
    }
}
