//! The group's lock: who gets it, who must wait, and what a snapshot shows.

use skytick_config::HostPort;
use skytick_config::group::Group;
use skytick_ntp::segment::LockPart;
use skytick_ntp::{Keys, peer};
use skytick_source::group::lock_interface::{Answer, Call, GroupView, Reason};

use super::site::{Settings, Site};
use super::*;
use crate::lan::{KEYS, Lan};
use crate::receiver::Fix;

fn three_locked() -> Site {
    let mut site = Site::new(3, 3, Group::default());
    site.run_for(60);
    site
}

impl Site {
    fn ask(&mut self, machine: usize) {
        self.world(machine).call(Call::Acquire { ticket: 1, command: "reboot".into() });
    }

    fn holders(&self) -> Vec<usize> {
        let holds = |world: &World| world.status().group.unwrap().lock == LockPart::Holding;
        self.lan.running().filter(|(_, world)| holds(world)).map(|(machine, _)| machine).collect()
    }

    /// Whom the machine was last told that it waits for, by the last digit of each address.
    fn obstacles(&mut self, machine: usize) -> Vec<(char, Reason)> {
        let Some((_, Answer::Waiting(obstacles))) = self.world(machine).answers.last() else {
            return Vec::new();
        };
        obstacles.iter().map(|it| (it.member.chars().last().unwrap(), it.reason)).collect()
    }

    fn view(&mut self, machine: usize) -> GroupView {
        self.world(machine).call(Call::View(9));
        self.run_for(9);
        let views = self.world(machine).answers.iter().rev();
        views
            .filter_map(|(_, it)| if let Answer::View(view) = it { Some(view.clone()) } else { None })
            .next()
            .unwrap()
    }

    fn power_off(&mut self, machine: usize) {
        self.lan.worlds[machine].take().unwrap().stays_broken("it is switched off");
    }
}

#[test]
fn three_that_ask_at_once_reboot_in_turn_and_two_always_serve() {
    let mut site = three_locked();
    (0..3).for_each(|machine| site.ask(machine));
    let mut order = Vec::new();
    for _ in 0..3 {
        site.run_for(8);
        let [holder] = site.holders()[..] else { panic!("{:?} after {order:?}", site.holders()) };
        assert!(site.worlds().all(|world| world.state() == State::Locked));
        order.push(holder);
        site.power_off(holder);
        site.run_for(40);
        assert_eq!(site.holders(), [0; 0]);
        // It comes back alone and without a fix, so it has no time at first.
        site.boot(holder, true);
        site.world(holder).station().receiver.fix = Fix::NoTime;
        while site.world(holder).state() != State::Locked {
            assert_eq!(site.holders(), [0; 0]);
            site.run_for(1);
        }
        site.world(holder).station().receiver.fix = Fix::Good;
        site.run_for(10);
    }
    order.sort();
    assert_eq!(order, [0, 1, 2]);
}

#[test]
fn a_member_that_consents_and_then_dies_keeps_the_lock_from_the_waiter() {
    let mut site = three_locked();
    site.ask(0);
    site.run_for(8);
    site.ask(1);
    site.run_for(8);
    assert_eq!((site.holders(), site.obstacles(1)), (vec![0], vec![('1', Reason::Holding)]));
    assert_eq!(site.world(2).status().group.unwrap().lock_holder.unwrap(), "member 203.0.113.1");
    site.power_off(2);
    site.world(0).call(Call::Release(1));
    site.run_for(30);
    assert_eq!((site.holders(), site.obstacles(1)), (vec![], vec![('3', Reason::NoAnswer)]));
}

#[test]
fn a_member_that_has_lost_its_time_gets_the_lock_before_one_that_asked_first() {
    let mut config = Group::default().into_config();
    config.clock.max_error_s = 1e-4;
    let mut site = Site::new(3, 3, config);
    site.run_for(60);
    site.world(2).station().receiver.fix = Fix::Lost;
    site.run_for(minutes(3));
    assert_eq!(site.world(2).state(), State::Unsynchronised);
    site.ask(0);
    site.run_for(10);
    assert_eq!((site.holders(), site.obstacles(0)), (vec![], vec![('3', Reason::NotServing)]));
    site.ask(2);
    site.run_for(10);
    assert_eq!(site.holders(), [2]);
    site.world(2).station().receiver.fix = Fix::Good;
    site.world(2).call(Call::Release(1));
    site.run_for(60);
    assert_eq!(site.holders(), [0]);
}

#[test]
fn nobody_gets_the_lock_beside_a_forced_command_an_inherited_one_or_a_shutdown() {
    for (begin, end, forced) in [
        (Call::Force { ticket: 5, command: "poweroff".into() }, Call::Release(5), 1),
        (Call::Inherit(5), Call::Release(5), 0),
        (Call::GoingDown(true), Call::GoingDown(false), 0),
    ] {
        let mut site = three_locked();
        site.world(1).call(begin);
        site.ask(0);
        site.run_for(30);
        assert!(!site.holders().contains(&0) && site.world(1).notes(NoteKind::Forced) == forced);
        site.world(1).call(end);
        site.run_for(10);
        assert_eq!(site.holders(), [0]);
    }
}

#[test]
fn a_replay_of_all_that_was_ever_sent_grants_nothing() {
    let mut site = three_locked();
    site.lan.tap = Some(Vec::new());
    site.ask(0);
    site.run_for(8);
    site.world(0).call(Call::Release(1));
    site.ask(1);
    site.run_for(8);
    site.boot(0, true);
    site.run_for(20);
    site.ask(0);
    for parcel in site.lan.tap.take().unwrap() {
        let world = site.world(parcel.to);
        world.tell(parcel.event(world.host.clocks.raw));
    }
    site.run_for(20);
    assert_eq!(site.holders(), [1]);
}

#[test]
fn a_snapshot_has_a_request_that_is_in_flight_and_names_a_silent_member() {
    let mut site = three_locked();
    site.lan.delay.0 = millis(100);
    site.ask(1);
    site.ask(0);
    let view = site.view(0);
    assert!(view.complete && view.lock_holder.is_none(), "{view:#?}");
    assert!(view.members.iter().all(|it| it.state == Some(State::Locked) && it.error_bound_s < Some(1e-3)));
    // Machine 1 asked before it heard of the snapshot, and machine 0 recorded itself before that request came.
    assert!(
        view.in_flight
            .iter()
            .any(|it| (&*it.from, &*it.to, &*it.message) == ("203.0.113.2", "this server", "request"))
    );
    assert_eq!(view.members[0].awaits.len(), 2);

    site.power_off(2);
    let view = site.view(0);
    assert!(!view.complete && view.lock_holder.is_some());
    assert_eq!(
        Vec::from_iter(view.members.iter().map(|it| it.problem)),
        [None, None, Some(Reason::NoAnswer)]
    );
    assert!(skytick_observe::group_screen(&view).contains("203.0.113.3  does not answer"));
}

#[test]
fn a_member_that_sends_no_segments_gives_its_time_and_is_named_as_too_old() {
    let key = Keys::parse(KEYS).unwrap().get(1).unwrap().clone();
    let mut site = Site::new(2, 1, Group::default());
    // Another program neither sends the field nor reads it.
    site.lan.tamper = Some(Box::new(move |bytes| {
        let (header, bulletin) = peer::open(&bytes, &key).unwrap();
        peer::seal(header, Some(&peer::Bulletin { segment: None, ..bulletin.unwrap() }), &key)
    }));
    site.run_for(60);
    assert_eq!(site.world(1).status().stratum, 2);
    site.ask(1);
    site.run_for(20);
    assert_eq!((site.holders(), site.obstacles(1)), (vec![], vec![('1', Reason::TooOld)]));
    assert_eq!(site.view(1).members[1].problem, Some(Reason::TooOld));
    site.lan.tamper = None;
    site.run_for(40);
    assert_eq!(site.holders(), [1]);
}

#[test]
fn two_that_have_long_lost_their_time_are_repaired_in_turn_while_the_third_waits() {
    let mut config = Group::default().into_config();
    config.clock.max_error_s = 1e-4;
    let mut site = Site::new(3, 3, config);
    site.run_for(60);
    (1..3).for_each(|machine| site.world(machine).station().receiver.fix = Fix::Lost);
    site.run_for(minutes(3));
    assert!((1..3).all(|machine| site.world(machine).state() == State::Unsynchronised));
    (0..3).for_each(|machine| site.ask(machine));
    site.run_for(minutes(5));
    assert_eq!(site.holders(), [0; 0]);
    site.run_for(minutes(11));
    let mut order = Vec::new();
    for _ in 0..2 {
        let [holder] = site.holders()[..] else { panic!("{:?} after {order:?}", site.holders()) };
        order.push(holder);
        site.world(holder).call(Call::Release(1));
        site.run_for(10);
    }
    order.sort();
    assert_eq!((order, site.holders()), (vec![1, 2], vec![]));
}

#[test]
fn two_that_do_not_list_each_other_get_no_lock_and_are_told_why() {
    let mut site = Site::new(3, 3, Group::default());
    let only_the_middle = vec![HostPort { host: Lan::address(1).ip().to_string(), port: None }];
    site.config = Group { members: only_the_middle, ..Group::default() }.into_config();
    site.boot(0, true);
    site.boot(2, true);
    site.run_for(60);
    site.ask(0);
    site.ask(2);
    for _ in 0..30 {
        site.run_for(1);
        assert_eq!(site.holders(), [0; 0]);
    }
    assert_eq!([0, 2].map(|end| site.obstacles(end)), [[('2', Reason::ListsAStranger)]; 2]);

    site.config = Group::default().into_config();
    site.boot(0, true);
    site.run_for(60);
    site.ask(0);
    site.run_for(20);
    assert_eq!((site.holders(), site.obstacles(0).len()), (vec![], 1));
    site.boot(2, true);
    site.run_for(60);
    assert_eq!(site.holders(), [0]);
}
