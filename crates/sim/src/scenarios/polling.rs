//! A Pi whose kernel stamps the pulse 12 to 20 us late, and whose GPIO can be polled. Nothing is configured.

use super::*;
use crate::poller::{Poller, Shows};
use crate::receiver::Fix;

fn pi(seed: u64, change: impl Fn(&mut Poller)) -> Plan {
    Plan::one(Model::Minimal).station(|station| {
        let mut poller = Poller::new(seed);
        change(&mut poller);
        station.pulse.poller = Some(poller);
        station.pulse.device.name = "pps@12.-1".into();
        station.pulse.late = micros(12);
        station.pulse.jitter = Span::from_nanos(500);
    })
}

impl World {
    fn poller(&mut self) -> &mut Poller {
        self.station().pulse.poller.as_mut().unwrap()
    }

    fn polling(&self) -> String {
        self.receiver_status().pps_polling
    }

    fn measured_delay(&self) -> Span {
        Span::from_secs_f64(self.receiver_status().pps_delay_s.unwrap())
    }

    /// Runs with a load that comes and goes, moves the delay between 12 and 20 us, and warms the crystal.
    /// Returns the bound at each second, in order of size.
    fn run_under_load(&mut self, seconds: u32) -> Vec<Span> {
        let mut random = fastrand::Rng::with_seed(seconds.into());
        let mut load = 0.0;
        let mut bounds = Vec::new();
        for _ in 0..seconds {
            if random.f64() < 0.01 {
                load = if random.bool() { 0.0 } else { random.f64() };
            }
            self.station().pulse.late = micros(12) + micros(8).scaled(load);
            self.host.frequency += (12e-6 - 0.5e-6 * load - self.host.frequency) / 40.0;
            self.run_second();
            bounds.push(self.bound());
        }
        bounds.sort();
        bounds
    }
}

#[test]
fn polling_finds_the_edge_through_a_moving_delay_and_preemption() {
    for seed in 1..=3 {
        let mut world = pi(seed, |it| {
            it.preempted = 0.05;
            it.overslept = 0.01;
        })
        .locked();
        world.audit.record.worst_error = Span::ZERO;
        let bounds = world.run_under_load(minutes(60));
        let at_share = |share: f64| bounds[((bounds.len() - 1) as f64 * share) as usize];
        let figures =
            format!("{}; {:?}", world.audit.record.worst_error, [0.5, 0.95, 0.99, 1.0].map(at_share));
        println!(
            "worst error; bounds: {figures}; {} s over 5 us",
            bounds.iter().filter(|&&it| it >= micros(5)).count()
        );
        assert!(world.audit.record.worst_error < Span::from_nanos(1500), "{figures}");
        assert!(at_share(0.99) < micros(7), "{figures}");
        assert_eq!(world.polling(), "on");
        assert!(world.poller().busy < Span::from_secs(minutes(65).into()).scaled(0.0025));
        assert_eq!(world.notes(NoteKind::Holdover), 0);
        world.assert_honest();
    }
}

#[test]
fn polling_takes_over_within_seconds_of_the_lock() {
    let mut world = pi(1, |_| {}).start();
    world.reach(State::Locked, 20);
    world.run_until(20, |world| world.error() < micros(1) && world.bound() < micros(10));
    assert_eq!((world.notes(NoteKind::Holdover), world.audit.record.steps.len()), (0, 1));
    world.assert_honest();
}

#[test]
fn the_delay_is_measured_on_pulses_that_polling_did_not_hasten() {
    let world = pi(1, |it| it.wakes_by = micros(6)).locked();
    assert!(
        (world.measured_delay() - micros(12)).abs() < Span::from_nanos(600),
        "{}",
        world.measured_delay()
    );
    assert!(world.error() < Span::from_nanos(500));
    world.assert_honest();
}

#[test]
fn the_kernels_timestamps_carry_on_while_the_poller_cannot_run() {
    let mut world = pi(1, |_| {}).locked();
    world.audit.record.worst_error = Span::ZERO;
    world.poller().preempted = 1.0;
    world.station().pulse.late = micros(19);
    world.run_for(minutes(5));
    assert_eq!((world.state(), world.polling().as_str()), (State::Locked, "preempted"));
    assert!(
        world.audit.record.worst_error < micros(2) && world.bound() < micros(20),
        "{}",
        world.audit.record.worst_error
    );

    world.poller().preempted = 0.0;
    world.run_until(minutes(2), |world| world.bound() < micros(4) && world.polling() == "on");
    world.assert_honest();
}

#[test]
fn a_poller_that_is_always_preempted_changes_nothing() {
    let world = pi(1, |it| it.preempted = 1.0)
        .station(|it| it.pulse.poller.as_mut().unwrap().reading = micros(5))
        .locked();
    assert_eq!((world.polling().as_str(), world.receiver_status().pps_delay_s), ("preempted", None));
    assert!(world.bound() > micros(25));
    world.assert_honest();
}

#[test]
fn a_wrong_register_turns_polling_off_and_says_why() {
    for (shows, words) in [
        (Shows::Nothing, "does not change at the pulse"),
        (Shows::AnotherEdge(micros(30)), "changes after the kernel has stamped"),
        (Shows::AnotherEdge(micros(-900)), "changes long before"),
        (Shows::Noise, "probably the wrong one for this board"),
    ] {
        let mut world = pi(1, |it| it.shows = shows).locked();
        world.run_for(minutes(30));
        let status = world.receiver_status();
        assert!(status.pps_polling == "failed" && status.pps_polling_reason.contains(words), "{status:#?}");
        assert_eq!(
            world.audit.notes.iter().filter(|note| note.message.contains("polling is off")).count(),
            1
        );
        assert!((world.error() - micros(12)).abs() < micros(1) && world.bound() > micros(25));
        assert_eq!(world.status().problem_codes, [skytick_engine::ProblemCode::PollingFailed]);
        world.assert_reports("set pps_polling = \"off\"");
        world.assert_honest();
    }
}

#[test]
fn a_wrong_register_that_agrees_by_chance_at_a_later_try_is_not_trusted() {
    let mut world = pi(1, |it| it.shows = Shows::Noise).locked();
    let busy = world.poller().busy;
    world.run_until(minutes(6), |world| world.outside.stations[0].pulse.poller.as_ref().unwrap().busy > busy);
    world.poller().shows = Shows::AnotherEdge(micros(-100));
    world.run_for(8);
    world.poller().shows = Shows::Noise;
    for _ in 0..minutes(1) {
        assert_eq!(world.polling(), "failed");
        world.run_second();
    }
    world.assert_honest();
}

#[test]
fn a_register_that_goes_wrong_is_given_up_and_tried_again() {
    let mut world = pi(1, |_| {}).locked();
    world.poller().shows = Shows::Nothing;
    world.run_until(12, |world| world.polling() == "failed");
    world.poller().shows = Shows::ThePulse;
    world.run_until(minutes(7), |world| world.polling() == "on" && world.bound() < micros(5));
    assert!(world.status().problems.is_empty());
    world.assert_honest();
}

#[test]
fn noisy_calibrated_timestamps_take_over_from_brackets_within_the_bound() {
    for seed in 1..=12 {
        let mut world = pi(seed, |_| {})
            .station(|it| it.pulse.jitter = micros(3))
            .receiver(|it| it.pps_delay_s = Some(12e-6))
            .locked();
        world.run_for(seed as u32);
        world.poller().shows = Shows::Nothing;
        world.run_until(20, |world| world.polling() == "failed");
        world.run_for(minutes(3));
        world.assert_honest();
    }
}

#[test]
fn brackets_correct_a_filter_that_restarts_on_noisy_timestamps() {
    for seed in 1..=4 {
        let mut world = pi(seed, |_| {}).locked();
        world.station().pulse.jitter = micros(3);
        world.station().pulse.latency = micros(20);
        world.poller().overslept = 0.5;
        for _ in 0..8 {
            world.run_for(minutes(3));
            world.station().receiver.fix = Fix::Lost;
            world.run_for(100);
            world.mend();
        }
        world.assert_honest();
    }
}

#[test]
fn a_machine_without_the_register_says_so_and_allows_for_the_delay() {
    let mut world = pi(1, |_| {})
        .station(|it| {
            it.pulse.poller = None;
            it.pulse.late = micros(20);
        })
        .locked();
    assert!(world.receiver_status().pps_polling_reason.contains("cannot map /dev/gpiomem"));
    world.run_for(minutes(10));
    world.assert_honest();
}

#[test]
fn the_settings_can_rule_polling_out() {
    let turned_off =
        pi(1, |_| {}).receiver(|it| it.pps_polling = skytick_config::Setting::parse("off").unwrap());
    let other_delay =
        pi(1, |_| {}).station(|it| it.pulse.late = millis(1)).receiver(|it| it.pps_delay_s = Some(1e-3));
    for plan in [turned_off, other_delay] {
        let mut world = plan.locked();
        assert_eq!((world.polling().as_str(), world.poller().busy), ("off", Span::ZERO));
    }
}

#[test]
fn a_jump_of_the_receivers_time_is_not_taken_for_a_level_of_latency() {
    for seed in 1..=8 {
        let mut world = pi(seed, |it| it.preempted = 0.65).locked();
        world.station().receiver.faults.label_error_s = -285;
        world.run_for(40 + seed as u32);
        world.mend();
        world.run_for(minutes(3));
        assert!(world.error() < micros(5), "{seed}: {}", world.error());
    }
}

#[test]
fn timestamps_that_scatter_do_not_hide_a_step_of_the_frequency() {
    let mut world = pi(1, |it| it.overslept = 0.2).station(|it| it.pulse.jitter = micros(3)).locked();
    for step in 0..60 {
        world.host.frequency += if step % 2 == 0 { 1.4e-6 } else { -1.4e-6 };
        world.run_for(61);
    }
    world.assert_honest();
}

#[test]
fn a_new_level_of_the_timestamps_does_not_take_the_time_from_rare_brackets() {
    for seed in 1..=20 {
        let mut world = pi(seed, |poller| poller.preempted = 0.6)
            .station(|station| station.pulse.late = micros(1))
            .station(|station| station.pulse.jitter = Span::from_nanos(50))
            .locked();
        world.station().pulse.late = micros(34);
        for _ in 0..minutes(1) {
            world.run_second();
            assert!(world.error().abs() < micros(10), "seed {seed}: {}", world.error());
        }
        world.assert_honest();
    }
}

#[test]
fn a_delay_that_moves_during_a_gap_stays_within_the_bound_while_the_poller_is_preempted() {
    let mut world = pi(1, |_| {}).station(|it| it.pulse.jitter = Span::from_nanos(20)).locked();
    world.poller().preempted = 1.0;
    world.station().pulse.is_wired = false;
    world.run_for(minutes(2));
    world.station().pulse.late = micros(23);
    world.station().pulse.is_wired = true;
    world.run_for(minutes(5));
    assert_eq!(world.state(), State::Locked);
    world.assert_honest();
    world.poller().preempted = 0.0;
    world.run_until(minutes(3), |world| world.bound() < micros(5));
}
