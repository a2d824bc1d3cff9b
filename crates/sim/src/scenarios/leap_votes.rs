//! False and doubtful leap seconds: who may announce one, how it is withdrawn, and what is saved.

use skytick_engine::Event;
use skytick_time::{LeapNews, LeapTable, LeapWarning, UnixTime};

use super::leaps::{before_a_leap, list, warning};
use super::site::Site;
use super::voters::{brisk, start_with_a_key};
use super::*;
use crate::receiver::Fix;

/// The first half year's end that these scenarios' list does not cover.
fn leap_midnight() -> UnixTime {
    midnight(2028, 7, 1)
}

fn announcement(step_s: i32) -> Option<LeapNews> {
    Some(LeapNews::Announced { midnight: leap_midnight(), step_s })
}

/// A world this long `before` a midnight that will have no leap.
fn before_midnight(mut plan: Plan, midnight: UnixTime, before: Span) -> Plan {
    plan.time = plan.outside.leaps.unix_to_tai(midnight - before);
    plan
}

fn on_the_last_day(plan: Plan) -> Plan {
    before_midnight(plan, leap_midnight(), Span::HOUR)
}

fn next_step_s(world: &World) -> i32 {
    world.status().leap.next_step_s
}

fn has_noted(world: &World, words: &str) -> bool {
    world.audit.notes.iter().any(|note| note.kind == NoteKind::Leap && note.message.contains(words))
}

#[track_caller]
fn assert_saves_no_leap(world: &World) {
    assert!(!world.audit.record.saves.is_empty());
    assert!(world.audit.record.saves.iter().all(|(_, saved)| saved.leaps == Some(LeapTable::built_in())));
}

/// Has the first receiver send one UBX-NAV-TIMELS with its GPS - UTC, and a leap at the end of the day before `midnight`.
fn send_leap_message(world: &mut World, count_s: i8, midnight: UnixTime, step_s: i8) {
    let day = (midnight - self::midnight(1980, 1, 6)).round_secs() / 86_400 - 1;
    let mut body = vec![0x01, 0x26, 24, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, count_s as u8, 2, step_s as u8];
    body.extend(1000_i32.to_le_bytes());
    body.extend([day / 7, day % 7 + 1].into_iter().flat_map(|field| (field as u16).to_le_bytes()));
    body.extend([0, 0, 0, 3]);
    let checksum = body
        .iter()
        .fold([0_u8; 2], |[a, b], &byte| [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)]);
    let bytes = [&[0xB5, 0x62][..], &body, &checksum].concat();
    let at = world.host.clocks.raw;
    world.tell(Event::Device(skytick_source::DeviceEvent::Bytes { receiver: 0, at, bytes }));
}

#[test]
fn a_receivers_impossible_leap_is_reported_and_neither_applied_nor_saved() {
    for (today, midnight, step_s, words) in [
        (midnight(2027, 1, 15), midnight(2027, 2, 1), 1, "2027-01-31, which the leap-second list rules out"),
        (
            midnight(2026, 12, 20),
            midnight(2027, 1, 1),
            -1,
            "2026-12-31, which the leap-second list rules out",
        ),
        (midnight(2028, 1, 15), midnight(2028, 2, 1), 1, "only June and December"),
        (midnight(2028, 6, 10), midnight(2028, 6, 20), 1, "only June and December"),
        (midnight(2027, 1, 15), midnight(2031, 7, 1), 1, "too far ahead"),
    ] {
        let mut world = before_midnight(Plan::one(Model::Minimal), today, Span::HOUR).locked();
        send_leap_message(&mut world, 18, midnight, step_s);
        world.run_for(minutes(15));
        assert!(next_step_s(&world) == 0 && has_noted(&world, words), "{words}: {:#?}", world.audit.notes);
        world.assert_reports(words);
        assert_saves_no_leap(&world);
        world.assert_honest();
    }
}

#[test]
fn a_receivers_false_count_does_not_override_a_valid_list() {
    // On 29 June 2027 the list has expired, but no day that could have a leap has ended since.
    for (today, count_s) in
        [(midnight(2027, 1, 15), 19), (midnight(2027, 1, 15), 17), (midnight(2027, 6, 29), 19)]
    {
        let mut world = before_midnight(Plan::one(Model::Minimal), today, Span::HOUR).locked();
        send_leap_message(&mut world, count_s, today, 0);
        world.run_for(minutes(15));
        assert_eq!((world.status().leap.tai_minus_utc_s, world.notes(NoteKind::Unsynchronised)), (37, 0));
        world.assert_reports(&format!("TAI - UTC is {} s", count_s + 19));
        assert_saves_no_leap(&world);
        world.assert_honest();
    }
}

#[test]
fn past_the_list_one_of_two_receivers_cannot_change_the_count() {
    let mut world = on_the_last_day(Plan::new(&[Model::Minimal, Model::Ublox], 0)).locked();
    for _ in 0..minutes(15) {
        send_leap_message(&mut world, 19, leap_midnight(), 0);
        world.run_second();
    }
    assert_eq!((world.status().leap.tai_minus_utc_s, world.notes(NoteKind::Unsynchronised)), (37, 0));
    assert_saves_no_leap(&world);
    world.assert_honest();
    world.stays_broken("the settings name no PPS");
}

#[test]
fn a_false_second_60_does_not_override_a_valid_list() {
    let mut world = before_a_leap(Plan::nmea(), 1, Span::MINUTE * 6).start();
    world.tell(Event::LeapList(list(None, midnight(2028, 12, 28))));
    for _ in 0..minutes(10) {
        world.run_second();
        assert_eq!(world.status().leap.tai_minus_utc_s, 37);
    }
    world.assert_reports("2028-06-30, which the leap-second list rules out");
    world.excuse(Span::SECOND, "this world does have the leap that its list denies");
    world.stays_broken("the list stays wrong");
}

#[test]
fn a_receiver_cannot_cancel_a_listed_leap() {
    let mut world = before_a_leap(Plan::one(Model::Minimal), 1, Span::HOUR).locked();
    world.tell(Event::LeapList(list(Some((leap_midnight(), 38)), midnight(2028, 12, 28))));
    for step_s in [0, -1] {
        send_leap_message(&mut world, 18, leap_midnight(), step_s);
        world.run_for(5);
        assert_eq!(warning(&world), LeapWarning::Insert);
    }
}

#[test]
fn a_leap_that_a_minority_announced_first_is_withdrawn() {
    for step_s in [1, -1] {
        let mut plan = on_the_last_day(brisk(&[], 3));
        plan.outside.servers[0].false_leap = announcement(step_s);
        plan.outside.servers[1..].iter_mut().for_each(|server| server.is_reachable = false);
        let mut world = plan.locked();
        assert_eq!(next_step_s(&world), step_s);
        world.outside.servers.iter_mut().for_each(|server| server.is_reachable = true);
        world.run_until(70, |world| next_step_s(world) == 0);
        world.run_for(2);
        world.excuse_leap_warning("the only server announced a false leap");
        assert_eq!(warning(&world), LeapWarning::None);
        assert!(has_noted(&world, "2028-06-30 is withdrawn"));
        world.assert_reports("has no majority");
        world.run_for(minutes(70));
        assert_saves_no_leap(&world);
        world.assert_honest();
    }
}

#[test]
fn servers_without_a_vote_on_the_time_have_none_on_leaps() {
    let disqualifications: [fn(&mut Server); 3] =
        [|it| it.bound = Span::from_secs(5), |it| it.stratum = 10, |it| it.error = Span::from_secs(5)];
    for disqualify in disqualifications {
        let mut plan = on_the_last_day(brisk(&[], 5));
        plan.outside.servers[..2].iter_mut().for_each(disqualify);
        plan.outside.servers[..3].iter_mut().for_each(|server| server.false_leap = announcement(1));
        assert_eq!(next_step_s(&plan.locked()), 0);
    }
}

#[test]
fn plain_servers_neither_announce_nor_cancel_a_leap_against_a_keyed_one() {
    for (keyed, plain, step_s) in [(None, announcement(1), 0), (announcement(1), None, 1)] {
        let mut plan = on_the_last_day(brisk(&[], 3));
        plan.outside.servers.iter_mut().for_each(|server| server.false_leap = plain);
        plan.outside.servers[0].false_leap = keyed;
        let mut world = start_with_a_key(plan);
        world.run_for(minutes(2));
        assert_eq!((world.state(), next_step_s(&world)), (State::Locked, step_s));
        world.outside.servers[0].is_reachable = false;
        world.run_for(minutes(10));
        assert_eq!((world.state(), next_step_s(&world)), (State::Holdover, step_s));
        if keyed.is_some() {
            world.excuse_leap_warning("the only voter announced a false leap");
        }
    }
}

#[test]
fn a_leap_is_not_carried_across_a_restart() {
    let plan =
        on_the_last_day(brisk(&[], 1)).with(|plan| plan.outside.servers[0].false_leap = announcement(1));
    let config = plan.config.clone();
    let mut world = plan.locked();
    world.run_for(minutes(15));
    assert_eq!(next_step_s(&world), 1);
    world.outside.servers[0].false_leap = None;
    world.restart(&config, 5);
    world.excuse_leap_warning("the only server announced a false leap");
    assert_eq!(next_step_s(&world), 0);
    world.run_for(minutes(60));
    assert_saves_no_leap(&world);
    world.assert_honest();
}

#[test]
fn a_leap_is_applied_in_holdover_and_saved_once_the_sources_show_that_it_happened() {
    let plan = before_a_leap(Plan::one(Model::Ublox), 1, Span::MINUTE * 30);
    let config = plan.config.clone();
    let mut world = plan.locked();
    world.run_for(minutes(15));
    world.station().receiver.fix = Fix::Lost;
    world.run_for(minutes(20));
    assert_eq!((world.state(), world.status().leap.tai_minus_utc_s), (State::Holdover, 38));
    assert_saves_no_leap(&world);
    world.station().receiver.fix = Fix::Good;
    world.run_for(minutes(2));
    world.restart(&config, 5);
    assert_eq!(world.status().leap.tai_minus_utc_s, 38);
    world.run_for(10);
    assert!(!has_noted(&world, "dropped"));
    world.assert_honest();
}

#[test]
fn a_leap_that_every_server_announced_and_none_made_is_taken_back() {
    for step_s in [1, -1] {
        let mut plan = before_midnight(brisk(&[], 3), leap_midnight(), Span::MINUTE * 10);
        plan.outside.servers.iter_mut().for_each(|server| server.false_leap = announcement(step_s));
        let mut world = plan.locked();
        world.run_for(minutes(5) - 2);
        world.outside.servers.iter_mut().for_each(|server| server.false_leap = None);
        world.run_for(minutes(80));
        assert!(world.state() == State::Locked && world.error() < millis(5));
        assert!(world.status().leap.tai_minus_utc_s == 37 && has_noted(&world, "37 s, not"));
        assert_saves_no_leap(&world);
        world.excuse_leap_warning("every server announced a false leap");
        world.excuse(-Span::from_secs(step_s.into()), "the clock followed that notice at midnight");
    }
}

#[test]
fn doubtful_leaps_in_the_state_that_version_0_1_saved_are_dropped_with_a_note() {
    let saved_at = midnight(2028, 3, 1);
    for (leap, is_kept) in [
        (midnight(2028, 7, 1), false),
        (midnight(2028, 2, 1), false),
        (midnight(2027, 1, 1), false),
        (midnight(2028, 1, 1), true),
    ] {
        // That version put each announcement into the table that it saved.
        let mut table = LeapTable::built_in();
        table.learn(table.unix_to_tai(leap - Span::DAY), LeapNews::Announced { midnight: leap, step_s: 1 });
        let mut plan = before_midnight(brisk(&[], 1), saved_at, -Span::DAY);
        plan.saved = Saved { leaps: Some(table), floor_s: Some(saved_at.secs()), ..Saved::default() };
        let world = plan.locked();
        let status = world.status().leap;
        assert_eq!((status.tai_minus_utc_s, status.next_step_s), (37 + i32::from(is_kept), 0), "{leap}");
        assert_eq!(has_noted(&world, "nothing has confirmed"), !is_kept, "{leap}");
    }
}

#[test]
fn the_server_beside_an_rtcm_receiver_takes_back_the_leap_that_it_announced_and_did_not_make() {
    for step_s in [1, -1] {
        let mut plan = before_midnight(brisk(&[Model::Rtcm], 1), leap_midnight(), Span::MINUTE * 10);
        plan.outside.servers[0].false_leap = announcement(step_s);
        let mut world = plan.locked();
        world.run_for(minutes(5) - 2);
        assert_eq!((world.status().stratum, next_step_s(&world)), (1, step_s));
        world.outside.servers[0].false_leap = None;
        world.run_for(minutes(3));
        assert_eq!(world.status().leap.tai_minus_utc_s, 37);
        assert!(world.status().stratum == 1 && world.error() < micros(100));
        world.excuse_leap_warning("the only source of UTC announced a false leap");
        world.excuse(-Span::from_secs(step_s.into()), "the clock followed that notice at midnight");
    }
}

#[test]
fn a_server_that_is_a_second_off_does_not_change_a_listed_count() {
    let mut world = brisk(&[Model::Rtcm], 1).locked();
    world.outside.servers[0].error = Span::SECOND;
    world.run_for(minutes(5));
    assert_eq!((world.status().leap.tai_minus_utc_s, world.status().stratum), (37, 1));
}

/// Three members on the last day before a true leap, or a false one. Each has a receiver that gives no notice of leaps.
/// The first has a server that announces the leap, and each of the others has `other_servers`.
fn group_with_an_announcing_server(is_true: bool, other_servers: u8) -> Site {
    let plan = |servers: u8| {
        let plan = brisk(&[Model::Minimal], servers).receiver(|it| it.trust_leap_count = true);
        if is_true { before_a_leap(plan, 1, Span::HOUR) } else { on_the_last_day(plan) }
    };
    let mut plans = [plan(1), plan(other_servers), plan(other_servers)];
    plans[0].outside.servers[0].false_leap = announcement(1);
    Site::of(plans)
}

#[test]
fn members_that_follow_receivers_and_have_servers_outvote_a_false_leap() {
    let mut site = group_with_an_announcing_server(false, 1);
    site.run_for(minutes(2));
    assert!(site.worlds().all(|world| world.status().stratum == 1 && next_step_s(world) == 0));
    site.world(0).assert_reports("has no majority");
    site.world(0).excuse_leap_warning("its server was heard before the other members were");
}

#[test]
fn members_that_follow_us_and_have_servers_outvote_a_false_leap() {
    let mut plans = [(); 3].map(|()| on_the_last_day(brisk(&[], 1)));
    plans[0].outside.servers[0].legs = [(micros(50), micros(5)); 2];
    plans[1..].iter_mut().for_each(|plan| plan.outside.servers[0].legs = [(millis(70), millis(5)); 2]);
    let mut site = Site::of(plans);
    site.run_for(minutes(2));
    let first_stratum = site.world(0).status().stratum;
    assert_eq!([1, 2].map(|machine| site.world(machine).status().stratum), [first_stratum + 1; 2]);
    site.world(0).outside.servers[0].false_leap = announcement(1);
    site.run_for(minutes(2));
    assert!(site.worlds().all(|world| next_step_s(world) == 0));
    site.world(0).assert_reports("has no majority");
}

#[test]
fn members_that_have_no_news_of_leaps_do_not_outvote_a_true_one() {
    let mut site = group_with_an_announcing_server(true, 0);
    // The other members have been heard, and have announced nothing, when the server first answers.
    site.world(0).outside.servers[0].is_reachable = false;
    site.run_for(minutes(1));
    site.world(0).outside.servers[0].is_reachable = true;
    site.run_for(minutes(2));
    assert!(site.worlds().all(|world| world.status().stratum == 1 && next_step_s(world) == 1));
}
