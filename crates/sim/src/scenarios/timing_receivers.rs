//! Trimble's, Motorola's and Quectel's receivers, from discovery to the PPS.

use skytick_config::Baud;

use super::leaps::before_a_leap;
use super::*;
use crate::receiver::{Fix, Manner};

pub(super) const TIMING_MODELS: [Model; 4] =
    [Model::Thunderbolt, Model::Res720, Model::OncoreUt, Model::OncoreM12];

pub(super) fn on_a_uart(model: Model) -> Plan {
    Plan::one(model).station(|it| it.baud = Some(if model == Model::Res720 { 115_200 } else { 9600 }))
}

#[test]
fn each_locks_in_seconds_and_shows_its_sky_and_antenna() {
    for model in TIMING_MODELS {
        let mut world = on_a_uart(model).station(|it| it.receiver.faults.rollovers_early = 1).start();
        world.reach(State::Locked, 12);
        world.run_for(60);
        assert!(world.error() < micros(1), "{model:?}");
        let status = world.receiver_status();
        assert!(status.satellites.iter().filter(|it| it.used).count() >= 6, "{model:?}: {status:#?}");
        assert_eq!(status.antenna.as_deref(), Some("ok"), "{model:?}");
        world.station().receiver.fix = Fix::Lost;
        world.station().receiver.faults.antenna_open = true;
        world.run_for(10);
        world.assert_reports("the antenna is disconnected");
    }
}

#[test]
fn odd_parity_is_found_with_the_rate_given_or_not() {
    for (rate, baud) in [(9600, Baud::Auto), (115_200, Baud::Auto), (19_200, Baud::Fixed(19_200))] {
        let plan = Plan::one(Model::Thunderbolt).receiver(|it| it.baud = baud).station(|it| {
            it.baud = Some(rate);
            it.has_odd_parity = true;
        });
        plan.start().reach(State::Locked, 30);
    }
}

#[test]
fn a_pulse_that_runs_on_without_satellites_is_no_fix() {
    for model in TIMING_MODELS {
        let mut world = on_a_uart(model).station(|it| it.pulse.free_running = Some(20e-6)).locked();
        world.station().receiver.fix = Fix::LostButRmcValid;
        world.run_for(minutes(5));
        assert!(world.state() == State::Holdover && world.error() < micros(20), "{model:?}");
    }
}

#[test]
fn a_receiver_that_has_not_heard_the_leap_count_gives_gps_time_and_the_list_does_the_rest() {
    for model in TIMING_MODELS {
        let world = on_a_uart(model).station(|it| it.receiver.faults.stale_leap_count_s = Some(0)).locked();
        assert!(world.error() < micros(1), "{model:?}");
    }
}

#[test]
fn a_ut_that_does_not_tell_its_time_mode_is_not_believed() {
    let mut world = on_a_uart(Model::OncoreUt).station(|it| it.receiver.manner = Manner::Silent).start();
    world.run_for(minutes(20));
    assert_eq!(world.state(), State::Acquiring);
    world.stays_broken("its time could be GPS time as well as UTC");
}

#[test]
fn a_ut_that_had_no_count_just_before_its_first_fix_may_have_one_with_it() {
    for fix_after_s in 1..25 {
        let plan = on_a_uart(Model::OncoreUt).receiver(|it| it.trust_leap_count = true);
        let mut world = plan.station(|it| it.receiver.fix = Fix::NoTime).start();
        world.run_for(fix_after_s);
        world.station().receiver.fix = Fix::Good;
        world.reach(State::Locked, 30);
        assert!(world.error() < micros(30), "{fix_after_s} s: {}", world.error());
    }
}

#[test]
fn the_sawtooth_is_taken_out() {
    for model in TIMING_MODELS {
        let plan = on_a_uart(model).station(|it| {
            it.receiver.sawtooth_step = Span::from_nanos(100);
            it.pulse.jitter = Span::from_nanos(3);
        });
        let jitter_s = plan.locked().status().sources[0].jitter_s.unwrap();
        assert!(jitter_s < 8e-9, "{model:?}: {jitter_s}");
    }
}

#[test]
fn each_keeps_its_lock_through_a_listed_leap() {
    for model in TIMING_MODELS {
        let mut world = before_a_leap(on_a_uart(model), 1, Span::MINUTE).start();
        let list = super::leaps::list(Some((midnight(2028, 7, 1), 38)), midnight(2028, 12, 28));
        world.tell(skytick_engine::Event::LeapList(list));
        world.run_for(minutes(3));
        assert_eq!((world.notes(NoteKind::Locked), world.notes(NoteKind::Holdover)), (1, 0), "{model:?}");
    }
}

#[test]
fn quectels_modules_are_set_to_one_fix_a_second_and_few_sentences() {
    for (model, baud, name) in [(Model::Casic, 9600, "CASIC"), (Model::Lc29h, 115_200, "Quectel LC29H")] {
        let plan = Plan::one(model).receiver(|it| it.trust_leap_count = true).station(|it| {
            it.baud = Some(baud);
            it.receiver.rate_hz = if model == Model::Lc29h { 10 } else { 1 };
        });
        let mut world = plan.locked();
        let status = world.receiver_status();
        assert!(status.model.unwrap().starts_with(name));
        assert!(status.line_load.unwrap() * f64::from(baud) < 3500.0, "{model:?}");
        assert_eq!(world.station().receiver.rate_hz, 1);
    }
}

#[test]
fn a_pulse_that_tim_tp_calls_unlocked_is_not_used() {
    let mut world = Plan::one(Model::Ublox).locked();
    world.station().receiver.faults.is_pulse_unlocked = true;
    world.run_for(2);
    world.station().pulse.late = micros(300);
    world.run_for(minutes(3));
    assert!(world.state() == State::Holdover && world.error() < micros(10));
    world.assert_reports("not locked to the satellites");
}
