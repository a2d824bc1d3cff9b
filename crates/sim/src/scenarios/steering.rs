//! The system clock: the one step, the slews, what the kernel is told, and other hands on it.

use skytick_clock::StepPolicy;

use super::leaps::before_a_leap;
use super::*;
use crate::receiver::Fix;

fn plan(step: StepPolicy, ahead: Span) -> Plan {
    Plan::one(Model::Minimal).with(|plan| {
        plan.config.clock.step = step;
        plan.ahead = ahead;
    })
}

fn follows(world: &World) -> bool {
    world.row().system_error.abs() < micros(1)
}

#[test]
fn a_boot_in_1970_steps_once_on_the_first_trusted_time() {
    let mut world = plan(StepPolicy::Start, -Span::from_nanos(START.nanos()) + Span::MINUTE)
        .station(|it| it.receiver.fix = Fix::Lost)
        .start();
    world.run_for(minutes(3));
    assert!(
        world.audit.record.steps.is_empty() && world.host.quality.is_none() && world.row().served.is_none()
    );
    world.station().receiver.fix = Fix::Good;
    world.run_for(60);
    let quality = world.host.quality.unwrap();
    assert!(follows(&world) && world.audit.record.steps.len() == 1);
    assert!(
        quality.tai_minus_utc_s == Some(37)
            && quality.maximum_error < micros(30)
            && quality.estimated_error < micros(1)
    );
}

#[test]
fn an_oscillator_300_ppm_off_is_followed() {
    for frequency in [300e-6, -300e-6] {
        let mut world = plan(StepPolicy::Start, millis(400)).start();
        world.host.frequency = frequency;
        world.reach(State::Locked, 5);
        world.run_for(60);
        assert!(follows(&world) && (world.status().frequency_ppm.unwrap() - frequency * 1e6).abs() < 0.05);
        assert_eq!(world.notes(NoteKind::Foreign), 0);
        world.assert_honest();
    }
}

#[test]
fn never_stepping_slews_while_clients_get_the_right_time_at_once() {
    let mut world = plan(StepPolicy::Never, Span::from_secs(30)).start();
    world.run_for(10);
    assert!(world.error() < micros(2) && world.host.quality.is_none());
    world.run_until(minutes(11), follows);
    assert!(world.audit.record.steps.is_empty() && world.notes(NoteKind::Foreign) == 0);
}

#[test]
fn without_steering_the_same_time_is_served() {
    let steered = Plan::one(Model::Minimal).locked();
    let left = Plan::one(Model::Minimal).with(|plan| plan.config.clock.steer = false).locked();
    assert_eq!(steered.row().served, left.row().served);
    assert!(left.row().system_error > millis(403));
}

#[test]
fn a_foreign_step_is_reported_and_undone_without_touching_the_served_time() {
    for (policy, by_s, steps) in
        [(StepPolicy::Start, 5, 1), (StepPolicy::Start, -5, 2), (StepPolicy::Always, 5, 2)]
    {
        let mut world = plan(policy, millis(400)).locked();
        world.host.step_by_another(Span::from_secs(by_s));
        world.run_for(minutes(2));
        world.assert_reports("another program stepped");
        assert!(follows(&world) && world.error() < micros(1));
        assert_eq!(world.audit.record.steps.len(), steps, "{policy:?} {by_s}");
        world.assert_honest();
    }
}

#[test]
fn a_foreign_slew_is_reported_once() {
    let mut world = plan(StepPolicy::Start, millis(400)).locked();
    for _ in 0..120 {
        world.host.clocks.system += micros(80);
        world.run_second();
    }
    world.assert_reports("another program is slewing");
    assert_eq!(world.notes(NoteKind::Foreign), 1);
    world.assert_honest();
}

#[test]
fn after_a_suspend_the_time_is_acquired_anew() {
    let mut world = plan(StepPolicy::Start, millis(400)).locked();
    world.resume(world.host.time() + Span::HOUR, Span::ZERO);
    assert_eq!((world.state(), world.notes(NoteKind::Suspended)), (State::Acquiring, 1));
    world.reach(State::Locked, 10);
    world.run_for(60);
    assert!(follows(&world) && world.notes(NoteKind::Foreign) == 0);
    world.assert_honest();
}

#[test]
fn a_stop_leaves_a_sane_frequency_and_a_restart_needs_no_step() {
    let plan = plan(StepPolicy::Start, millis(400));
    let config = plan.config.clone();
    let mut world = plan.locked();
    // It is stopped in the middle of a fast slew.
    world.host.step_by_another(millis(2));
    world.run_second();
    world.restart(&config, 60);
    assert!((world.host.rate + 12e-6).abs() < 0.02e-6);
    world.run_for(30);
    assert!(follows(&world) && world.audit.record.steps.len() == 1);
    world.assert_honest();
}

#[test]
fn past_its_limit_holdover_says_unsynchronised_and_recovery_slews() {
    let mut world =
        plan(StepPolicy::Start, millis(400)).with(|plan| plan.config.clock.max_error_s = 0.15).locked();
    world.station().receiver.fix = Fix::Lost;
    world.host.frequency = 13.5e-6;
    assert!(world.reach(State::Unsynchronised, minutes(600)) > minutes(120));
    world.run_for(minutes(5));
    assert!(world.host.quality.is_none() && world.row().system_error > millis(10));
    world.station().receiver.fix = Fix::Good;
    world.run_for(minutes(2));
    assert!(world.state() == State::Locked && follows(&world) && world.audit.record.steps.len() == 1);
    world.assert_honest();
}

#[test]
fn a_system_clock_that_is_far_off_is_not_called_exact_during_a_leap() {
    let plan = before_a_leap(Plan::one(Model::Ublox), 1, Span::MINUTE).with(|plan| {
        plan.config.clock.step = StepPolicy::Never;
        plan.ahead = Span::from_secs(30);
    });
    let mut world = plan.start();
    for _ in 0..90 {
        world.run_second();
        assert!(world.host.quality.is_none());
    }
}

#[test]
fn a_clock_that_is_being_stepped_is_not_reported_as_off() {
    let mut world = plan(StepPolicy::Start, -Span::DAY).start();
    while world.audit.record.steps.is_empty() {
        world.advance();
    }
    let before = skytick_engine::Now { system: world.host.clocks.system - Span::DAY, ..world.host.clocks };
    assert_eq!(world.engine.status(before).problem_codes, []);
}
