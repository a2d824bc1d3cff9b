//! A receiver whose pulse a network card stamps. Its GPIO, where it has one, is 12 us late.

use skytick_config::Device;
use skytick_config::network::Interface;
use skytick_engine::{Event, ProblemCode};
use skytick_source::{CardStatus, PulseChoice};

use super::*;
use crate::card::{Card, CardKind};
use crate::receiver::{Fix, Spoofer};

const KINDS: [CardKind; 2] = [CardKind::Intel, CardKind::ComputeModule];

impl Plan {
    pub(super) fn with_card(self, kind: CardKind) -> Self {
        self.station(|station| station.card = Some(Card::new(kind, 0, START - Span::HOUR)))
            .receiver(|receiver| receiver.phc = Interface(Some("eth0".into())))
    }
}

fn with_gpio(kind: CardKind) -> Plan {
    Plan::nmea().with_card(kind).station(|station| station.pulse.late = micros(12))
}

fn alone(kind: CardKind) -> Plan {
    with_gpio(kind).station(|station| station.pulse.exists = false)
}

impl World {
    fn card(&mut self) -> &mut Card {
        self.station().card.as_mut().unwrap()
    }

    fn card_status(&self) -> CardStatus {
        self.receiver_status().phc.unwrap()
    }

    fn is_ptp_direct(&self) -> bool {
        self.card_clocks[0].is_some_and(|clock| clock.own_timescale.is_some())
    }

    /// Runs while a thermostat moves the card's crystal by 0.1 ppm, and returns PTP's RMS error.
    fn run_ptp_for(&mut self, seconds: u32) -> Span {
        let mut squares = 0.0;
        for second in 0..seconds {
            let now = self.host.time();
            self.card().set_frequency(now, 23e-6 + 0.1e-6 * (f64::from(second) / 200.0).sin());
            self.run_second();
            squares += self.ptp_error(0).unwrap().0.nanos_f64().powi(2);
        }
        Span::from_nanos_f64((squares / f64::from(seconds)).sqrt())
    }
}

#[test]
fn ptp_is_free_of_the_reading_that_the_system_clock_pays_for() {
    for (kind, bracket) in [(CardKind::Intel, micros(2)), (CardKind::ComputeModule, micros(220))] {
        let mut world = alone(kind).locked();
        let rms = world.run_ptp_for(minutes(20));
        assert!(rms < Span::from_nanos(25), "{kind:?}: {rms}");
        assert!(world.ptp_error(0).unwrap().1 < micros(3));
        assert!((bracket..bracket * 2 + micros(3)).contains(&world.bound()), "{kind:?}: {}", world.bound());
        assert!(world.card_status().pulses > 1490, "{:?}", world.card_status());
        assert_eq!(world.status().problems, [""; 0]);
    }
}

#[test]
fn the_system_clock_takes_the_input_with_the_smaller_bound() {
    for (kind, jitter_us, is_card) in [
        (CardKind::Intel, 1, true),
        (CardKind::ComputeModule, 1, false),
        (CardKind::ComputeModule, 100, true),
    ] {
        let mut world = with_gpio(kind).station(|station| station.pulse.jitter = micros(jitter_us)).locked();
        assert_eq!(world.card_status().is_preferred, is_card, "{kind:?}, {jitter_us} us");
        assert!(world.run_ptp_for(60) < Span::from_nanos(25));
    }
}

#[test]
fn either_input_stands_in_for_the_other_without_a_holdover() {
    let mut world = with_gpio(CardKind::Intel).locked();
    world.card().is_wired = false;
    world.run_for(minutes(2));
    assert_eq!(world.status().problem_codes, [ProblemCode::NoCardPulse]);
    world.assert_reports("pin 0 of eth0 is silent");
    world.card().is_wired = true;
    world.run_until(minutes(2), |world| world.card_status().is_preferred && world.is_ptp_direct());
    world.station().pulse.is_wired = false;
    world.run_for(minutes(2));
    assert!(world.error() < micros(1) && world.notes(NoteKind::Holdover) == 0, "{:#?}", world.audit.notes);
    assert_eq!(world.status().problem_codes, [ProblemCode::NoDevicePulse]);
}

#[test]
fn a_pulse_of_any_usual_width_is_taken_at_its_start() {
    for width_us in [10, 1000, 20_000, 200_000, 400_000] {
        let world = alone(CardKind::Intel).station(|station| station.pulse.width = micros(width_us)).locked();
        assert!(world.error() < micros(1), "{width_us} us: {}", world.error());
    }
}

#[test]
fn the_end_of_a_pulse_is_not_used_when_strays_hide_its_start() {
    let mut world = alone(CardKind::Intel).start();
    for lead_ms in [8, 28, 13, 33, 18, 38, 23] {
        // The card is read after the stray, which is just before the pulse.
        let stray = Tai::from_secs(world.host.time().secs() + 2) - millis(lead_ms);
        world.card().note_edge(stray);
        world.run_second();
    }
    world.run_until(minutes(2), |world| world.state() == State::Locked && world.bound() < micros(50));
    world.assert_honest();
}

#[test]
fn a_square_wave_is_refused_with_the_reason() {
    let mut world = with_gpio(CardKind::Intel).station(|station| station.pulse.width = millis(500)).start();
    world.station().pulse.exists = false;
    world.run_for(minutes(2));
    world.assert_reports("it comes more than once a second");
    world.station().pulse.width = millis(100);
}

#[test]
fn a_compute_module_without_a_carrier_holds_over_and_says_why() {
    let mut world = alone(CardKind::ComputeModule).locked();
    world.card().has_carrier = false;
    world.run_for(minutes(1));
    assert_eq!(world.state(), State::Holdover);
    world.assert_reports("eth0 repeats an old stamp");
    world.card().has_carrier = true;
    world.reach(State::Locked, 30);
}

#[test]
fn ptp_holds_over_on_the_cards_own_crystal() {
    for kind in KINDS {
        let mut world = alone(kind).locked();
        world.station().receiver.fix = Fix::Lost;
        world.run_for(minutes(1));
        let (error, bound) = world.ptp_error(0).unwrap();
        assert!(world.is_ptp_direct() && error.abs() < micros(1) && bound > micros(10), "{error} {bound}");
    }
}

#[test]
fn a_card_whose_clock_is_set_is_learned_anew() {
    for kind in KINDS {
        let mut world = alone(kind).locked();
        world.card().step(Span::from_secs(37));
        world.run_for(2);
        assert_eq!(world.ptp_error(0), None);
        world.run_for(minutes(1));
        assert!(world.run_ptp_for(60) < Span::from_nanos(25));
    }
}

#[test]
fn an_outvoted_receiver_does_not_reach_ptp_through_its_card() {
    let mut world = alone(CardKind::Intel)
        .with(|plan| {
            plan.outside.servers = (0..3).map(Server::new).collect();
            plan.config.upstreams = plan.outside.config().upstreams;
        })
        .locked();
    assert!(world.is_ptp_direct());
    world.station().receiver.faults.label_error_s = 3600;
    world.run_for(minutes(10));
    assert!(!world.is_ptp_direct() && world.ptp_error(0).unwrap().0.abs() < millis(10));
}

#[test]
fn a_pulse_without_messages_can_be_on_the_card_alone() {
    let plan = alone(CardKind::ComputeModule).with(|plan| {
        plan.outside.servers = vec![Server::new(0)];
        plan.config.upstreams = plan.outside.config().upstreams;
        plan.config.receivers[0].device = Device::None;
        plan.config.receivers[0].pps = PulseChoice::None;
    });
    assert!(plan.locked().run_ptp_for(60) < Span::from_nanos(25));
}

#[test]
fn the_delay_of_the_antenna_cable_is_taken_off() {
    let mut world = alone(CardKind::Intel).receiver(|receiver| receiver.phc_delay_s = Some(200e-9)).locked();
    world.run_for(1);
    // The simulated pulse has no such delay, so the time is now that much ahead.
    assert!((170..230).contains(&world.ptp_error(0).unwrap().0.nanos()));
}

#[test]
fn ptp_covers_both_readings_when_its_pulse_jumps_and_then_stops() {
    let mut world = alone(CardKind::Intel).locked();
    assert!(world.is_ptp_direct());
    let spoofer = Spoofer { since: world.host.time(), east_m: 0.0, time_jump: micros(1500), drag_ppm: 0.0 };
    world.station().receiver.faults.spoofer = Some(spoofer);
    world.run_for(20);
    world.station().receiver.faults.spoofer = None;
    world.station().receiver.fix = Fix::Lost;
    world.run_for(20);
    let (error, bound) = world.ptp_error(0).unwrap();
    assert!(error.abs() < micros(5) && bound > micros(1500), "{error} {bound}");
    world.station().receiver.fix = Fix::Good;
    world.run_until(minutes(3), |world| world.is_ptp_direct() && world.ptp_error(0).unwrap().1 < micros(5));
}

#[test]
fn ptp_covers_a_shift_that_came_during_the_wait_for_the_leap_count() {
    let mut world = Plan::one(Model::Mediatek).with_card(CardKind::Intel).start();
    world.run_for(minutes(10));
    let spoofer = Spoofer { since: world.host.time(), east_m: 0.0, time_jump: micros(24), drag_ppm: 0.0 };
    world.station().receiver.faults.spoofer = Some(spoofer);
    world.reach(State::Locked, minutes(8));
    world.run_for(minutes(1));
    assert!(world.ptp_error(0).unwrap().1 > micros(24));
    world.station().receiver.faults.spoofer = None;
    world.run_until(minutes(65), |world| world.ptp_error(0).unwrap().1 < micros(5));
    world.run_for(minutes(1));
}

#[test]
fn ptp_is_direct_again_once_the_owner_has_vouched_for_a_jump() {
    let mut world = alone(CardKind::ComputeModule).start();
    let since = world.host.time() - Span::MINUTE;
    let spoofer = Spoofer { since, east_m: 0.0, time_jump: micros(1500), drag_ppm: 0.0 };
    world.station().receiver.faults.spoofer = Some(spoofer);
    world.run_for(minutes(15));
    world.station().receiver.faults.spoofer = None;
    world.run_for(minutes(1));
    assert!(world.ptp_error(0).unwrap().1 > micros(1500));
    world.tell(Event::Resurvey);
    world.run_until(minutes(2), |world| world.is_ptp_direct() && world.ptp_error(0).unwrap().1 < micros(5));
    world.excuse(micros(1500), "the pulse was never seen elsewhere");
}
