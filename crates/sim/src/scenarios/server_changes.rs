//! Servers that start late, drift, or change their distance or their reference.

use skytick_source::{PulseChoice, Standing};

use super::voters::brisk;
use super::*;

#[test]
fn what_a_server_said_on_its_local_clock_is_forgotten_when_it_has_a_reference() {
    let mut plan = brisk(&[], 1);
    plan.outside.servers[0].stratum = 10;
    plan.outside.servers[0].error = millis(3);
    plan.outside.servers[0].legs = [(micros(300), micros(5)); 2];
    let mut world = plan.locked();
    world.mend();
    world.run_until(20, |world| world.status().sources[0].server.as_ref().unwrap().stratum == Some(1));
    let server = &world.status().sources[0];
    assert!((server.offset_s.unwrap() - 0.003).abs() < 0.0005, "{server:#?}");
    world.run_until(minutes(2), |world| world.error() < micros(100));
    world.excuse(millis(3), "a local clock was the only source");
}

#[test]
fn a_server_that_is_still_slewing_does_not_pass_its_rate_off_as_the_oscillators() {
    let mut plan = Plan::new(&[], 1);
    plan.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    let mut world = plan.start();
    for second in 0..minutes(2) {
        // It is 3 ms slow, says so, and catches up at 500 ppm.
        let error = (micros(500) * i64::from(second) - millis(3)).min(Span::ZERO);
        world.outside.servers[0].error = error;
        world.outside.servers[0].bound = error.abs() + micros(10);
        world.run_second();
    }
    world.assert_honest();
}

#[test]
fn after_a_suspend_the_first_server_to_answer_does_not_vote_alone() {
    let mut world = Plan::new(&[], 3).locked();
    // The nearest server answers first.
    world.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    world.outside.servers[0].error = millis(30);
    world.resume(world.host.time() + Span::MINUTE, Span::ZERO);
    world.run_second();
    world.reach(State::Locked, 6);
    assert!(world.status().sources.iter().all(|source| source.offset_s.is_some()));
    world.assert_honest();
}

#[test]
fn after_slow_name_lookups_the_first_server_to_answer_does_not_vote_alone() {
    let mut plan = Plan::new(&[], 3);
    plan.outside.servers[0].legs = [(micros(100), micros(2)); 2];
    plan.outside.servers[0].error = millis(300);
    plan.outside.lookup_time = Span::from_secs(20);
    let mut world = plan.start();
    assert!(world.reach(State::Locked, 30) >= 20);
    world.assert_honest();
}

#[test]
fn a_name_lookup_that_a_suspend_has_cut_off_is_made_again_at_once() {
    let mut world = Plan::new(&[], 1).start();
    world.tell(skytick_engine::Event::Wake);
    world.resume(world.host.time() + Span::MINUTE, Span::ZERO);
    world.reach(State::Locked, 5);
    world.assert_honest();
}

#[test]
fn a_server_that_is_no_longer_distant_takes_over_from_time_messages() {
    let mut plan = Plan::new(&[Model::Minimal], 1).receiver(|it| it.pps = PulseChoice::None);
    plan.outside.servers[0].bound = Span::from_secs(7);
    let mut world = plan.locked();
    world.outside.servers[0].bound = micros(10);
    world.run_until(minutes(20), |world| world.status().sources[1].state == Standing::Selected);
}

#[test]
fn a_server_that_was_distant_for_a_while_leads_again() {
    let mut plan = Plan::new(&[], 2);
    plan.outside.servers[0].legs = [(millis(5), micros(20)); 2];
    plan.outside.servers[1].legs = [(millis(1), micros(20)); 2];
    plan.outside.servers[1].bound = Span::from_secs(4);
    let mut world = plan.locked();
    world.outside.servers[1].bound = micros(10);
    world.run_until(minutes(5), |world| world.status().sources[1].state == Standing::Selected);
}

#[test]
fn a_server_gives_the_week_to_a_receiver_that_sends_only_rtcm() {
    let mut plan = Plan::new(&[Model::Rtcm], 1);
    // An hour before the end of a GPS week.
    plan.time = plan.outside.leaps.unix_to_tai(midnight(2027, 1, 17) - Span::HOUR);
    plan.start().run_until(minutes(2), |world| world.status().stratum == 1);
}

#[test]
fn the_rate_of_a_server_that_drifted_is_forgotten_when_it_jumps_back() {
    let mut world = Plan::new(&[], 1).locked();
    world.outside.servers[0].legs[0] = (millis(18), millis(16));
    for _ in 0..minutes(300) {
        world.outside.servers[0].error -= micros(335);
        world.run_second();
    }
    world.outside.servers[0].error = Span::ZERO;
    world.run_until(minutes(40), |world| world.state() == State::Locked && world.error() < millis(100));
    world.run_for(20);
    world.excuse(
        -micros(335) * (300 * 60 + 1024),
        "the only server was wrong, and its rate held for one more poll",
    );
    world.run_for(minutes(30));
    world.assert_honest();
    world.outside.servers[0].legs[0] = world.outside.servers[0].legs[1];
}

#[test]
fn a_near_server_leads_again_soon_after_its_congestion_ends() {
    let mut plan = super::voters::brisk(&[], 2);
    plan.outside.servers[0].legs = [(millis(30), micros(20)); 2];
    plan.outside.servers[1].legs = [(millis(200), micros(20)); 2];
    let mut world = plan.locked();
    world.outside.servers[1].legs = [(millis(12), micros(20)); 2];
    world.run_until(100, |world| world.status().sources[1].state == skytick_source::Standing::Selected);
}
