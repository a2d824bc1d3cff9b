//! Leap seconds that no list covers, and that the sources miss or dispute. The random worlds found each of these.

use skytick_engine::Event;
use skytick_source::Standing;
use skytick_time::LeapNews;

use super::leaps::{before_a_leap, list};
use super::voters::brisk;
use super::*;
use crate::card::CardKind;
use crate::receiver::Fix;

fn count_s(world: &World) -> i32 {
    world.status().leap.tai_minus_utc_s
}

#[test]
fn a_leap_during_the_first_seconds_does_not_leave_the_vote_to_a_falseticker() {
    for before_ms in (0..6000).step_by(500) {
        let mut plan = before_a_leap(Plan::new(&[], 3), 1, millis(before_ms));
        plan.outside.servers[1].error = Span::from_secs(40);
        let mut world = plan.start();
        world.tell(Event::LeapList(list(Some((midnight(2028, 7, 1), 38)), midnight(2028, 12, 28))));
        world.reach(State::Locked, 15);
        world.assert_honest();
    }
}

#[test]
fn a_leap_during_the_wait_for_the_first_step_is_voted_on() {
    let mut plan = before_a_leap(brisk(&[], 4), 1, millis(4800));
    plan.outside.servers[3].is_reachable = false;
    let mut world = plan.start();
    world.run_for(30);
    assert_eq!((world.state(), world.status().leap.tai_minus_utc_s), (State::Locked, 38));
}

#[test]
fn a_leap_that_passes_while_nmea_has_no_fix_is_not_taken_for_a_delay() {
    let mut world = before_a_leap(Plan::nmea(), 1, Span::MINUTE * 6).locked();
    world.station().receiver.fix = Fix::Lost;
    world.run_for(minutes(2));
    world.station().receiver.fix = Fix::Good;
    world.run_for(minutes(2));
    assert!(world.error() < micros(1), "{}", world.error());
    world.excuse(Span::SECOND, "nothing announced the leap");
}

#[test]
fn uneven_messages_keep_their_count_through_a_midnight_that_has_no_leap() {
    // In one of the two runs, the gap between the messages around midnight is long enough to hide a second 60.
    for late_second in [0, 1] {
        let mut plan = Plan::nmea().receiver(|it| it.trust_leap_count = true);
        plan.time = plan.outside.leaps.unix_to_tai(midnight(2028, 7, 1) - Span::MINUTE * 6);
        let mut world = plan.locked();
        for second in 0..minutes(3) {
            world.station().delay = if second % 2 == late_second { millis(700) } else { millis(50) };
            world.run_second();
            assert_eq!(world.state(), State::Locked, "{second} s");
        }
    }
}

#[test]
fn a_receiver_that_is_outvoted_for_knowing_a_missed_leap_corrects_the_count() {
    let mut plan = before_a_leap(brisk(&[Model::Minimal], 2), 1, Span::MINUTE * 4);
    // The receiver keeps GPS time, and hears nothing of the leap. The servers give no notice either.
    plan.outside.servers.iter_mut().for_each(|server| server.false_leap = Some(LeapNews::NoneScheduled));
    let mut world = plan.station(|it| it.receiver.faults.stale_leap_count_s = Some(18)).start();
    world.run_for(minutes(4));
    world.run_until(minutes(2), |world| world.status().sources[0].state == Standing::Falseticker);
    world.run_for(minutes(1));
    world.excuse(Span::SECOND, "nothing announced the leap");
    assert_eq!(count_s(&world), 37);
    world.mend();
    world.run_until(minutes(3), |world| world.status().stratum == 1);
    assert_eq!(count_s(&world), 38);
    world.assert_honest();
}

#[test]
fn an_unannounced_deletion_is_not_undone_by_one_corrupt_epoch() {
    let mut world = before_a_leap(Plan::one(Model::Minimal), -1, Span::from_secs(20)).start();
    world.run_for(30);
    world.excuse(-Span::SECOND, "nothing announced the leap");
    world.station().receiver.faults.label_error_s = -200_000;
    world.run_second();
    world.mend();
    for _ in 0..30 {
        world.run_second();
        assert_eq!((world.state(), count_s(&world)), (State::Locked, 36));
    }
}

#[test]
fn a_count_that_is_corrected_before_the_first_step_leaves_no_sample_behind() {
    // A compute module's card reports its pulse late, so the message waits for it.
    for (step_s, has_card) in [(1, false), (-1, false), (1, true), (-1, true)] {
        let mut plan = Plan::one(Model::OncoreUt);
        if has_card {
            plan = plan.with_card(CardKind::ComputeModule);
        }
        let mut plan = before_a_leap(plan, step_s, Span::SECOND);
        plan.config.receivers[0].trust_leap_count = true;
        plan.time += Span::MINUTE;
        plan.ahead = -Span::DAY * 100;
        let mut world = plan.start();
        world.run_for(30);
        assert_eq!((world.state(), count_s(&world)), (State::Locked, 37 + step_s), "with a card: {has_card}");
        world.assert_honest();
    }
}

#[test]
fn servers_on_probation_announce_a_leap_of_which_the_receiver_has_no_opinion() {
    let mut plan = before_a_leap(brisk(&[Model::Mediatek], 2), 1, Span::from_secs(50));
    plan.config.receivers[0].trust_leap_count = true;
    plan.config.receivers[0].trusted = true;
    plan.outside.servers.iter_mut().for_each(|server| server.error = Span::from_secs(5));
    let mut world = plan.start();
    world.run_for(15);
    world.mend();
    world.run_for(25);
    assert!(world.status().sources[1..].iter().all(|source| source.state == Standing::Falseticker));
    assert_eq!(world.status().leap.next_step_s, 1);
    world.run_for(20);
    world.assert_honest();
}

#[test]
fn receivers_take_back_a_false_leap_that_servers_voted_for() {
    let midnight = midnight(2028, 7, 1);
    let mut plan = brisk(&[Model::Minimal], 2);
    plan.time = plan.outside.leaps.unix_to_tai(midnight - Span::MINUTE * 6);
    for server in &mut plan.outside.servers {
        server.false_leap = Some(LeapNews::Announced { midnight, step_s: 1 });
    }
    let mut world = plan.locked();
    world.run_for(60);
    world.mend();
    world.run_for(minutes(3));
    assert_eq!((world.state(), count_s(&world)), (State::Locked, 37));
    world.excuse_leap_warning("both servers announced a false leap");
    world.excuse(-Span::SECOND, "the clock followed that notice at midnight");
}

#[test]
fn a_count_that_was_heard_before_a_suspend_is_not_relied_on_after_it() {
    let mut world = before_a_leap(Plan::one(Model::Minimal), 1, Span::MINUTE).start();
    world.run_for(2);
    world.station().receiver.faults.stale_leap_count_s = Some(15);
    world.resume(world.host.time() + Span::MINUTE * 4, Span::ZERO);
    world.run_for(30);
    assert_eq!(world.state(), State::Acquiring);
    world.mend();
    world.reach(State::Locked, 30);
    assert_eq!(count_s(&world), 38);
}

#[test]
fn the_clock_from_before_a_leap_does_not_confirm_a_receiver_that_has_missed_it_too() {
    let plan = before_a_leap(Plan::one(Model::Mediatek), 1, Span::MINUTE * 15);
    let config = plan.config.clone();
    let mut world = plan.start();
    world.run_for(minutes(14));
    assert_eq!(world.state(), State::Locked);
    world.station().receiver.faults.label_error_s = 1;
    world.restart(&config, 120);
    world.run_for(minutes(10));
    assert_eq!(world.state(), State::Acquiring);
    world.assert_reports("its leap-second count may be old");
}

#[test]
fn a_system_clock_whose_leap_another_program_has_cancelled_is_not_called_exact() {
    for before_ms in (100..1000).step_by(100) {
        let mut world = before_a_leap(brisk(&[], 1), 1, Span::MINUTE * 5 + millis(before_ms)).locked();
        world.host.step_by_another(micros(10));
        world.run_for(3);
        world.assert_honest();
    }
}

/// Its receiver gives GPS time. It has told of a leap second that it never announced, and then had a cold start.
fn with_a_leap_that_only_the_daemon_remembers() -> World {
    let mut world = before_a_leap(Plan::one(Model::OncoreM12), -1, Span::MINUTE * 4).locked();
    assert_eq!(count_s(&world), 36);
    world.excuse(-Span::SECOND, "nothing announced the leap");
    world.station().receiver.faults.stale_leap_count_s = Some(15);
    world.run_for(20);
    world
}

#[test]
fn a_missed_leap_is_saved_as_soon_as_it_is_learned() {
    let mut world = with_a_leap_that_only_the_daemon_remembers();
    world.start_again(Start::fresh(&world.config.clone(), [8; 32]), world.host.time() + Span::SECOND);
    world.reach(State::Locked, 30);
    assert_eq!(count_s(&world), 36);
}

#[test]
fn the_clock_from_before_a_crash_does_not_confirm_a_count_that_it_had_corrected() {
    let mut world = with_a_leap_that_only_the_daemon_remembers();
    world.saved = Saved::default();
    world.start_again(Start::fresh(&world.config.clone(), [8; 32]), world.host.time() + Span::SECOND);
    world.run_for(minutes(2));
    assert_eq!(world.state(), State::Acquiring);
}

#[test]
fn a_server_whose_clock_passes_the_leap_early_does_not_deny_it() {
    let mut plan = before_a_leap(brisk(&[], 2), 1, Span::MINUTE * 6);
    plan.config.clock.max_error_s = 100.0;
    let mut world = plan.locked();
    // It admits that it may be this far off.
    world.outside.servers[1].error = Span::from_secs(14);
    world.outside.servers[1].bound = Span::from_secs(15);
    world.run_for(59);
    assert_eq!(world.status().leap.next_step_s, 1);
    world.outside.servers[1].bound = world.outside.servers[0].bound;
    world.mend();
}

/// Its only server has announced a leap second that will not come, and the receiver has said nothing against it.
fn ten_seconds_before_a_false_leap(model: Model) -> World {
    let midnight = midnight(2028, 7, 1);
    let mut plan = brisk(&[model], 1).receiver(|it| it.trust_leap_count = true);
    plan.time = plan.outside.leaps.unix_to_tai(midnight - Span::from_secs(20));
    plan.outside.servers[0].false_leap = Some(LeapNews::Announced { midnight, step_s: 1 });
    let mut world = plan.station(|it| it.is_plugged_in = false).start();
    world.run_for(10);
    world
}

#[test]
fn a_server_does_not_bear_out_a_leap_that_passed_during_a_suspend() {
    let mut world = ten_seconds_before_a_false_leap(Model::Ublox);
    world.outside.servers[0].false_leap = None;
    world.resume(world.host.time() + Span::from_secs(20), Span::ZERO);
    world.run_for(30);
    world.station().is_plugged_in = true;
    world.run_until(minutes(3), |world| count_s(world) == 37 && world.state() == State::Locked);
    world.excuse_leap_warning("the only server announced a false leap");
}

#[test]
fn gps_time_without_a_count_does_not_confirm_a_leap_that_a_server_denies() {
    let mut world = ten_seconds_before_a_false_leap(Model::Res720);
    world.run_for(9);
    world.outside.servers[0].false_leap = None;
    world.station().receiver.faults.stale_leap_count_s = Some(15);
    world.station().is_plugged_in = true;
    world.run_for(minutes(5));
    world.station().receiver.faults.stale_leap_count_s = None;
    world.run_until(minutes(3), |world| count_s(world) == 37 && world.state() == State::Locked);
    world.excuse_leap_warning("the only server announced a false leap");
    world.excuse(-Span::SECOND, "the clock followed that notice at midnight");
}

#[test]
fn a_leap_whose_message_a_full_port_drops_is_not_taken_for_a_delay() {
    for extra_bytes in (1000..1400).step_by(40) {
        let plan = Plan::nmea().station(|it| it.baud = Some(9600));
        let mut world = before_a_leap(plan, 1, Span::MINUTE * 6).locked();
        world.station().receiver.faults.extra_bytes = extra_bytes;
        world.run_for(minutes(3));
        world.station().receiver.faults.extra_bytes = 0;
        world.run_for(minutes(3));
        assert!(world.error() < micros(1), "{extra_bytes}: {}", world.error());
        world.excuse(Span::SECOND, "nothing announced the leap");
    }
}

#[test]
fn messages_that_were_late_before_a_gap_at_midnight_show_no_leap() {
    let mut plan = Plan::nmea();
    plan.time = plan.outside.leaps.unix_to_tai(midnight(2028, 7, 1) - Span::MINUTE * 7);
    let mut world = plan.locked();
    world.station().delay = millis(1260);
    world.run_for(minutes(1));
    world.station().receiver.fix = Fix::Lost;
    world.run_for(minutes(2));
    world.station().receiver.fix = Fix::Good;
    world.run_for(minutes(3));
    assert!(world.state() == State::Locked && world.error() < micros(1), "{}", world.error());
    world.station().delay = millis(60);
}
