//! Evidence that splits: a pulse that jumps, and a receiver that names other seconds. The bound covers each reading until
//! something rules it out.

use skytick_engine::{Event, Health, ProblemCode};
use skytick_source::Standing;

use super::*;
use crate::receiver::Fix;

impl World {
    fn has_jump_problem(&self) -> bool {
        self.status().problem_codes.contains(&ProblemCode::TimeJumped)
    }

    #[track_caller]
    fn becomes_tight(&mut self, within_s: u32) {
        self.run_until(within_s, |world| world.state() == State::Locked && world.bound() < micros(30));
        assert!(self.error() < micros(30) && !self.has_jump_problem());
    }
}

/// It has been locked for longer than a receiver takes to settle.
fn settled(plan: Plan) -> World {
    let mut world = plan.locked();
    world.run_for(minutes(15));
    world
}

#[test]
fn a_jump_is_covered_for_days_and_forgotten_when_the_pulses_return() {
    for late in [micros(60), millis(1), millis(-1), millis(30)] {
        let mut world = settled(Plan::nmea());
        world.station().pulse.late = late;
        world.run_for(minutes(10));
        assert!(world.error() < micros(2), "{late}: the level that has stood longer is served");
        assert_eq!(world.status().health, Health::Degraded);
        world.run_for(if late == millis(1) { 2 * 86_400 } else { minutes(90) });
        assert!(world.bound() > late.abs() && world.has_jump_problem(), "{late}: {}", world.bound());
        world.station().pulse.late = Span::ZERO;
        world.becomes_tight(minutes(2));
    }
}

#[test]
fn pulses_may_return_in_a_gap_or_stay_away_through_it() {
    for is_return in [true, false] {
        let mut world = settled(Plan::nmea());
        world.station().pulse.late = millis(1);
        world.run_for(minutes(5));
        world.station().receiver.fix = Fix::Lost;
        world.run_for(minutes(3));
        world.station().receiver.fix = Fix::Good;
        if !is_return {
            world.run_for(minutes(90));
            assert!(world.has_jump_problem() && world.bound() > millis(1));
        }
        world.station().pulse.late = Span::ZERO;
        world.becomes_tight(minutes(1));
    }
}

#[test]
fn the_owner_can_vouch_for_the_new_level() {
    let mut world = settled(Plan::nmea().station(|it| it.pulse.late = millis(1)));
    world.station().pulse.late = Span::ZERO;
    world.run_for(minutes(5));
    world.excuse(-millis(1), "the pulse was never seen elsewhere");
    world.assert_reports("comes 1.00 ms earlier than before");
    world.tell(Event::Resurvey);
    world.becomes_tight(20);
}

#[test]
fn servers_decide_only_if_they_are_exact_enough() {
    for (late, is_decided) in [(micros(300), false), (millis(40), true)] {
        let mut world = settled(
            Plan::new(&[Model::Ublox], 1).receiver(|it| it.trusted = true).station(|it| it.pulse.late = late),
        );
        world.station().pulse.late = Span::ZERO;
        world.run_for(minutes(5));
        world.excuse(-late, "a trusted pulse was never seen elsewhere");
        assert_eq!(world.status().sources[0].state, Standing::Selected);
        assert_eq!((world.has_jump_problem(), world.bound() > late), (!is_decided, !is_decided), "{late}");
    }
}

#[test]
fn a_level_of_the_first_minutes_after_a_fix_is_given_up_after_an_hour() {
    for has_outage in [false, true] {
        let mut world = if has_outage { settled(Plan::nmea()) } else { Plan::nmea().start() };
        if has_outage {
            world.station().receiver.fix = Fix::Lost;
            world.run_for(minutes(30));
            world.station().receiver.fix = Fix::Good;
        }
        world.station().pulse.late = millis(1);
        world.run_for(minutes(3));
        world.station().pulse.late = Span::ZERO;
        world.run_for(minutes(59));
        world.excuse(-millis(1), "the pulse was not seen to jump there");
        assert!(world.error() < micros(2) && world.bound() > millis(1) && world.has_jump_problem());
        world.becomes_tight(minutes(2));
    }
}

#[test]
fn a_shift_among_sparse_pulses_does_not_pass_for_drift() {
    let mut world = settled(Plan::nmea());
    world.station().pulse.late = micros(330);
    for second in 0..minutes(10) {
        world.station().receiver.fix = if second % 20 == 5 { Fix::Good } else { Fix::Lost };
        world.run_second();
    }
    world.station().receiver.fix = Fix::Good;
    world.run_for(minutes(1));
    assert!(world.has_jump_problem());
    world.station().pulse.late = Span::ZERO;
    world.becomes_tight(minutes(1));
}

#[test]
fn a_few_held_up_pulses_leave_nothing_behind() {
    let mut world = settled(Plan::nmea());
    world.station().pulse.late = micros(40);
    world.run_for(8);
    world.station().pulse.late = Span::ZERO;
    world.becomes_tight(10);
}

#[test]
fn a_lone_receiver_that_changes_long_standing_seconds_is_not_followed() {
    for error_s in [1, -1, 3600] {
        let mut world = settled(Plan::nmea());
        world.station().receiver.faults.label_error_s = error_s;
        world.run_for(minutes(60));
        assert!(world.state() == State::Unsynchronised && world.has_jump_problem(), "{error_s} s");
        world.station().receiver.fix = Fix::Lost;
        world.run_for(minutes(1));
        assert_eq!(world.state(), State::Unsynchronised);
        world.station().receiver.fix = Fix::Good;
        world.run_for(minutes(1));
        world.station().receiver.faults.label_error_s = 0;
        world.becomes_tight(minutes(1));
        assert_eq!(world.audit.record.steps.len(), 1);
    }
}

#[test]
fn the_owner_can_vouch_for_other_seconds() {
    let mut world = settled(Plan::nmea().station(|it| it.receiver.faults.label_error_s = -20));
    world.station().receiver.faults.label_error_s = 0;
    world.run_for(minutes(10));
    world.excuse(Span::from_secs(-20), "the only source was wrong");
    assert!(world.status().summary.contains("either may be right"));
    world.tell(Event::Resurvey);
    world.run_until(10, |world| world.state() == State::Locked && world.error() < micros(30));
}

#[test]
fn seconds_that_stay_open_end_the_service_unless_a_server_has_told_them() {
    for servers in [0, 1] {
        let mut world =
            Plan::new(&[Model::Minimal], servers).receiver(|it| it.trust_leap_count = true).locked();
        world.outside.servers.iter_mut().for_each(|server| server.is_reachable = false);
        world.station().delay = millis(1300);
        world.run_for(minutes(9));
        assert_eq!(world.state(), State::Locked);
        world.run_for(minutes(30));
        assert_eq!(world.row().served.is_some(), servers == 1);
        if servers == 0 {
            world.assert_reports("whole seconds after their pulses");
        }
        world.station().delay = millis(100);
        world.becomes_tight(30);
    }
}

#[test]
fn a_serial_delay_that_was_measured_against_a_level_goes_when_the_pulses_leave_it() {
    let mut world = settled(Plan::nmea().station(|it| it.pulse.late = millis(-300)));
    world.station().pulse.late = Span::ZERO;
    world.run_for(20);
    world.excuse(millis(300), "the pulse was early from the start");
    world.station().pulse.is_wired = false;
    world.run_for(minutes(2));
    world.assert_honest();
    world.stays_broken("nobody vouches for the receiver");
}

#[test]
fn a_receiver_that_restarts_without_a_word_stays_in_use() {
    for (model, has_pulse) in [(Model::Rtcm, true), (Model::UbloxMeasx, true), (Model::Rtcm, false)] {
        let plan = Plan::one(model).receiver(|it| it.trust_leap_count = true);
        let mut world = plan.station(|it| it.pulse.exists = has_pulse).locked();
        world.station().receiver.reset(true);
        world.run_for(minutes(2));
        assert_eq!((world.state(), world.receiver_status().verdict), (State::Locked, None), "{model:?}");
    }
}

#[test]
fn a_receiver_that_restarts_twice_in_a_row_stays_in_use() {
    for apart_s in 1..8 {
        let mut world = Plan::one(Model::Rtcm).receiver(|it| it.trust_leap_count = true).locked();
        world.station().receiver.reset(true);
        world.run_for(apart_s);
        world.station().receiver.reset(true);
        world.run_for(minutes(2));
        assert_eq!((world.state(), world.receiver_status().verdict), (State::Locked, None), "{apart_s} s");
    }
}

#[test]
fn a_fan_that_starts_in_holdover_stays_within_the_bound() {
    for change in [15e-6, -15e-6] {
        let mut world = settled(Plan::nmea());
        world.station().receiver.fix = Fix::Lost;
        for second in 0..minutes(120) {
            world.host.frequency = 12e-6 + change * (1.0 - (-f64::from(second) / 60.0).exp());
            world.run_second();
        }
        assert!(world.error() > millis(100) && world.bound() < millis(125), "{}", world.bound());
        world.station().receiver.fix = Fix::Good;
        world.becomes_tight(minutes(3));
    }
}

#[test]
fn a_pulse_over_usb_gets_its_allowance_when_it_is_named_by_a_link() {
    let mut plan = Plan::nmea().station(|it| {
        it.port = "/dev/ttyUSB0".into();
        it.pulse.device.port = Some(it.port.clone());
        it.pulse.late = micros(900);
    });
    plan.outside.machine.pulse_links.push(("/dev/gpspps0".into(), "/dev/pps0".into()));
    plan.config = plan.outside.config();
    plan.config.receivers[0].trust_leap_count = true;
    plan.config.receivers[0].pps = skytick_source::PulseChoice::Fixed("/dev/gpspps0".into());
    assert!((millis(2)..millis(3)).contains(&plan.locked().bound()));
}

#[test]
fn an_owner_who_vouches_just_as_the_pulses_return_vouches_for_those() {
    let mut world = settled(Plan::nmea());
    world.station().pulse.late = micros(80);
    world.run_for(minutes(1));
    world.station().pulse.late = Span::ZERO;
    world.run_for(2);
    world.tell(Event::Resurvey);
    world.becomes_tight(20);
}

#[test]
fn a_change_of_latency_does_not_turn_a_restart_into_spoofing() {
    for late_ns in [3000, 5000, 7000] {
        for seconds in 0..12 {
            let plan = Plan::one(Model::Rtcm).receiver(|it| it.trust_leap_count = true);
            let mut world = plan.station(|it| it.receiver.clock_drift_ppm = 0.04).start();
            world.run_for(minutes(2));
            world.run_for(seconds);
            world.station().receiver.reset(true);
            world.station().pulse.late = Span::from_nanos(late_ns);
            world.station().pulse.level = Span::from_nanos(late_ns);
            world.run_for(minutes(1));
            assert_eq!(world.receiver_status().verdict, None, "{late_ns} ns after {seconds} s");
        }
    }
}

#[test]
fn a_pulse_that_comes_early_is_covered_at_once() {
    let mut world = Plan::nmea().station(|it| it.pulse.late = millis(1)).locked();
    world.station().pulse.late = Span::ZERO;
    world.run_for(2);
    world.excuse(-millis(1), "the pulse was never seen elsewhere");
    assert!(world.bound() > world.error(), "{} {}", world.error(), world.bound());
    world.run_for(10);
    world.tell(Event::Resurvey);
}

#[test]
fn the_first_pulses_leave_a_reading_when_the_next_ones_are_late() {
    let mut world = Plan::nmea().start();
    world.run_for(14);
    world.station().pulse.late = micros(300);
    world.run_for(minutes(1));
    assert!(world.bound() > micros(300) && world.has_jump_problem(), "{}", world.bound());
    world.station().pulse.late = Span::ZERO;
    world.becomes_tight(minutes(1));
}

#[test]
fn a_jump_that_passed_for_jitter_is_reported_once_the_jitter_is_known() {
    let noisy = |it: &mut Station| (it.pulse.late, it.pulse.jitter) = (micros(140), micros(10));
    let mut world = Plan::nmea().station(noisy).start();
    world.run_for(25);
    world.station().pulse.late = Span::ZERO;
    world.run_for(minutes(5));
    world.excuse(-micros(140), "the pulse was never seen elsewhere");
    assert!(world.bound() > micros(140) && world.has_jump_problem(), "{}", world.bound());
    world.tell(Event::Resurvey);
    world.run_until(minutes(1), |world| world.bound() < micros(140) && !world.has_jump_problem());
}
