//! Leap seconds of both signs, from each source that can announce them.

use skytick_config::Device;
use skytick_engine::Event;
use skytick_source::PulseChoice;
use skytick_time::{LeapNews, LeapTable, LeapWarning, UnixTime};

use super::*;

/// A world `before` a leap that lies past the built-in table's expiry.
pub(super) fn before_a_leap(plan: Plan, step_s: i32, before: Span) -> Plan {
    plan.with(|plan| {
        let midnight = midnight(2028, 7, 1);
        plan.time = plan.outside.leaps.unix_to_tai(midnight - before);
        plan.outside.leaps.learn(plan.time, LeapNews::Announced { midnight, step_s });
    })
}

pub(super) fn warning(world: &World) -> LeapWarning {
    let timescale = world.engine.timescale();
    timescale.leap_warning(timescale.tai_at(world.host.clocks.raw))
}

pub(super) fn list(extra: Option<(UnixTime, i32)>, expires: UnixTime) -> LeapTable {
    let built_in = LeapTable::built_in();
    let ntp_s = |time: UnixTime| time.secs() + 2_208_988_800;
    let half_years = (1972..2020).flat_map(|year| [midnight(year, 1, 1), midnight(year, 7, 1)]);
    let mut changes: Vec<_> = half_years
        .map(|at| (at, built_in.state_at(built_in.unix_to_tai(at)).tai_minus_utc_s))
        .chain(extra)
        .collect();
    changes.dedup_by_key(|change| change.1);
    let lines: String = changes.into_iter().map(|(at, count)| format!("{} {count}\n", ntp_s(at))).collect();
    LeapTable::parse_list(&format!("#@ {}\n{lines}", ntp_s(expires))).unwrap()
}

#[track_caller]
fn passes_the_leap(mut world: World, step_s: i32, tolerance: Span) {
    assert_eq!(warning(&world), if step_s > 0 { LeapWarning::Insert } else { LeapWarning::Delete });
    for _ in 0..minutes(60) {
        world.run_second();
        assert!(
            world.state() == State::Locked && world.row().system_error.abs() < tolerance,
            "{:?} {:#?}",
            world.row(),
            world.audit.notes
        );
    }
    assert_eq!(
        (warning(&world), world.host.quality.unwrap().tai_minus_utc_s),
        (LeapWarning::None, Some(37 + step_s))
    );
    assert_eq!((world.audit.record.steps.len(), world.notes(NoteKind::Foreign)), (1, 0));
    world.assert_honest();
}

#[test]
fn the_satellites_announce_leaps_of_both_signs() {
    for (model, step_s) in
        [(Model::Ublox, 1), (Model::Ublox, -1), (Model::UbloxRaw, 1), (Model::UbloxRaw, -1)]
    {
        passes_the_leap(
            before_a_leap(Plan::one(model), step_s, Span::MINUTE * 30).locked(),
            step_s,
            micros(2),
        );
    }
}

#[test]
fn servers_announce_leaps_of_both_signs() {
    for step_s in [1, -1] {
        passes_the_leap(
            before_a_leap(Plan::new(&[], 3), step_s, Span::MINUTE * 30).locked(),
            step_s,
            millis(2),
        );
    }
}

#[test]
fn the_list_announces_a_leap_to_an_nmea_receiver() {
    for step_s in [1, -1] {
        let mut world = before_a_leap(Plan::nmea(), step_s, Span::MINUTE * 30).locked();
        world.tell(Event::LeapList(list(Some((midnight(2028, 7, 1), 37 + step_s)), midnight(2028, 12, 28))));
        world.run_for(2);
        passes_the_leap(world, step_s, micros(2));
    }
}

#[test]
fn an_unannounced_second_60_is_followed_at_once() {
    let mut world = before_a_leap(Plan::nmea(), 1, Span::MINUTE * 6).locked();
    world.run_for(61);
    world.excuse(Span::SECOND, "nothing announced the leap");
    assert!(world.error() < micros(1));
    world.run_for(60);
    assert!(world.row().system_error.abs() < micros(1) && world.state() == State::Locked);
}

#[test]
fn servers_that_announce_a_leap_which_the_list_denies_are_not_believed() {
    let mut world = before_a_leap(Plan::new(&[], 3), 1, Span::MINUTE * 30).start();
    world.tell(Event::LeapList(list(None, midnight(2028, 12, 28))));
    world.run_for(minutes(10));
    assert_eq!(warning(&world), LeapWarning::None);
}

#[test]
fn an_expired_list_only_warns_and_the_satellites_give_the_count() {
    for model in [Model::Minimal, Model::Ublox, Model::UbloxRaw] {
        let mut plan = before_a_leap(Plan::one(model), 1, Span::DAY);
        plan.time += Span::DAY * 300;
        let config = plan.config.clone();
        let mut world = plan.start();
        world.reach(State::Locked, 10);
        world.run_for(60);
        world.assert_reports("the leap-second list expired on 2027-06-28");
        world.restart(&config, 5);
        assert_eq!(world.status().leap.tai_minus_utc_s, 38, "the count is saved");
        world.assert_honest();
    }
}

#[test]
fn a_smear_spreads_the_second_over_a_day_for_clients_only() {
    for step_s in [1, -1] {
        let plan = before_a_leap(Plan::one(Model::Ublox), step_s, Span::HOUR * 13)
            .with(|plan| plan.config.clock.leap_smear = true);
        let mut world = plan.locked();
        let served = |world: &World| {
            Some(world.engine.timescale()).map(|it| it.served(it.tai_at(world.host.clocks.raw))).unwrap()
        };
        let first = served(&world);
        let mut smeared_s = 0;
        for _ in 0..26 * 3600 {
            let before = served(&world);
            world.run_second();
            let short = (Span::SECOND - (served(&world) - before)) * step_s.into();
            assert!(
                (-micros(1)..micros(13)).contains(&short) && world.row().system_error.abs() < micros(2),
                "{short}"
            );
            smeared_s += i32::from(short > micros(5));
        }
        assert!((smeared_s - 86_400).abs() <= 2);
        assert!(
            (served(&world) - first - Span::HOUR * 26 + Span::from_secs(step_s.into())).abs() < micros(2)
        );
    }
}

#[test]
fn an_update_at_the_very_instant_does_not_cancel_the_kernels_leap() {
    let mut plan = before_a_leap(Plan::new(&[Model::Minimal, Model::Ublox], 0), 1, Span::MINUTE * 30)
        .receiver(|it| it.pps = PulseChoice::None);
    // A pulse without messages is used as it comes, and here it comes before the kernel's tick.
    plan.config.receivers[0].device = Device::None;
    plan.config.receivers[0].pps = PulseChoice::Fixed("/dev/pps0".into());
    let mut world = plan.station(|it| it.pulse.late = micros(1)).locked();
    world.outside.stations[1].is_plugged_in = false;
    passes_the_leap(world, 1, micros(3));
}

#[test]
fn the_root_distance_of_a_smear_covers_a_long_slew() {
    let plan = before_a_leap(Plan::one(Model::Ublox), -1, Span::HOUR).station(|it| it.delay = millis(900));
    let plan =
        plan.station(|it| it.pulse.is_wired = false).station(|it| it.pulse.jitter = Span::from_nanos(10));
    let plan = plan.receiver(|it| it.pps_delay_error_s = Some(1e-7));
    let mut world = plan.with(|plan| plan.config.clock.leap_smear = true).locked();
    assert!(world.error() > millis(600));
    world.station().pulse.is_wired = true;
    world.run_until(minutes(5), |world| world.state() == State::Locked && world.error() < millis(1));
    world.assert_honest();
}

#[test]
fn a_system_clock_that_is_seconds_ahead_does_not_leap_early() {
    for ahead_ms in (2500..5000).step_by(250) {
        let plan = before_a_leap(Plan::one(Model::Ublox), 1, Span::from_secs(50)).with(|plan| {
            plan.config.clock.step = skytick_clock::StepPolicy::Never;
            plan.ahead = millis(ahead_ms);
        });
        let mut world = plan.start();
        world.run_for(minutes(3));
        assert_eq!(world.notes(NoteKind::Foreign), 0, "{ahead_ms} ms");
        assert!(world.row().system_error.abs() < micros(10), "{ahead_ms} ms");
    }
}
