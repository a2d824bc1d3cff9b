//! The ways in which GPS time servers have been found serving the wrong time.

use skytick_source::Edge;

use super::*;
use crate::receiver::{Fix, Manner};

#[test]
fn no_delay_baud_or_output_rate_gives_the_wrong_second() {
    let mut random = fastrand::Rng::with_seed(3);
    for case in 0..300 {
        let delay = millis([20, 499, 950].get(case).copied().unwrap_or(random.i64(20..=950)));
        let baud = random.choice([4800, 9600, 38_400, 115_200]).unwrap();
        let rate_hz = random.choice([1, 1, 5, 10]).unwrap();
        let model = random.choice([Model::Mediatek, Model::UbloxAsShipped, Model::Ublox]).unwrap();
        let configure = random.bool();
        let mut world = Plan::one(model)
            .receiver(|it| {
                it.trust_leap_count = true;
                it.configure = configure;
            })
            .station(|it| {
                it.delay = delay;
                it.baud = Some(baud);
                it.receiver.rate_hz = rate_hz;
            })
            .start();
        world.run_for(90);
        let story = format!(
            "{model:?} {delay} {baud} baud {rate_hz} Hz {configure}: {}",
            skytick_observe::screen(&world.status())
        );
        assert_eq!(world.audit.first_lapse(), None, "{story}");
        // Six NMEA sentences and a sky take about 700 bytes.
        if baud / 10 / rate_hz <= 800 {
            world.stays_broken("its output does not fit its serial port");
        } else {
            assert!(
                world
                    .row()
                    .served
                    .is_some_and(|(error, bound)| error.abs() < micros(2) && bound < micros(33)),
                "{story}"
            );
        }
    }
}

#[test]
fn a_delay_that_creeps_past_the_next_pulse_keeps_the_second() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(900)).locked();
    for _ in 0..200 {
        world.station().delay += millis(1);
        world.run_second();
    }
    world.run_for(minutes(5));
    assert!(world.error() < micros(1));
    world.assert_honest();
}

#[test]
fn the_serial_delay_is_measured_and_serves_when_the_pulse_fails() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(430)).locked();
    assert!((world.receiver_status().serial_delay_s.unwrap() - 0.432).abs() < 0.003);
    assert!(world.error() < micros(1));
    world.station().pulse.is_wired = false;
    world.run_for(minutes(10));
    assert!(
        world.state() == State::Holdover && world.error() < micros(20),
        "biased messages must not win over the oscillator"
    );
    world.reach(State::Locked, minutes(300));
    assert!(world.error() < millis(2) && world.bound() < millis(50));
    world.assert_honest();
}

/// Plain NMEA, with a firmware count that is two seconds old.
fn stale_nmea(servers: u8) -> Plan {
    Plan::new(&[Model::Mediatek], servers).station(|it| it.receiver.faults.stale_leap_count_s = Some(16))
}

#[test]
fn nmea_with_an_old_leap_count_is_waited_out() {
    let mut world = stale_nmea(0).start();
    world.run_for(minutes(12));
    assert!(world.state() == State::Acquiring && world.audit.record.steps.is_empty());
    world.assert_reports("more for the satellites");
    world.station().receiver.faults.stale_leap_count_s = None;
    assert!(world.reach(State::Locked, 40) >= 30);
    world.assert_honest();
}

#[test]
fn a_server_exposes_an_old_leap_count_and_confirms_a_good_one() {
    let mut world = stale_nmea(1).locked();
    assert_eq!(world.status().stratum, 2);
    world.assert_reports("+2 s from ours");
    world.station().receiver.faults.stale_leap_count_s = None;
    world.run_until(15, |world| world.status().stratum == 1);
    world.assert_honest();
}

#[test]
fn gps_time_needs_no_leap_count_from_the_receiver() {
    for model in [Model::Ublox, Model::UbloxAsShipped, Model::UbloxRaw] {
        let mut world =
            Plan::one(model).station(|it| it.receiver.faults.stale_leap_count_s = Some(15)).start();
        world.reach(State::Locked, 15);
        world.run_for(60);
        world.assert_honest();
    }
}

#[test]
fn a_receiver_that_can_be_asked_confirms_its_own_count() {
    let mut world = stale_nmea(0).station(|it| it.receiver.tells_leap_count = true).start();
    world.run_for(60);
    world.station().receiver.faults.stale_leap_count_s = None;
    world.reach(State::Locked, 40);
    world.run_for(60);
    world.assert_honest();
}

#[test]
fn the_clock_from_before_a_restart_confirms_the_count() {
    let plan = Plan::one(Model::Mediatek);
    let config = plan.config.clone();
    let mut world = plan.start();
    assert!(world.reach(State::Locked, 760) >= 750);
    world.run_for(60);
    world.restart(&config, 5);
    world.reach(State::Locked, 8);
    world.station().receiver.faults.stale_leap_count_s = Some(17);
    world.restart(&config, 5);
    world.run_for(minutes(5));
    assert_eq!(world.state(), State::Acquiring);
    world.assert_honest();
}

#[test]
fn without_a_pulse_the_count_is_confirmed_again_by_how_the_reports_used_to_come() {
    let plan = Plan::one(Model::Mediatek).station(|it| {
        it.pulse.exists = false;
        it.delay = millis(400);
    });
    let config = plan.config.clone();
    let mut world = plan.start();
    world.run_for(minutes(20));
    world.restart(&config, 5);
    world.reach(State::Locked, 8);
    world.run_for(minutes(10));
    let lose_fix = |world: &mut World, stale_leap_count_s| {
        world.station().receiver.fix = Fix::NoTime;
        world.run_for(minutes(5));
        world.station().receiver.fix = Fix::Good;
        world.station().receiver.faults.stale_leap_count_s = stale_leap_count_s;
    };
    lose_fix(&mut world, None);
    world.reach(State::Locked, 8);
    world.run_for(minutes(10));
    lose_fix(&mut world, Some(17));
    world.run_for(minutes(10));
    assert_eq!(world.state(), State::Holdover);
    world.assert_reports("its time is +1 s from ours");
    world.assert_honest();
}

#[test]
fn rtcm_alone_does_not_wait_for_a_count_once_the_leap_list_has_expired() {
    let plan =
        Plan::one(Model::Rtcm).with(|plan| plan.time = plan.outside.leaps.unix_to_tai(midnight(2031, 3, 1)));
    let world = plan.locked();
    world.assert_reports("the leap-second list expired");
    world.assert_honest();
}

#[test]
fn a_receiver_that_never_speaks_of_its_fix_is_told_what_to_send() {
    let mut world = Plan::nmea()
        .station(|it| {
            it.delay = Span::DAY;
            it.pulse.exists = false;
        })
        .start();
    for second in 0..10 {
        world.run_for(1);
        let bytes = skytick_protocol::nmea::frame(&format!("GPZDA,08000{second}.00,15,01,2027,,"));
        let at = world.host.clocks.raw;
        world.tell(skytick_engine::Event::Device(skytick_source::DeviceEvent::Bytes {
            receiver: 0,
            at,
            bytes,
        }));
    }
    assert_eq!(world.state(), State::Acquiring);
    world.assert_reports("turn on RMC or GGA");
    world.stays_broken("only these sentences come");
}

#[test]
fn a_jump_of_one_second_without_a_pulse_is_not_taken_for_a_change_of_delay() {
    let mut world = Plan::nmea()
        .station(|it| {
            it.pulse.exists = false;
            it.receiver.faults.label_error_s = -1;
        })
        .locked();
    world.station().receiver.faults.label_error_s = 0;
    world.reach(State::Unsynchronised, 10);
    world.excuse(-Span::SECOND, "the only source was wrong");
    assert!(world.reach(State::Locked, 70) >= 55);
    world.run_for(60);
    world.assert_honest();
}

#[test]
fn a_few_late_messages_do_not_confirm_a_leap_count_that_is_a_second_old() {
    let plan = stale_nmea(1).receiver(|it| it.trusted = true);
    let mut world = plan.station(|it| it.receiver.faults.stale_leap_count_s = Some(17)).locked();
    world.run_for(30);
    world.station().delay_spread = millis(380);
    for delay_ms in [300, 500, 700] {
        world.station().delay = millis(delay_ms);
        world.run_for(10);
    }
    for _ in 0..minutes(5) {
        world.run_second();
        assert_eq!((world.state(), world.status().stratum), (State::Locked, 2));
    }
    world.mend();
}

#[test]
fn a_receiver_that_cold_starts_is_doubted_again() {
    let mut world = Plan::one(Model::Mediatek).start();
    world.run_for(minutes(20));
    world.station().receiver.fix = Fix::NoTime;
    world.run_for(30);
    world.station().receiver.fix = Fix::Good;
    world.station().receiver.faults.stale_leap_count_s = Some(17);
    world.run_for(minutes(10));
    assert_eq!(world.state(), State::Holdover);
    world.assert_honest();
}

#[test]
fn a_date_1024_weeks_early_is_corrected_and_reported() {
    for model in [Model::Mediatek, Model::Ublox, Model::UbloxRaw] {
        let plan = Plan::one(model)
            .receiver(|it| it.trust_leap_count = true)
            .with(|plan| plan.ahead = -Span::DAY * 20_000);
        let world = plan.station(|it| it.receiver.faults.rollovers_early = 1).locked();
        world.assert_reports("+1024 weeks");
        world.assert_honest();
    }
}

#[test]
fn the_saved_time_carries_rollover_past_the_release() {
    let plan = Plan::nmea().station(|it| it.receiver.faults.rollovers_early = 1).with(|plan| {
        plan.time = plan.outside.leaps.unix_to_tai(midnight(2049, 3, 1));
        plan.saved.floor_s = Some(midnight(2047, 1, 1).secs());
    });
    plan.locked().assert_honest();
}

#[test]
fn one_date_in_the_future_does_not_poison_the_saved_time() {
    let plan = Plan::nmea().station(|it| it.receiver.faults.label_error_s = 15 * 365 * 86_400);
    let config = plan.config.clone();
    let mut world = plan.locked();
    world.station().receiver.faults.label_error_s = 0;
    world.restart(&config, 5);
    world.excuse(Span::DAY * 15 * 365, "the only source was wrong");
    world.run_for(minutes(20));
    assert!(world.error() < micros(1));
    assert!(world.audit.record.saves[0].1.floor_s.unwrap() <= world.host.time().secs());
}

/// Active low: the assert edge comes 100 ms after the second.
fn inverted_pulse(servers: u8, captures_clear: bool) -> Plan {
    Plan::new(&[Model::Ublox], servers).station(|it| {
        it.pulse.leading = Edge::Clear;
        it.pulse.captures_clear = captures_clear;
        it.delay = millis(150);
    })
}

#[test]
fn with_both_edges_the_right_one_is_found() {
    let world = inverted_pulse(0, true).locked();
    assert!(world.error() < micros(1));
    world.assert_honest();
}

#[test]
fn a_wrong_edge_in_the_settings_is_named_and_not_used() {
    let mut world = inverted_pulse(0, true).receiver(|it| it.pps_edge.0 = Some(Edge::Assert)).locked();
    world.assert_reports("pps_edge = \"clear\"");
    world.assert_honest();
    world.stays_broken("the settings name the wrong edge");
}

#[test]
fn servers_expose_a_wrong_edge() {
    let mut world = inverted_pulse(2, false).locked();
    world.assert_reports("wrong edge");
    assert_eq!(world.status().stratum, 2);
    world.assert_honest();
    world.stays_broken("only the wrong edge is captured");
}

#[test]
fn a_calibrated_delay_is_taken_off_and_narrows_the_bound() {
    let late = || Plan::one(Model::Ublox).station(|it| it.pulse.late = Span::from_nanos(11_700));
    let untold = late().locked();
    let told = late().receiver(|it| it.pps_delay_s = Some(11.7e-6)).locked();
    assert!(untold.error() > micros(11) && told.error() < micros(1) && told.bound() < micros(5));
    untold.assert_honest();
    told.assert_honest();
}

#[test]
fn pulses_without_a_fix_are_not_trusted() {
    for fix in [Fix::Lost, Fix::LostButRmcValid, Fix::NoTime] {
        let mut world = Plan::nmea().locked();
        world.station().receiver.fix = fix;
        world.station().pulse.free_running = Some(2e-6);
        world.run_for(minutes(30));
        assert!(world.state() == State::Holdover && world.error() < micros(100), "{fix:?}");
        world.assert_reports("no fix");
        world.assert_honest();
    }
}

#[test]
fn stray_doubled_and_missing_pulses_do_not_move_the_clock() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(400)).locked();
    let mut random = fastrand::Rng::with_seed(7);
    world.audit.record.worst_error = Span::ZERO;
    for second in 0..2000 {
        world.station().pulse.is_wired = second % 21 != 0 && second % 21 != 7;
        let after = [micros(3), millis(2), millis(250), millis(999), micros(random.i64(1..1_000_000))]
            [second / 7 % 5];
        if second % 7 == 0 {
            world.outside.stray_edge(world.host.time() + after, 0);
        }
        world.run_second();
        assert_eq!(world.state(), State::Locked);
    }
    assert!(world.audit.record.worst_error < micros(1), "{}", world.audit.record.worst_error);
    world.assert_honest();
}

#[test]
fn a_pulse_that_is_not_one_a_second_is_not_guessed_at() {
    let mut world = Plan::nmea().station(|it| it.delay = millis(300)).start();
    for _ in 0..60 {
        (1..5).for_each(|fifth| world.outside.stray_edge(world.host.time() + millis(200 * fifth), 0));
        world.run_second();
    }
    world.assert_reports("more than once a second");
    world.assert_honest();
}

#[test]
fn an_overloaded_line_is_distrusted_or_trimmed() {
    let overloaded = |manner| {
        Plan::one(Model::UbloxAsShipped).receiver(|it| it.trust_leap_count = true).station(|it| {
            it.baud = Some(9600);
            it.receiver.rate_hz = 5;
            it.receiver.manner = manner;
        })
    };
    let mut deaf = overloaded(Manner::Silent).start();
    deaf.stays_broken("it takes no commands");
    deaf.run_for(minutes(10));
    assert_eq!(deaf.state(), State::Acquiring);
    deaf.assert_reports("more than its serial port can carry");
    let obedient = overloaded(Manner::Obeys).locked();
    assert!(obedient.error() < micros(1));
    obedient.assert_honest();
}

#[test]
fn fast_output_and_epochs_off_the_second_name_the_right_one_through_midnight() {
    for (rate_hz, offset_ms) in [(5, 0), (10, 0), (1, 799), (5, 130)] {
        let plan = Plan::nmea()
            .receiver(|it| it.configure = false)
            .with(|plan| plan.time = plan.outside.leaps.unix_to_tai(midnight(2027, 1, 1)) - Span::MINUTE);
        let world = plan
            .station(|it| {
                it.receiver.rate_hz = rate_hz;
                it.receiver.epoch_offset = millis(offset_ms);
            })
            .locked();
        assert!(
            world.error() < micros(1) && world.notes(NoteKind::Holdover) == 0,
            "{rate_hz} Hz at {offset_ms} ms"
        );
        world.assert_honest();
    }
}

#[test]
fn a_lone_receiver_that_jumps_is_doubted_and_then_acquired_anew() {
    let mut world = Plan::nmea().station(|it| it.receiver.faults.label_error_s = 3).locked();
    world.station().receiver.faults.label_error_s = 0;
    world.reach(State::Unsynchronised, 10);
    world.excuse(Span::from_secs(3), "the only source was wrong");
    assert!(world.reach(State::Locked, 70) >= 60);
    world.run_for(minutes(2));
    assert!(world.error() < micros(1) && world.row().system_error.abs() < micros(1));
    assert_eq!(world.audit.record.steps.len(), 1, "the system clock must not step back");
    world.assert_honest();
}

#[test]
fn a_count_that_is_stated_and_wrong_is_not_waited_out() {
    use skytick_source::DeviceEvent;

    let mut world = stale_nmea(0).start();
    for _ in 0..60 {
        world.run_for(20);
        let at = world.host.clocks.raw;
        let bytes = skytick_protocol::nmea::frame("PMTK557,16.0");
        world.tell(skytick_engine::Event::Device(DeviceEvent::Bytes { receiver: 0, at, bytes }));
    }
    assert_eq!(world.state(), State::Acquiring);
}
