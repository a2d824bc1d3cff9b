//! Faults that the random worlds found, each cut down to what matters. The judges look on as each world is dropped.

use skytick_clock::StepPolicy;
use skytick_source::{PulseChoice, Standing};

use super::leaps::before_a_leap;
use super::voters::brisk;
use super::*;
use crate::receiver::Fix;

fn with_each_pps_named(plan: Plan) -> Plan {
    plan.with(|plan| {
        for (settings, station) in plan.config.receivers.iter_mut().zip(&plan.outside.stations) {
            settings.pps = PulseChoice::Fixed(station.pulse.device.path.clone());
        }
    })
}

#[test]
fn a_system_clock_that_is_far_off_is_not_called_exact_during_a_leap() {
    let plan = before_a_leap(Plan::one(Model::Ublox), 1, Span::MINUTE).with(|plan| {
        plan.config.clock.step = StepPolicy::Never;
        plan.ahead = Span::from_secs(30);
    });
    let mut world = plan.start();
    for _ in 0..90 {
        world.run_second();
        assert!(world.host.quality.is_none());
    }
}

#[test]
fn what_a_server_said_on_its_local_clock_is_forgotten_when_it_has_a_reference() {
    let mut plan = brisk(&[], 1);
    plan.outside.servers[0].stratum = 10;
    plan.outside.servers[0].error = millis(3);
    plan.outside.servers[0].legs = [(micros(300), micros(5)); 2];
    let mut world = plan.locked();
    world.mend();
    world.run_until(20, |world| world.status().sources[0].server.as_ref().unwrap().stratum == Some(1));
    let server = &world.status().sources[0];
    assert!((server.offset_s.unwrap() - 0.003).abs() < 0.0005, "{server:#?}");
    world.run_until(minutes(2), |world| world.error() < micros(100));
    world.excuse(millis(3), "a local clock was the only source");
}

/// Its messages come 0.8 s after the second, so a PPS that is a quarter of a second early is taken for the next.
fn with_slow_messages(plan: Plan) -> Plan {
    plan.station(|it| it.delay = millis(800))
}

#[test]
fn a_pulse_that_comes_back_to_its_old_place_has_not_slipped() {
    let mut world = with_slow_messages(Plan::one(Model::Minimal)).locked();
    world.station().pulse.late = millis(750);
    world.run_for(minutes(5));
    world.station().pulse.late = Span::ZERO;
    world.run_until(minutes(4), |world| world.state() == State::Locked && world.bound() < micros(100));
}

#[test]
fn a_pulse_that_was_wrong_from_the_start_is_taken_back_when_servers_confirm_it() {
    let plan = with_slow_messages(brisk(&[Model::Minimal], 2)).station(|it| it.pulse.late = millis(750));
    let mut world = plan.locked();
    assert_eq!(world.status().sources[0].state, Standing::Falseticker);
    world.station().pulse.late = Span::ZERO;
    world.run_until(minutes(4), |world| world.status().stratum == 1 && world.bound() < micros(100));
}

#[test]
fn a_quiet_pulse_takes_over_from_a_noisy_one_with_a_smaller_allowance() {
    let mut plan = with_each_pps_named(Plan::new(&[Model::Minimal; 2], 0));
    plan.config.receivers[0].pps_delay_s = Some(0.0);
    plan.outside.stations[0].pulse.jitter = micros(20);
    plan.outside.stations[1].receiver.fix = Fix::Lost;
    let mut world = plan.locked();
    world.mend();
    world.run_until(60, |world| world.status().sources[1].state == Standing::Selected);
}

#[test]
fn a_server_that_is_still_slewing_does_not_pass_its_rate_off_as_the_oscillators() {
    let mut plan = Plan::new(&[], 1);
    plan.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    let mut world = plan.start();
    for second in 0..minutes(2) {
        // It is 3 ms slow, says so, and catches up at 500 ppm.
        let error = (micros(500) * i64::from(second) - millis(3)).min(Span::ZERO);
        world.outside.servers[0].error = error;
        world.outside.servers[0].bound = error.abs() + micros(10);
        world.run_second();
    }
    world.assert_honest();
}

#[test]
fn a_latency_that_changes_too_often_to_be_learned_does_not_break_the_lock() {
    let mut world = Plan::one(Model::Minimal).station(|it| it.pulse.jitter = Span::from_nanos(10)).start();
    let mut seconds_unlocked = 0;
    for second in 0..minutes(10) {
        world.station().pulse.late = micros(i64::from(second / 11 % 2) * 3);
        world.run_second();
        seconds_unlocked += u32::from(second > minutes(2) && world.state() != State::Locked);
    }
    assert_eq!(seconds_unlocked, 0);
}

#[test]
fn a_shift_that_noise_keeps_from_being_disputed_stays_within_the_bound() {
    let noisy = |it: &mut crate::Station| {
        it.pulse.jitter = micros(50);
        it.pulse.latency = micros(50);
    };
    let mut world = Plan::one(Model::Minimal).station(noisy).start();
    for second in 0..minutes(6) {
        let is_shifted = (minutes(4)..minutes(4) + 40).contains(&second);
        world.station().pulse.late = if is_shifted { micros(530) } else { Span::ZERO };
        world.run_second();
    }
    world.assert_honest();
}

#[test]
fn a_pulse_with_one_level_of_latency_takes_over_from_one_with_two() {
    let mut world = with_each_pps_named(Plan::new(&[Model::Minimal; 2], 0)).locked();
    let is_selected = |world: &World, index: usize| world.status().sources[index].state == Standing::Selected;
    let first = usize::from(!is_selected(&world, 0));
    for second in 0..minutes(10) {
        world.outside.stations[first].pulse.late = micros(i64::from(second / 60 % 2) * 40);
        world.run_second();
    }
    assert!(is_selected(&world, 1 - first));
}

#[test]
fn a_step_that_hides_in_the_jitter_stays_within_the_bound() {
    for step_us in (30..=90).step_by(10) {
        let noisy = |it: &mut crate::Station| {
            it.pulse.jitter = micros(9);
            it.pulse.latency = micros(9);
        };
        let mut world = Plan::one(Model::Minimal).station(noisy).locked();
        let usual_bound = world.bound();
        world.station().pulse.late = micros(step_us);
        world.run_for(44);
        world.assert_honest();
        assert!(step_us < 60 || world.bound() > usual_bound + micros(30), "{step_us}: {}", world.bound());
        world.station().pulse.late = Span::ZERO;
    }
}

#[test]
fn after_a_suspend_the_first_server_to_answer_does_not_vote_alone() {
    let mut world = Plan::new(&[], 3).locked();
    // The nearest server answers first.
    world.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    world.outside.servers[0].error = millis(30);
    world.resume(world.host.time() + Span::MINUTE, Span::ZERO);
    world.run_second();
    world.reach(State::Locked, 6);
    assert!(world.status().sources.iter().all(|source| source.offset_s.is_some()));
    world.assert_honest();
}

#[test]
fn after_slow_name_lookups_the_first_server_to_answer_does_not_vote_alone() {
    let mut plan = Plan::new(&[], 3);
    plan.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    plan.outside.servers[0].error = millis(300);
    plan.outside.lookup_time = Span::from_secs(20);
    let mut world = plan.start();
    assert!(world.reach(State::Locked, 30) >= 20);
    world.assert_honest();
}

#[test]
fn a_name_lookup_that_a_suspend_has_cut_off_is_made_again_at_once() {
    let mut world = Plan::new(&[], 1).start();
    world.tell(skytick_engine::Event::Wake);
    world.resume(world.host.time() + Span::MINUTE, Span::ZERO);
    world.reach(State::Locked, 5);
    world.assert_honest();
}

#[test]
fn a_server_that_is_no_longer_distant_takes_over_from_time_messages() {
    let mut plan = Plan::new(&[Model::Minimal], 1).receiver(|it| it.pps = PulseChoice::None);
    plan.outside.servers[0].bound = Span::from_secs(7);
    let mut world = plan.locked();
    world.outside.servers[0].bound = micros(10);
    world.run_until(minutes(20), |world| world.status().sources[1].state == Standing::Selected);
}

#[test]
fn a_server_that_was_distant_for_a_while_leads_again() {
    let mut plan = Plan::new(&[], 2);
    plan.outside.servers[0].legs = [(millis(5), micros(20)); 2];
    plan.outside.servers[1].legs = [(millis(1), micros(20)); 2];
    plan.outside.servers[1].bound = Span::from_secs(4);
    let mut world = plan.locked();
    world.outside.servers[1].bound = micros(10);
    world.run_until(minutes(5), |world| world.status().sources[1].state == Standing::Selected);
}

#[test]
fn a_server_gives_the_week_to_a_receiver_that_sends_only_rtcm() {
    let mut plan = Plan::new(&[Model::Rtcm], 1);
    // An hour before the end of a GPS week.
    plan.time = plan.outside.leaps.unix_to_tai(midnight(2027, 1, 17) - Span::HOUR);
    plan.start().run_until(minutes(2), |world| world.status().stratum == 1);
}

#[test]
fn a_noisy_pulse_that_jumps_soon_after_the_lock_is_disputed_for_the_whole_minute() {
    for shift_us in [500, 1000, 1500, 2000, 3000] {
        let mut plan = Plan::new(&[Model::Ublox], 2);
        plan.outside.stations[0].pulse.jitter = micros(28);
        plan.outside.stations[0].pulse.latency = micros(28);
        let mut world = plan.start();
        world.run_until(minutes(2), |world| world.status().stratum == 1);
        world.run_for(30);
        world.station().pulse.late += micros(shift_us);
        world.run_for(55);
        world.assert_honest();
        world.station().pulse.late -= micros(shift_us);
    }
}

#[test]
fn the_rate_of_a_server_that_drifted_is_forgotten_when_it_jumps_back() {
    let mut world = Plan::new(&[], 1).locked();
    world.outside.servers[0].legs[0] = (millis(18), millis(16));
    for _ in 0..minutes(300) {
        world.outside.servers[0].error -= micros(335);
        world.run_second();
    }
    world.outside.servers[0].error = Span::ZERO;
    world.run_until(minutes(40), |world| world.state() == State::Locked && world.error() < millis(100));
    world.run_for(20);
    world.excuse(
        -micros(335) * (300 * 60 + 1024),
        "the only server was wrong, and its rate held for one more poll",
    );
    world.run_for(minutes(30));
    world.assert_honest();
    world.outside.servers[0].legs[0] = world.outside.servers[0].legs[1];
}

#[test]
fn a_trusted_pulse_that_jumps_and_outvotes_another_is_followed_within_the_bound() {
    for steady_s in [20, minutes(5)] {
        let mut plan = with_each_pps_named(Plan::new(&[Model::Minimal; 2], 0));
        plan.config.receivers[1].trusted = true;
        plan.outside.stations[1].pulse.jitter = micros(12);
        plan.outside.stations[1].pulse.is_wired = false;
        let mut world = plan.locked();
        world.outside.stations[1].pulse.is_wired = true;
        world.run_for(steady_s);
        world.outside.stations[1].pulse.late += millis(1);
        world.run_for(40);
        world.outside.stations[1].pulse.late -= millis(1);
        world.run_for(minutes(3));
        world.assert_honest();
    }
}

#[test]
fn a_near_server_leads_again_soon_after_its_congestion_ends() {
    let mut plan = super::voters::brisk(&[], 2);
    plan.outside.servers[0].legs = [(millis(30), micros(20)); 2];
    plan.outside.servers[1].legs = [(millis(200), micros(20)); 2];
    let mut world = plan.locked();
    world.outside.servers[1].legs = [(millis(12), micros(20)); 2];
    world.run_until(100, |world| world.status().sources[1].state == skytick_source::Standing::Selected);
}

#[test]
fn latency_that_alternates_from_the_start_does_not_move_the_time() {
    let mut world = Plan::one(Model::Ublox).start();
    world.station().pulse.level = micros(20);
    let mut errors = Vec::new();
    for second in 0..minutes(5) {
        world.station().pulse.late = micros(20) * i64::from(second / 6 % 2);
        world.run_second();
        // The time may be kept on either level, but must stay on that one.
        if second >= minutes(4) {
            errors.push(super::site::error_of(&world));
        }
    }
    let spread = *errors.iter().max().unwrap() - *errors.iter().min().unwrap();
    assert!(spread < micros(2), "{spread}");
}
