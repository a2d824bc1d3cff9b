//! A receiver gives no time while its second is in doubt. What it shows meanwhile still counts afterward.

use skytick_engine::{Event, ProblemCode};

use super::*;
use crate::receiver::{Fix, Spoofer};

/// Plain NMEA, which must wait 12.5 minutes for the leap-second count. It has done so for five.
fn waiting(plan: impl FnOnce(Plan) -> Plan) -> World {
    let mut world = plan(Plan::one(Model::Mediatek)).start();
    world.run_for(minutes(5));
    assert_eq!(world.state(), State::Acquiring);
    world
}

fn spoof(world: &mut World, time_jump: Span) {
    let since = world.host.time();
    world.station().receiver.faults.spoofer = Some(Spoofer { since, east_m: 0.0, time_jump, drag_ppm: 0.0 });
}

#[test]
fn a_pulse_that_jumps_during_the_wait_for_the_leap_count_is_covered() {
    let mut world = waiting(|plan| plan);
    world.station().pulse.late = millis(1);
    world.reach(State::Locked, minutes(8));
    assert!(world.bound() > millis(1) && world.status().problem_codes.contains(&ProblemCode::TimeJumped));
    world.station().pulse.late = Span::ZERO;
    world.run_until(minutes(1), |world| world.bound() < micros(30));
}

#[test]
fn a_pulse_that_jumps_while_the_port_is_overloaded_is_covered() {
    let mut world = Plan::nmea().station(|it| it.baud = Some(9600)).locked();
    world.station().receiver.faults.label_error_s = 1000;
    world.station().receiver.faults.extra_bytes = 900;
    world.run_for(2);
    world.station().receiver.faults.label_error_s = 0;
    world.run_for(minutes(10));
    world.station().pulse.late = micros(400);
    world.run_for(minutes(2));
    world.station().receiver.faults.extra_bytes = 0;
    world.reach(State::Locked, minutes(2));
    world.run_for(20);
    assert!(world.bound() > micros(400), "{}", world.bound());
    world.station().pulse.late = Span::ZERO;
    world.run_until(minutes(1), |world| world.bound() < micros(30));
}

#[test]
fn messages_that_turn_late_during_the_wait_give_no_time_until_they_are_prompt() {
    for has_pulse in [true, false] {
        let mut world = waiting(|plan| plan.station(|it| it.pulse.exists = has_pulse));
        world.station().delay = millis(1600);
        world.run_for(minutes(9));
        assert_eq!(world.state(), State::Acquiring);
        world.assert_reports("much later than they did");
        world.station().delay = millis(60);
        world.reach(State::Locked, if has_pulse { 10 } else { minutes(2) });
    }
}

#[test]
fn a_leap_count_that_is_corrected_unheard_costs_ten_minutes_at_most() {
    for has_pulse in [true, false] {
        let stale = |it: &mut Station| {
            it.pulse.exists = has_pulse;
            it.receiver.faults.stale_leap_count_s = Some(16);
        };
        let mut world = waiting(|plan| plan.station(stale));
        world.station().receiver.fix = Fix::Lost;
        world.station().receiver.faults.stale_leap_count_s = None;
        world.run_for(5);
        world.station().receiver.fix = Fix::Good;
        world.reach(State::Locked, minutes(10) + 20);
        assert!(world.error() < millis(200));
    }
}

#[test]
fn ranges_show_when_messages_come_before_they_can_be_solved() {
    let mut world = Plan::one(Model::Rtcm).receiver(|it| it.trust_leap_count = true).start();
    world.station().receiver.most_satellites = 2;
    world.run_for(16);
    world.station().delay = millis(1200);
    world.run_for(5);
    assert_eq!(world.state(), State::Acquiring);
    world.station().receiver.most_satellites = 12;
    world.run_for(minutes(5));
    world.assert_honest();
    world.station().delay = millis(60);
    world.reach(State::Locked, 10);
}

#[test]
fn pulses_from_before_a_move_do_not_number_those_after_it() {
    let mut world = Plan::nmea().station(|it| (it.delay, it.delay_spread) = (millis(9), Span::ZERO)).start();
    spoof(&mut world, millis(-13));
    world.run_for(30);
    world.station().receiver.faults.spoofer = None;
    world.run_for(minutes(2));
    world.tell(Event::Resurvey);
    world.run_for(minutes(2));
    world.excuse(Span::SECOND, "it started under a spoofer, whose pulses came after the messages");
    assert!(world.error() < micros(30), "{}", world.error());
}

#[test]
fn the_owner_can_vouch_for_a_pulse_that_has_slipped() {
    let mut world =
        Plan::nmea().station(|it| (it.delay, it.pulse.late) = (millis(770), millis(-400))).locked();
    world.station().pulse.late = Span::ZERO;
    world.run_for(minutes(2));
    assert!(world.status().problem_codes.contains(&ProblemCode::TimeJumped));
    world.tell(Event::Resurvey);
    world.run_for(minutes(2));
    world.excuse(millis(-600), "the pulse was never seen elsewhere");
    assert!(world.state() == State::Locked && world.error() < micros(30));
}

#[test]
fn seconds_that_are_corrected_as_the_latency_changes_leave_no_reading() {
    let mut world = waiting(|plan| plan.station(|it| it.receiver.faults.stale_leap_count_s = Some(16)));
    world.station().receiver.faults.stale_leap_count_s = None;
    world.station().pulse.late = micros(20);
    world.reach(State::Locked, minutes(8));
    assert!(world.bound() < micros(60), "{}", world.bound());
}

#[test]
fn a_few_prompt_messages_still_number_the_pulses_after_a_quarter_of_an_hour() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(430)).start();
    world.run_for(20);
    world.station().is_plugged_in = false;
    world.station().delay = millis(1050);
    world.run_for(minutes(14));
    world.station().is_plugged_in = true;
    world.run_for(minutes(3));
    assert!(world.state() == State::Locked && world.error() < micros(30), "{}", world.error());
}

#[test]
fn messages_that_creep_late_during_the_wait_were_never_corrected() {
    let mut world = waiting(|plan| plan);
    for step in 1..=20 {
        world.station().delay = millis(120) * step;
        world.run_second();
    }
    world.run_for(minutes(20));
    assert_eq!(world.state(), State::Acquiring);
    world.station().delay = millis(60);
    world.reach(State::Locked, 10);
}

#[test]
fn a_pulse_that_moves_behind_late_messages_does_not_get_the_next_second() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(20)).locked();
    (world.station().delay, world.station().pulse.late) = (millis(2700), millis(104));
    world.run_for(15);
    world.station().delay = millis(20);
    world.run_for(minutes(2));
    world.assert_honest();
    world.station().pulse.late = Span::ZERO;
    world.run_until(minutes(2), |world| world.state() == State::Locked && world.bound() < micros(30));
}
