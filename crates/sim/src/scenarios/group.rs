//! Groups of servers: following, voting, and staying together without a reference.

use skytick_config::Setting;
use skytick_config::group::{Algorithm, Group};
use skytick_observe::{Journal, merge_journals};
use skytick_source::{Standing, group};

use super::site::{Settings, Site, WANDER, error_of};
use super::*;
use crate::Lan;
use crate::lan::Parcel;
use crate::receiver::Fix;

#[test]
fn members_that_start_together_vote_before_any_serves() {
    for (liar, fix_after_s) in [(0, 0), (1, 0), (2, 0), (0, 31), (2, 32)] {
        let mut site = Site::new(3, 3, Group::default());
        site.world(liar).station().receiver.faults.label_error_s = 3600;
        site.set_fix(Fix::NoTime);
        site.run_for(fix_after_s);
        site.set_fix(Fix::Good);
        site.run_for(15);
        let strata: Vec<_> = site.worlds().map(|world| world.status().stratum).collect();
        assert_eq!(strata, [0, 1, 2].map(|machine| 1 + u8::from(machine == liar)));
        site.assert_honest();
    }
}

#[test]
fn two_that_start_together_and_disagree_give_their_time_to_nobody() {
    let mut site = Site::new(3, 2, Group::default());
    site.world(0).station().receiver.faults.label_error_s = 3600;
    site.lan.tap = Some(Vec::new());
    site.run_for(minutes(2));
    assert!(
        site.worlds().all(|world| world.state() == State::Acquiring && world.audit.record.steps.is_empty())
    );
    let sent = site.lan.tap.take().unwrap();
    assert!(
        sent.len() > 500
            && sent.iter().all(|it| !skytick_ntp::Packet::parse(&it.bytes).unwrap().is_synchronised())
    );
}

#[test]
fn receivers_that_get_their_fix_later_outvote_the_member_that_they_followed() {
    let mut site = Site::new(3, 3, Group::default());
    site.set_fix(Fix::NoTime);
    site.world(0).station().receiver.fix = Fix::Good;
    site.world(0).station().receiver.faults.label_error_s = 3600;
    site.run_for(40);
    site.set_fix(Fix::Good);
    site.run_for(40);
    assert_eq!(site.worlds().map(|world| world.status().stratum).collect::<Vec<_>>(), [2, 1, 1]);
    assert!(site.worlds().all(|world| world.error() < millis(1)));
    site.worlds().for_each(|world| world.excuse(Span::HOUR, "the only source was wrong"));
}

#[test]
fn a_wrong_receiver_that_restarts_during_an_outage_is_outvoted_by_those_that_hold_over() {
    let mut site = Site::new(3, 3, Group::default());
    site.run_for(minutes(5));
    site.set_fix(Fix::Lost);
    site.run_for(60);
    site.boot(0, true);
    site.world(0).station().receiver.faults.label_error_s = 3600;
    site.run_for(minutes(5));
    assert!(site.worlds().all(|world| world.state() == State::Holdover && world.error() < millis(1)));
    site.assert_honest();
}

#[test]
fn members_without_a_reference_follow_the_one_that_has_it_and_never_each_other() {
    let mut site = Site::new(3, 1, Group::default());
    site.run_for(12);
    assert!(site.run_for(minutes(10)) < micros(200));
    assert_eq!(site.worlds().map(|world| world.status().stratum).collect::<Vec<_>>(), [1, 2, 2]);
    site.lan.worlds[0] = None;
    site.run_for(12);
    site.world(1).assert_reports("member 203.0.113.1: it has missed");
    assert!(site.run_for(minutes(60)) < micros(200));
    assert!(site.worlds().all(|world| world.state() == State::Holdover && world.status().stratum == 2));
    site.assert_honest();
}

#[test]
fn members_outvote_a_wrong_receiver() {
    let mut site = Site::new(3, 3, Group::default());
    site.run_for(minutes(2));
    site.world(0).station().receiver.faults.label_error_s = 3600;
    assert!(site.run_for(minutes(10)) < micros(200));
    let status = site.world(0).status();
    assert_eq!((status.stratum, status.sources[0].state), (2, Standing::Falseticker));
    site.assert_honest();
}

/// With the default limit, holdover ends after some 16 hours.
fn for_a_day(group: Group) -> Config {
    let mut config = group.into_config();
    config.clock.max_error_s = 3.0;
    config
}

fn a_day_without_sky(algorithm: Algorithm) {
    let mut site = Site::without_sky(for_a_day(Group { algorithm, ..Group::default() }));
    let mut bound = Span::ZERO;
    let mut widest = Span::ZERO;
    for _ in 0..24 {
        widest = widest.max(site.run_for(3600));
        assert!(widest < micros(200), "{widest}");
        assert!(
            std::mem::replace(&mut bound, site.world(2).bound()) < bound,
            "the bound to UTC must keep growing"
        );
    }
    let alone = Span::DAY.scaled(WANDER.iter().map(|wander| wander.abs()).sum::<f64>() / 5.0);
    let common = site.world(0).error();
    println!("{algorithm:?}: {widest} apart; common error {common}, against {alone} alone; bound {bound}");
    assert!(common < alone / 2);
    assert_eq!(site.coordinators().len(), usize::from(algorithm == Algorithm::Berkeley));

    site.set_fix(Fix::Good);
    site.run_for(minutes(2));
    assert!(site.worlds().all(|world| world.state() == State::Locked && world.error() < micros(1)));
    site.assert_honest();
}

#[test]
fn five_stay_together_for_a_day_under_a_coordinator() {
    a_day_without_sky(Algorithm::Berkeley);
}

#[test]
fn five_stay_together_for_a_day_without_a_leader() {
    a_day_without_sky(Algorithm::Leaderless);
}

#[test]
fn a_day_with_a_wild_clock_a_dead_coordinator_and_a_partition() {
    let mut site = Site::without_sky(for_a_day(Group::default()));
    assert!(site.run_for(3600) < micros(200));
    // The worst place for a wild clock is the coordinator's.
    let wild = site.coordinators()[0];
    let sane = Vec::from_iter((0..5).filter(|&machine| machine != wild));
    site.world(wild).host.frequency += 50e-6;
    let onset = site.run_watching(minutes(3), &sane);
    let settled = site.run_for(8 * 3600);
    assert!(onset < micros(200) && settled < micros(200), "{onset}, then {settled}");
    assert!(site.world(wild).error() < millis(25), "the wild clock must not drag the rest");

    site.lan.worlds[wild] = None;
    let apart = site.run_for(8 * 3600);
    assert!(apart < micros(200) && site.coordinators().len() == 1, "{apart}");

    site.lan.sides[sane[0]] = 1;
    site.lan.sides[sane[1]] = 1;
    site.run_for(3 * 3600);
    assert!(site.run_for(1) > millis(3) && site.coordinators().len() == 2);
    site.lan.sides.fill(0);
    site.run_for(minutes(2));
    let healed = site.run_for(4 * 3600);
    assert!(healed < micros(200) && site.coordinators().len() == 1, "{healed}");
    println!("onset {onset}, wild {settled}, without it {apart}, healed {healed}");
    site.assert_honest();
}

#[test]
fn a_wild_clock_is_no_danger_without_a_leader_either() {
    let mut site = Site::without_sky(Group { algorithm: Algorithm::Leaderless, ..Group::default() });
    site.run_for(minutes(10));
    site.world(2).host.frequency -= 80e-6;
    let onset = site.run_watching(minutes(5), &[0, 1, 3, 4]);
    let settled = site.run_for(2 * 3600);
    assert!(
        onset < micros(200) && settled < micros(200) && site.world(0).error() < millis(4),
        "{onset}, then {settled}"
    );
}

#[test]
fn a_member_that_restarts_during_the_outage_takes_the_groups_time() {
    let mut site = Site::without_sky(Group::default());
    site.run_for(3600);
    site.boot(3, false);
    site.run_for(minutes(2));
    assert!(site.world(3).state() == State::Holdover && site.world(3).bound() > millis(5));
    assert!(site.run_for(3600) < micros(200));
    site.assert_honest();
}

#[test]
fn only_an_explicit_setting_serves_a_site_that_never_had_a_reference() {
    let mut site = Site::new(3, 0, Group::default());
    site.run_for(minutes(5));
    assert!(site.worlds().all(|world| world.state() == State::Acquiring));

    let mut site = Site::new(3, 0, Group { local_stratum: Setting::parse("10").ok(), ..Group::default() });
    site.run_for(minutes(3));
    assert!(site.run_for(3600) < micros(200));
    for status in site.worlds().map(|world| world.status()) {
        assert_eq!(
            (status.state, status.stratum, status.reference_id.as_str(), status.error_bound_s),
            (State::Unsynchronised, 10, "GRP", None)
        );
    }
}

#[test]
fn past_the_limit_it_serves_on_as_local_and_a_returning_reference_slews() {
    let mut config = Group { local_stratum: Setting::parse("12").ok(), ..Group::default() }.into_config();
    config.clock.max_error_s = 0.25;
    let mut site = Site::without_sky(config);
    for world in site.worlds() {
        world.host.frequency += 1e-6;
    }
    while site.world(0).state() != State::Unsynchronised {
        site.run_for(3600);
    }
    let status = site.world(0).status();
    assert!(
        status.stratum == 12 && status.error_bound_s.unwrap() > 0.25 && error_of(site.world(0)) > millis(10)
    );
    site.world(4).station().receiver.fix = Fix::Good;
    site.run_for(minutes(3));
    assert!(site.worlds().all(|world| world.state() == State::Locked && world.error() < micros(100)));
    site.assert_honest();
}

#[test]
fn replayed_and_reflected_packets_move_nothing() {
    let mut site = Site::new(2, 1, Group::default());
    site.run_for(minutes(1));
    // Both machines' packets of one minute, kept by someone on the wire.

    site.lan.tap = Some(Vec::new());
    site.run_for(minutes(1));
    let kept = site.lan.tap.take().unwrap();
    assert!(kept.len() > 100);
    site.lan.worlds[0] = None;
    site.run_for(20);
    for Parcel { to, bytes, .. } in kept {
        // Its own answers to those come back to it too.
        site.lan.tap = Some(Vec::new());
        site.lan.send(site.time, 0, group::Action::Send { from: None, to: Lan::address(1), packet: bytes });
        site.run_for(1);
        for Parcel { bytes, .. } in
            site.lan.tap.take().unwrap().into_iter().filter(|parcel| parcel.from == 1 && to == 1)
        {
            site.lan.send(
                site.time,
                0,
                group::Action::Send { from: None, to: Lan::address(1), packet: bytes },
            );
        }
        let status = site.world(1).status();
        assert_eq!((status.state, status.group.unwrap().reachable), (State::Holdover, 0));
    }
    assert!(site.world(1).error() < millis(1));
}

#[test]
fn equal_members_do_not_take_turns_while_a_server_stands_by() {
    let mut site = Site::new(3, 3, Group::default());
    let outside = Surroundings::new(Vec::new(), vec![Server::new(0)]);
    let config = Config { upstreams: outside.config().upstreams, ..site.config.clone() };
    site.lan.boot(0, outside, config, START, Span::ZERO);
    site.run_for(minutes(20));
    let world = site.world(0);
    assert!(world.status().summary.starts_with("Locked to member"));
    assert!(world.notes(NoteKind::Locked) <= 3, "{} changes", world.notes(NoteKind::Locked));
}

#[test]
fn journals_merge_in_causal_order_though_a_clock_was_wrong() {
    let mut site = Site::new(2, 1, Group::default());
    site.world(0).station().receiver.faults.label_error_s = 3600;
    site.run_for(minutes(1));
    site.world(0).station().receiver.faults.label_error_s = 0;
    site.run_for(minutes(5));
    let journals = site
        .worlds()
        .zip(["a", "b"])
        .map(|(world, name)| (name.into(), Journal { events: world.engine.journal().clone() }));
    let text = merge_journals(journals.collect()).to_string();
    let locks: Vec<_> = text
        .lines()
        .filter(|line| line.contains("Locked to"))
        .map(|line| (&line[16..21], line.contains(" a  ")))
        .collect();
    // By the clocks, the first two came last.
    assert_eq!(locks, [("08:59", true), ("08:59", false), ("08:01", true), ("08:02", false)], "{text}");
    assert!(text.contains("[concurrent with "), "{text}");
    site.worlds().for_each(|world| world.excuse(Span::HOUR, "the only source was wrong"));
}

/// Machine 0 has no receiver, and knows one member by a name with these addresses. The others have receivers.
fn with_a_named_member(addresses: Vec<std::net::SocketAddr>) -> Site {
    let mut site = Site::new(3, 3, Group::default());
    site.lan.names.insert("time.example.org".into(), addresses);
    site.config = Group { members: vec![Setting::parse("time.example.org").unwrap()], ..Group::default() }
        .into_config();
    site.boot(0, false);
    site
}

#[test]
fn a_member_is_found_at_any_of_its_addresses_and_again_after_an_outage() {
    let ipv6 = "[2001:db8::1]:123".parse().unwrap();
    for place in 0..3 {
        let mut addresses = vec![ipv6, Lan::address(100)];
        addresses.insert(place, Lan::address(1));
        let mut site = with_a_named_member(addresses);
        site.run_for(25);
        assert_eq!(site.world(0).status().stratum, 2, "at place {place}");
        for outage_s in [30, 401, 977] {
            site.lan.sides[0] = 1;
            site.run_for(outage_s);
            assert_eq!(site.world(0).state(), State::Holdover);
            site.lan.sides[0] = 0;
            site.run_for(15);
            assert_eq!(site.world(0).state(), State::Locked, "at place {place}, after {outage_s} s");
            site.lan.names.clear();
        }
        site.assert_honest();
    }
}

#[test]
fn a_members_name_is_followed_to_its_new_address_while_the_old_one_answers() {
    let mut site = with_a_named_member(vec![Lan::address(1)]);
    site.run_for(60);
    assert_eq!(site.world(0).status().reference_id, "203.0.113.2");
    site.lan.names.insert("time.example.org".into(), vec![Lan::address(2)]);
    site.run_for(3600);
    assert_eq!(site.world(0).status().reference_id, "203.0.113.3");
    site.assert_honest();
}

#[test]
fn local_stratum_states_a_small_distance_and_a_fresh_reference() {
    let mut site = Site::new(2, 0, Group { local_stratum: Setting::parse("10").ok(), ..Group::default() });
    for seconds in [minutes(3), minutes(60)] {
        site.run_for(seconds);
        for world in site.worlds() {
            let timescale = world.engine.timescale();
            let now = world.host.clocks.raw;
            let header = skytick_ntp::server::header_template(timescale, now, -20);
            let age = skytick_ntp::server::timestamp(timescale, now).since(header.reference);
            assert!(header.is_synchronised() && header.stratum == 10, "{header:?}");
            assert!(
                header.root_distance() < millis(2) && (Span::ZERO..Span::MINUTE).contains(&age),
                "{header:?}"
            );
        }
    }
}
