//! Messages that come late, in lumps, behind a backlog or with bad fields.

use skytick_engine::Event;
use skytick_source::{DeviceEvent, Standing};

use super::*;
use crate::receiver::{Manner, Quirk};

/// NMEA that is used as it comes, at a known baud rate.
pub(super) fn unconfigured(baud: u32) -> Plan {
    Plan::nmea()
        .receiver(|it| {
            it.configure = false;
            it.baud = skytick_config::Baud::Fixed(baud);
        })
        .station(|it| it.baud = Some(baud))
}

/// The same, with sentences added until the port is this full.
pub(super) fn loaded(baud: u32, load: f64) -> Plan {
    unconfigured(baud).station(|it| {
        let mut twin = crate::receiver::Receiver::new(Model::Mediatek, 0);
        let leaps = skytick_time::LeapTable::built_in();
        let sent: usize =
            (0..5).map(|second| twin.output(START + Span::from_secs(second), &leaps).len()).sum();
        it.receiver.faults.extra_bytes = ((f64::from(baud) / 10.0 * load) as usize).saturating_sub(sent / 5);
    })
}

impl World {
    fn is_on_pps(&self) -> bool {
        let is_exact = |(error, bound): (Span, Span)| error.abs() < micros(5) && bound < millis(1);
        self.state() == State::Locked && self.row().served.is_some_and(is_exact)
    }

    fn reason(&self) -> String {
        self.status().sources[0].reason.clone()
    }

    fn send_bytes(&mut self, bytes: Vec<u8>) {
        let at = self.host.clocks.raw;
        self.tell(Event::Device(DeviceEvent::Bytes { receiver: 0, at, bytes }));
    }
}

#[test]
fn a_lock_that_is_a_second_slow_is_overturned_by_two_early_messages() {
    let mut world = unconfigured(19_200).station(|it| it.delay = millis(1100)).locked();
    assert_eq!(world.error().round_secs(), 1, "one receiver cannot show that it is steadily this late");
    world.station().delay = millis(900);
    world.run_for(4);
    world.excuse(-Span::SECOND, "every message was over a second late");
    world.run_until(20, World::is_on_pps);
    world.run_for(minutes(2));
    assert!((world.receiver_status().serial_delay_s.unwrap() - 0.91).abs() < 0.01);
    assert_eq!(world.status().problems, [""; 0]);
    world.assert_honest();
}

#[test]
fn messages_that_straddle_the_next_pulse_are_numbered_by_the_earliest() {
    for (least_ms, spread_ms) in [(750, 400), (900, 400), (500, 900)] {
        let mut world = unconfigured(19_200)
            .station(|it| {
                it.delay = millis(least_ms);
                it.delay_spread = millis(spread_ms);
            })
            .start();
        for _ in 0..minutes(3) {
            world.run_second();
            assert!(!world.reason().contains("the pulse is not used"), "steady pulses are not to blame");
        }
        assert!(world.is_on_pps() && world.notes(NoteKind::Holdover) == 0, "{:#?}", world.audit.notes);
        world.assert_honest();
    }
}

#[test]
fn bytes_that_come_in_lumps_give_the_right_second() {
    for interval_ms in [300, 730, 1300, 2500] {
        let mut world =
            unconfigured(115_200).station(|it| it.serial.read_interval = Some(millis(interval_ms))).start();
        world.run_for(minutes(3));
        assert!(world.is_on_pps(), "{interval_ms} ms: {}", world.reason());
        world.assert_honest();
    }
}

#[test]
fn one_corrupt_message_does_not_move_a_good_lock() {
    for has_pps in [true, false] {
        let mut world = unconfigured(9600).station(|it| it.pulse.exists = has_pps).locked();
        for error_s in [1, -1, 2, -2, 10, -60, 3600, -86_400] {
            world.station().receiver.faults.label_error_s = error_s;
            world.run_second();
            world.station().receiver.faults.label_error_s = 0;
            world.run_for(20);
        }
        assert_eq!((world.notes(NoteKind::Locked), world.notes(NoteKind::Holdover)), (1, 0));
        world.assert_honest();
    }
}

#[test]
fn a_backlog_gives_no_time_even_when_the_host_stalls() {
    for has_pps in [true, false] {
        let mut world = loaded(9600, 1.1)
            .station(|it| {
                it.pulse.exists = has_pps;
                it.serial.longest_queue = Span::from_secs(3);
            })
            .start();
        for _ in 0..60 {
            world.station().serial.stalled_until = world.host.time() + millis(400);
            world.run_for(2);
        }
        assert_eq!(world.state(), State::Acquiring);
        world.assert_reports("more than its serial port can carry");
        world.station().receiver.faults.extra_bytes = 0;
        world.reach(State::Locked, 45);
        world.run_for(60);
        world.assert_honest();
    }
}

#[test]
fn a_port_that_is_nearly_full_and_on_time_serves() {
    for load in [0.91, 0.96, 0.985] {
        let mut world = loaded(9600, load).station(|it| it.delay = millis(20)).start();
        world.run_until(45, World::is_on_pps);
        world.run_for(minutes(5));
        assert!(world.is_on_pps() && world.notes(NoteKind::Holdover) == 0, "{load}");
        world.assert_honest();
    }
}

fn naming_the_next_pulse(servers: u8) -> Plan {
    Plan::new(&[Model::Mediatek], servers).station(|it| {
        it.receiver.faults.label_error_s = 1;
        it.delay = millis(800);
    })
}

#[test]
fn messages_that_name_the_coming_pulse_need_one_setting() {
    let world = naming_the_next_pulse(1).receiver(|it| it.names_next_pulse = true).locked();
    assert!(world.is_on_pps());
    world.assert_honest();
}

#[test]
fn other_sources_expose_messages_that_name_the_coming_pulse() {
    for (servers, trust_leap_count) in [(1, true), (1, false), (3, true), (3, false)] {
        let mut world =
            naming_the_next_pulse(servers).receiver(|it| it.trust_leap_count = trust_leap_count).start();
        for _ in 0..2 {
            world.run_for(minutes(8));
            world.assert_reports("set names_next_pulse = true");
            assert_ne!(world.status().sources[0].state, Standing::Selected);
        }
        world.assert_honest();
    }
}

#[test]
fn a_short_time_field_and_a_power_on_date_are_named_and_not_taken() {
    for (quirk, words) in
        [(Quirk::ShortTime, "field is malformed"), (Quirk::PowerOnDate, "its power-on date")]
    {
        let mut world = Plan::nmea().station(|it| it.receiver.faults.quirk = Some(quirk)).start();
        world.run_for(minutes(2));
        assert_eq!(world.state(), State::Acquiring);
        world.assert_reports(words);
        world.station().receiver.faults.quirk = None;
        world.run_until(20, World::is_on_pps);
        world.assert_honest();
    }
}

#[test]
fn a_fix_from_other_constellations_serves_though_gga_counts_no_satellites() {
    let world = Plan::nmea().station(|it| it.receiver.faults.quirk = Some(Quirk::GgaCountsNone)).locked();
    assert!(world.is_on_pps());
    world.assert_honest();
}

#[test]
fn gga_alone_and_missing_checksums_are_not_blamed_on_the_hardware() {
    for (quirk, words) in [(Quirk::OnlyGga, "turn on RMC"), (Quirk::NoChecksums, "no checksum")] {
        let mut world = Plan::nmea()
            .station(|it| {
                it.baud = Some(9600);
                it.receiver.faults.quirk = Some(quirk);
                it.receiver.manner = Manner::Silent;
            })
            .start();
        world.run_for(10);
        for _ in 0..minutes(3) {
            world.run_second();
            let reason = world.reason();
            assert!(reason.contains(words), "{reason}");
            assert!(["antenna", "cable", "baud"].iter().all(|word| !reason.contains(word)), "{reason}");
        }
    }
}

#[test]
fn the_time_pulse_message_alone_is_not_blamed_on_the_cable() {
    let mut world = Plan::nmea().station(|it| it.delay = Span::DAY).start();
    for second in 0..30_u32 {
        world.run_second();
        let mut payload = [0; 16];
        payload[..4].copy_from_slice(&(second * 1000).to_le_bytes());
        world.send_bytes(skytick_protocol::ubx::frame([0x0D, 0x01], &payload));
    }
    assert!(
        world.reason().contains("turn on RMC") && !world.reason().contains("cable"),
        "{}",
        world.reason()
    );
    world.stays_broken("only this message comes");
}
