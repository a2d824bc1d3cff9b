//! False signals, and antennas that have moved.

use skytick_engine::Event;

use super::*;
use crate::receiver::{Fix, Spoofer};

fn spoof(world: &mut World, spoofer: Spoofer) {
    world.station().receiver.faults.spoofer = Some(Spoofer { since: world.host.time(), ..spoofer });
}

#[test]
fn spoofers_put_the_server_into_holdover_within_ten_seconds() {
    for (spoofer, verdict) in [
        (Spoofer { east_m: 300.0, ..Spoofer::default() }, "moved"),
        (Spoofer { time_jump: millis(1), ..Spoofer::default() }, "time_jump"),
        (Spoofer { time_jump: -millis(1), ..Spoofer::default() }, "time_jump"),
        (Spoofer { drag_ppm: 1.0, ..Spoofer::default() }, "time_drag"),
    ] {
        let mut world = Plan::one(Model::UbloxRaw).locked();
        spoof(&mut world, spoofer);
        world.reach(State::Holdover, 10);
        assert_eq!(world.receiver_status().verdict.as_deref(), Some(verdict));
        world.run_for(minutes(20));
        assert_eq!(world.state(), State::Holdover, "{spoofer:?}");
        assert!(world.error() < micros(50), "{spoofer:?}: {}", world.error());
        world.assert_honest();
    }
}

#[test]
fn the_receiver_is_followed_again_when_the_spoofer_stops() {
    let mut world = Plan::one(Model::UbloxRaw).locked();
    spoof(&mut world, Spoofer { east_m: 300.0, time_jump: millis(1), ..Spoofer::default() });
    world.run_for(40);
    world.station().receiver.faults.spoofer = None;
    world.reach(State::Locked, minutes(1));
    world.assert_honest();
}

#[test]
fn a_jump_that_no_solver_sees_is_covered_by_the_bound_while_it_is_doubted() {
    let mut world = Plan::one(Model::Ublox).locked();
    spoof(&mut world, Spoofer { time_jump: millis(1), ..Spoofer::default() });
    world.run_for(minutes(4));
    assert!(world.error() < micros(5) && world.bound() > millis(1));
    world.station().receiver.faults.spoofer = None;
    world.run_until(10, |world| world.bound() < micros(30));
    world.assert_honest();
}

#[test]
fn the_receivers_own_flag_and_its_wrong_label_are_verdicts() {
    let mut world = Plan::one(Model::Ublox).locked();
    world.station().receiver.faults.spoofing_flag = true;
    world.reach(State::Holdover, 3);
    world.assert_reports("the receiver reports spoofing");
    Plan::one(Model::Ublox)
        .receiver(|it| it.heed_spoofing_flag = false)
        .station(|it| it.receiver.faults.spoofing_flag = true)
        .locked();

    let mut world = Plan::one(Model::UbloxRaw).locked();
    world.station().receiver.faults.label_error_s = 1;
    world.reach(State::Holdover, 10);
    world.assert_reports("from the time solved");
    world.assert_honest();
}

#[test]
fn jamming_and_an_open_antenna_reach_the_status() {
    let mut world = Plan::one(Model::Ublox).locked();
    let receiver = &mut world.station().receiver;
    receiver.fix = Fix::Lost;
    receiver.faults.jamming_flag = true;
    receiver.faults.antenna_open = true;
    world.run_for(20);
    assert!(matches!(world.receiver_status().jamming.as_deref(), Some("warning" | "critical")));
    world.assert_reports("the antenna is disconnected");
}

/// Surveyed, stopped, and started again with its antenna a kilometre away.
fn moved(servers: u8) -> World {
    let plan = Plan::new(&[Model::UbloxRaw], servers);
    let config = plan.config.clone();
    let mut world = plan.locked();
    world.run_for(minutes(60));
    assert_eq!(world.status().solution.unwrap().mode, "hold");
    world.station().receiver.antenna.latitude_deg += 0.01;
    world.restart(&config, 600);
    world.run_until(60, |world| world.receiver_status().verdict.as_deref() == Some("moved"));
    world
}

#[test]
fn a_moved_antenna_waits_for_the_operator() {
    let mut world = moved(0);
    world.run_for(minutes(10));
    assert_ne!(world.state(), State::Locked);
    world.tell(Event::Resurvey);
    world.reach(State::Locked, 10);
    assert_eq!(world.status().solution.unwrap().mode, "free");
    world.assert_honest();
}

#[test]
fn a_moved_antenna_is_surveyed_anew_once_a_server_confirms_the_time() {
    let mut world = moved(1);
    assert!(world.run_until(120, |world| world.receiver_status().verdict.is_none()) >= 55);
    world.run_until(10, |world| world.status().stratum == 1);
    world.assert_honest();
}

#[test]
fn a_held_position_gives_time_from_one_satellite() {
    let plan = Plan::one(Model::Rtcm).station(|it| it.receiver.most_satellites = 1);
    let antenna = plan.outside.stations[0].receiver.antenna.to_ecef();
    let world = plan.receiver(|it| it.position_m = Some(antenna.as_slice().into())).locked();
    assert_eq!(world.status().solution.unwrap().satellites, 1);
    world.assert_honest();
}
