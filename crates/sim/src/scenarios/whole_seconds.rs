//! Which second a receiver means, when its messages are late, corrupt, or corrected in a gap.

use skytick_source::{PulseChoice, Standing};

use super::voters::brisk;
use super::*;
use crate::receiver::Fix;

#[test]
fn an_outvoted_receiver_whose_time_is_corrected_in_a_gap_counts_its_pulses_anew() {
    let plan = brisk(&[Model::Minimal], 2).station(|it| it.receiver.faults.label_error_s = 1);
    let mut world = plan.locked();
    assert_eq!(world.status().sources[0].state, Standing::Falseticker);
    world.station().receiver.fix = Fix::Lost;
    world.run_for(10);
    world.mend();
    world.run_until(minutes(3), |world| world.status().stratum == 1);
}

#[test]
fn a_trusted_receiver_whose_time_is_corrected_in_a_gap_heeds_the_server_that_it_outvoted() {
    let plan = brisk(&[Model::Minimal], 1).receiver(|it| it.trusted = true);
    let mut world = plan.station(|it| it.receiver.faults.label_error_s = 1).locked();
    assert_eq!(world.status().sources[1].state, Standing::Falseticker);
    world.station().receiver.fix = Fix::Lost;
    world.run_for(10);
    world.mend();
    world.run_until(minutes(3), |world| world.state() == State::Locked && world.error() < micros(100));
    world.excuse(Span::SECOND, "a trusted receiver was wrong");
}

#[test]
fn a_trusted_receiver_with_late_messages_keeps_its_count_against_a_server_that_names_another_second() {
    let mut plan = brisk(&[Model::Minimal], 1).receiver(|it| it.trusted = true);
    plan.outside.servers[0].error = Span::from_secs(-3);
    let mut world = plan.locked();
    let usual = std::mem::replace(&mut world.station().delay, millis(1300));
    world.run_for(minutes(5));
    assert_eq!(world.state(), State::Locked);
    world.assert_honest();
    world.station().delay = usual;
}

#[test]
fn a_corrupt_first_message_before_a_gap_does_not_number_the_pulses() {
    let mut world = Plan::one(Model::Minimal).start();
    for second in 0..minutes(3) {
        let receiver = &mut world.station().receiver;
        receiver.faults.label_error_s = if second == 0 { 4 } else { 0 };
        receiver.fix = if (1..9).contains(&second) { Fix::NoTime } else { Fix::Good };
        world.run_second();
    }
    world.assert_honest();
    assert_eq!(world.state(), State::Locked);
    assert!(world.error() < micros(1), "{}", world.error());
}

#[test]
fn a_serial_delay_that_a_falseticker_taught_gives_way_when_it_is_right_again() {
    let mut plan = brisk(&[Model::Minimal], 1).receiver(|it| it.pps = PulseChoice::None);
    plan.outside.servers[0].error = millis(600);
    let mut world = plan.locked();
    world.outside.servers[0].error = Span::ZERO;
    world.run_until(minutes(13), |world| world.state() == State::Locked && world.error() < millis(5));
    world.excuse(millis(600), "the only server was wrong, and the messages could not show it");
}

#[test]
fn messages_that_fall_behind_for_minutes_are_not_taken_for_the_first_ones() {
    let mut world = Plan::one(Model::Minimal).receiver(|it| it.pps = PulseChoice::None).locked();
    let usual = std::mem::replace(&mut world.station().delay, millis(1750));
    world.run_for(minutes(4));
    world.assert_honest();
    world.station().delay = usual;
}

/// Its receiver is a second fast, and goes back while it has no fix.
fn after_an_unheard_step_back(plan: Plan) -> World {
    let mut world = plan.station(|it| it.receiver.faults.label_error_s = 1).locked();
    world.station().receiver.fix = Fix::Lost;
    world.run_for(10);
    world.station().receiver.faults.label_error_s = 0;
    world.station().receiver.fix = Fix::Good;
    world
}

#[test]
fn a_server_that_is_too_distant_to_vote_still_shows_that_the_count_is_a_second_fast() {
    let mut plan = brisk(&[Model::Minimal], 1);
    plan.config.clock.max_error_s = 0.003;
    plan.outside.servers[0].legs = [(millis(30), micros(20)); 2];
    let mut world = after_an_unheard_step_back(plan);
    world.run_until(minutes(3), |world| world.state() == State::Locked && world.error() < micros(100));
    world.excuse(Span::SECOND, "the only voter was wrong");
}

#[test]
fn a_lone_receiver_that_goes_back_unheard_is_reported_and_a_restart_mends_it() {
    let mut world = after_an_unheard_step_back(Plan::nmea());
    world.run_for(minutes(1));
    world.assert_reports("its time may have gone back");
    world.excuse(Span::SECOND, "the only source was wrong");
    world.restart(&world.config.clone(), 5);
    world.run_until(minutes(1), |world| world.state() == State::Locked && world.error() < micros(100));
    world.excuse(Span::SECOND, "the system clock was still fast");
}

#[test]
fn messages_that_were_nearly_a_second_late_stay_within_the_bound_when_they_scatter() {
    let plan = Plan::nmea().receiver(|it| it.pps = PulseChoice::None).station(|it| it.delay = millis(950));
    let mut world = plan.locked();
    for second in 0..minutes(4) {
        world.station().delay = if second % 2 == 0 { millis(1200) } else { millis(1800) };
        world.run_second();
    }
    world.assert_honest();
    world.station().delay = millis(950);
}

#[test]
fn a_serial_delay_that_changes_teaches_nothing_about_the_oscillator() {
    let mut world = Plan::nmea().receiver(|it| it.pps = PulseChoice::None).locked();
    world.station().delay += millis(450);
    world.run_for(minutes(11));
    world.restart(&world.config.clone(), 5);
    world.run_second();
    // Until it has a source, the clock runs at the saved rate.
    assert_eq!(world.state(), State::Acquiring);
    let rate = world.engine.timescale().rate;
    assert!(rate.abs() < 20e-6, "{rate}");
}

#[test]
fn the_rate_that_a_longer_serial_delay_gives_does_not_carry_old_samples_out_of_the_bound() {
    let plan = Plan::nmea().receiver(|it| it.pps = PulseChoice::None).station(|it| it.delay = millis(600));
    let mut world = plan.locked();
    // The clock forgets the earliest messages by 0.6 ms a second, and goes on so in holdover.
    world.station().delay = millis(990);
    world.run_for(minutes(8));
    world.station().receiver.fix = Fix::Lost;
    world.run_for(minutes(10));
    world.assert_honest();
}

#[test]
fn seconds_that_stay_open_are_reported_as_a_jump_for_the_owner_to_decide() {
    let mut world = after_an_unheard_step_back(Plan::nmea());
    world.run_for(minutes(11));
    assert!(world.status().problem_codes.contains(&skytick_engine::ProblemCode::TimeJumped));
    world.tell(skytick_engine::Event::Resurvey);
    world.run_until(minutes(1), |world| world.state() == State::Locked && world.error() < micros(100));
    world.excuse(Span::SECOND, "the only source was wrong");
}
