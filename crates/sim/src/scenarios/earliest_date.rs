//! One source cannot take the time behind the saved date, nor push that date past the true one.

use skytick_engine::{Event, ProblemCode};

use super::*;

const DAY_S: i64 = 86_400;

impl World {
    fn restart_with_receiver_off_by(&mut self, error_s: i64) {
        self.station().receiver.faults.label_error_s = error_s;
        self.restart(&self.config.clone(), 5);
    }

    fn refuses_a_date(&self) -> bool {
        self.status().problem_codes.contains(&ProblemCode::DateTooEarly)
    }
}

/// Long enough after the release that only the saved date can refuse a wrong one.
fn in_june_2027(plan: Plan) -> Plan {
    plan.with(|plan| plan.time = plan.outside.leaps.unix_to_tai(midnight(2027, 6, 10)))
}

#[test]
fn after_a_day_on_the_true_date_an_earlier_one_is_not_served() {
    for model in [Model::Ublox, Model::Mediatek] {
        let mut world = in_june_2027(Plan::one(model).receiver(|it| it.trust_leap_count = true)).locked();
        world.run_for(minutes(13 * 60));
        for error_s in [-60 * DAY_S, -3600] {
            world.restart_with_receiver_off_by(error_s);
            let saved = world.saved.floor_s;
            world.run_for(minutes(20));
            assert!(world.state() == State::Acquiring && world.refuses_a_date(), "{:#?}", world.status());
            world.assert_reports("systemctl kill -s USR1 skytick");
            world.stop();
            assert_eq!(world.saved.floor_s, saved);
        }
        world.restart_with_receiver_off_by(0);
        world.reach(State::Locked, 60);
    }
}

#[test]
fn a_receiver_that_goes_back_while_it_is_followed_leaves_the_clock_in_holdover() {
    let mut world = in_june_2027(Plan::nmea()).locked();
    world.run_for(minutes(13 * 60));
    world.station().receiver.faults.label_error_s = -60 * DAY_S;
    world.run_for(minutes(30));
    assert!(world.state() == State::Holdover && world.refuses_a_date(), "{:#?}", world.status());
}

#[test]
fn a_first_run_serves_no_date_from_before_the_release_even_from_two_receivers() {
    let plan = Plan::new(&[Model::Ublox, Model::Mediatek], 0).station(|it| it.pulse.exists = false);
    let plan = plan.receiver(|it| (it.pps, it.trust_leap_count) = (skytick_source::PulseChoice::None, true));
    let mut world = plan.station(|it| it.receiver.faults.label_error_s = -200 * DAY_S).start();
    world.run_for(minutes(20));
    assert!(world.state() == State::Acquiring && world.refuses_a_date(), "{:#?}", world.status());
}

#[test]
fn hours_on_a_later_date_do_not_lock_the_true_one_out() {
    for error_s in [20, 3600, 60 * DAY_S] {
        let mut world = in_june_2027(Plan::nmea()).locked();
        world.run_for(minutes(13 * 60));
        for _ in 0..3 {
            world.restart_with_receiver_off_by(error_s);
            world.run_for(minutes(130));
        }
        world.restart_with_receiver_off_by(0);
        world.excuse(Span::from_secs(error_s), "the only source was wrong");
        assert!(world.saved.floor_s.unwrap() <= world.outside.leaps.to_unix(world.host.time()).secs());
        world.reach(State::Locked, minutes(3));
        world.assert_honest();
    }
}

#[test]
fn a_server_that_agrees_confirms_the_date_at_the_first_save() {
    let mut world = in_june_2027(Plan::new(&[Model::Ublox], 1)).locked();
    world.stop();
    let lag_s = world.outside.leaps.to_unix(world.host.time()).secs() - world.saved.floor_s.unwrap();
    assert!((0..=1).contains(&lag_s), "{lag_s}");
    world.restart_with_receiver_off_by(0);
}

fn with_a_saved_date_in_the_future(plan: Plan) -> World {
    let mut world =
        in_june_2027(plan).with(|plan| plan.saved.floor_s = Some(midnight(2027, 9, 1).secs())).start();
    world.run_for(minutes(5));
    world
}

#[test]
fn a_saved_date_that_is_wrong_yields_to_the_owner() {
    let mut world = with_a_saved_date_in_the_future(Plan::nmea());
    assert!(world.refuses_a_date());
    world.tell(Event::Resurvey);
    world.reach(State::Locked, 10);
    world.run_for(2);
    assert!(world.saved.floor_s.unwrap() < midnight(2027, 6, 11).secs());
}

#[test]
fn a_saved_date_that_is_wrong_yields_to_a_receiver_and_a_server_for_good() {
    let mut world = with_a_saved_date_in_the_future(Plan::new(&[Model::Ublox], 1));
    assert_eq!(world.state(), State::Locked);
    world.outside.servers[0].is_reachable = false;
    world.run_for(minutes(180));
    assert!(world.state() == State::Locked && !world.refuses_a_date());
}

#[test]
fn a_date_that_version_0_2_took_from_one_receiver_locks_nobody_out() {
    let ahead = midnight(2027, 6, 10) + Span::DAY * 29;
    in_june_2027(Plan::nmea()).with(|plan| plan.saved.floor_s = Some(ahead.secs())).locked();
}

#[test]
fn another_members_receiver_is_no_second_opinion() {
    let plan = || Plan::nmea().station(|it| it.receiver.faults.label_error_s = -20 * DAY_S);
    let mut site = super::site::Site::of([plan(), plan()]);
    let first = site.world(0);
    let floor_s = Some(first.outside.leaps.to_unix(START).secs() - 60);
    first.saved = Saved { floor_s, is_floor_proven: true, ..Saved::default() };
    first.start_again(crate::lan::start_with_keys(&first.config, [8; 32]), START);
    site.run_for(minutes(20));
    let states: Vec<_> = site.worlds().map(|world| world.state()).collect();
    assert_eq!(states, [State::Acquiring, State::Locked]);
    site.worlds().for_each(|world| world.station().receiver.faults.label_error_s = 0);
    site.run_for(minutes(10));
    site.world(1).excuse(-Span::DAY * 20, "every source was wrong, and this member had no saved date");
}
