//! Pulses that move, or whose latency changes, alone and beside another receiver's.

use skytick_source::{PulseChoice, Standing};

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
