//! What Trimble's and Motorola's receivers say beside the time, and the settings that an earlier use left in them.

use skytick_engine::ProblemCode;
use skytick_protocol::ReceiverKind;
use skytick_source::PulseChoice;
use skytick_time::LeapWarning;

use super::leaps::{before_a_leap, warning};
use super::timing_receivers::{TIMING_MODELS, on_a_uart};
use super::*;

const ONCORES: [Model; 2] = [Model::OncoreUt, Model::OncoreM12];

#[test]
fn each_announces_a_leap_that_the_list_does_not_have() {
    let insertions = TIMING_MODELS.map(|model| (model, 1));
    let deletions = [Model::Thunderbolt, Model::OncoreUt, Model::OncoreM12].map(|model| (model, -1));
    for (model, step_s) in insertions.into_iter().chain(deletions) {
        for pps in [PulseChoice::Auto, PulseChoice::None] {
            let plan = on_a_uart(model).receiver(|it| it.pps = pps.clone());
            let plan = plan.station(|it| it.receiver.faults.rollovers_early = 1);
            let mut world = before_a_leap(plan, step_s, Span::MINUTE * 6).locked();
            let expected = if step_s > 0 { LeapWarning::Insert } else { LeapWarning::Delete };
            assert_eq!(warning(&world), expected, "{model:?}");
            for _ in 0..minutes(3) {
                world.run_second();
                assert!(
                    world.state() == State::Locked && world.error() <= world.bound(),
                    "{model:?} {step_s}"
                );
            }
            assert_eq!(world.host.quality.unwrap().tai_minus_utc_s, Some(37 + step_s), "{model:?}");
        }
    }
}

#[test]
fn a_trimble_that_is_not_asked_for_the_sign_announces_an_insertion() {
    let plan = on_a_uart(Model::Thunderbolt).receiver(|it| it.configure = false);
    assert_eq!(warning(&before_a_leap(plan, 1, Span::HOUR).locked()), LeapWarning::Insert);
}

#[test]
fn a_flag_that_is_raised_months_early_adds_no_leap_to_march() {
    for model in TIMING_MODELS {
        let mut world = before_a_leap(on_a_uart(model), 1, Span::DAY * 91 + Span::MINUTE * 6).locked();
        assert_eq!(warning(&world), LeapWarning::None, "{model:?}");
        world.run_for(minutes(2));
        assert!(world.error() < micros(1), "{model:?}");
        assert!(!world.status().problem_codes.contains(&ProblemCode::LeapRefused), "{model:?}");
    }
}

#[test]
fn a_second_whose_pulse_is_called_bad_is_no_fix() {
    for model in TIMING_MODELS {
        for pps in [PulseChoice::Auto, PulseChoice::None] {
            let mut world = on_a_uart(model).receiver(|it| it.pps = pps.clone()).locked();
            world.station().receiver.faults.is_pulse_unlocked = true;
            world.station().pulse.late = micros(300);
            world.reach(State::Holdover, 15);
            assert!(pps == PulseChoice::None || world.error() < micros(5), "{model:?}");
            assert!(world.status().problem_codes.contains(&ProblemCode::NoFix), "{model:?}");
            world.assert_reports(if ONCORES.contains(&model) { "time RAIM" } else { "its PPS is bad" });
            world.station().receiver.faults.is_pulse_unlocked = false;
            world.station().pulse.late = Span::ZERO;
            world.reach(State::Locked, 60);
        }
    }
}

#[test]
fn a_res_720s_spoofing_and_jamming_count_as_a_ubloxs_do() {
    let mut world = on_a_uart(Model::Res720).locked();
    assert_eq!(world.receiver_status().jamming.as_deref(), Some("none"));
    world.station().receiver.faults.jamming_flag = true;
    world.run_for(5);
    assert_eq!((world.state(), world.receiver_status().jamming.as_deref()), (State::Locked, Some("warning")));
    world.station().receiver.faults.spoofing_flag = true;
    world.reach(State::Holdover, 3);
    world.assert_reports("the receiver reports spoofing");
    assert!(world.receiver_status().flags.contains(&"spoofing".into()));

    let unheeded = on_a_uart(Model::Res720).receiver(|it| it.heed_spoofing_flag = false);
    unheeded.station(|it| it.receiver.faults.spoofing_flag = true).locked();
}

#[test]
fn an_oncores_small_pulse_offset_is_allowed_for_and_a_large_one_is_cleared() {
    for model in ONCORES {
        for (offset, left) in
            [(micros(500), micros(500)), (millis(20), Span::ZERO), (millis(900), Span::ZERO)]
        {
            let mut world = on_a_uart(model).station(|it| it.receiver.faults.pulse_offset = offset).start();
            world.reach(State::Locked, 30);
            world.run_for(60);
            assert!(world.error() < micros(1), "{model:?} with {offset}: {}", world.error());
            assert_eq!(world.station().receiver.faults.pulse_offset, left);
            world.assert_honest();
        }
    }
}

#[test]
fn signal_levels_in_amu_are_shown_in_dbhz() {
    let levels = |gives_amu| {
        let world =
            on_a_uart(Model::Thunderbolt).station(|it| it.receiver.faults.gives_amu = gives_amu).locked();
        let satellites = world.receiver_status().satellites;
        Vec::from_iter(satellites.iter().map(|it| it.signal_dbhz.unwrap().round()))
    };
    let in_dbhz = levels(false);
    assert!(in_dbhz.len() >= 6);
    assert_eq!(levels(true), in_dbhz);
}

/// Behind a splitter, a working antenna shows as open.
#[test]
fn a_gpsdo_in_manual_holdover_is_named_and_its_antenna_is_not_blamed() {
    let mut world =
        on_a_uart(Model::Thunderbolt).station(|it| it.receiver.faults.antenna_open = true).locked();
    world.station().receiver.faults.is_in_manual_holdover = true;
    world.reach(State::Holdover, 15);
    world.assert_reports("the GPSDO has been put in manual holdover");
    assert!(!world.status().problems.concat().contains("antenna"));
    world.station().receiver.faults.is_in_manual_holdover = false;
    world.reach(State::Locked, 30);
}

#[test]
fn an_oncore_without_a_battery_is_started_after_each_power_cut_if_the_settings_name_its_kind() {
    for model in ONCORES {
        let silent = || on_a_uart(model).station(|it| it.receiver.faults.is_output_off = true);
        let mut world = silent().receiver(|it| it.kind = ReceiverKind::Oncore).start();
        world.reach(State::Locked, 20);
        world.station().receiver.faults.is_output_off = true;
        world.run_for(40);
        assert!(world.state() == State::Locked && world.error() < micros(2), "{model:?}");

        let mut world = silent().start();
        world.run_for(60);
        let is_write = |action: &DeviceAction| matches!(action, DeviceAction::Write { .. });
        assert!(!world.audit.record.port_actions.iter().any(is_write));
        world.stays_broken("nothing says that a receiver is on the silent port");
    }
}
