//! Finding the receiver, its rate and its pulse, and finding them again.

use skytick_config::Device;
use skytick_source::{Address, Port, PulseChoice, PulseDevice, Standing, UsbIdentity};

use super::*;
use crate::receiver::{Fix, Manner};

fn port(name: &str) -> Port {
    Port { path: format!("/dev/{name}").into(), ..Port::default() }
}

fn usb_port(name: &str, vendor_id: u16, product_id: u16) -> Port {
    Port { usb: Some(UsbIdentity { vendor_id, product_id, ..UsbIdentity::default() }), ..port(name) }
}

fn ublox_on(name: &str) -> Port {
    usb_port(name, 0x1546, 0x01A8)
}

fn discovering(model: &str, on: &str, ports: Vec<Port>) -> Plan {
    Plan::one(Model::Ublox)
        .receiver(|it| it.device = Device::Auto)
        .station(|it| {
            it.port = port(on).path;
            it.baud = Some(38_400);
        })
        .with(|plan| {
            plan.outside.machine.model = Some(model.into());
            plan.outside.machine.ports = Some(ports);
        })
}

fn opened(world: &World) -> Vec<String> {
    let names = world.audit.record.port_actions.iter().filter_map(|action| match action {
        DeviceAction::Open { address: Address::Serial(path), .. } => {
            Some(path.file_name()?.to_str()?.to_owned())
        }
        _ => None,
    });
    names.collect()
}

#[test]
fn the_port_is_chosen_by_model_and_by_listening() {
    let bluetooth = Port { is_bluetooth: true, ..port("ttyAMA0") };
    for (model, on, others, expected) in [
        ("Raspberry Pi 4 Model B", "ttyS0", vec![bluetooth], vec!["ttyS0"]),
        ("Raspberry Pi 5 Model B", "ttyAMA0", vec![port("ttyAMA10"), port("ttyUSB0")], vec!["ttyAMA0"]),
        (
            "Raspberry Pi 5 Model B",
            "ttyACM0",
            vec![port("ttyAMA10"), port("ttyAMA0"), ublox_on("ttyACM0")],
            vec!["ttyAMA0", "ttyACM0"],
        ),
    ] {
        let mut world = discovering(model, on, others).start();
        world.reach(State::Locked, 15);
        assert_eq!(opened(&world), expected);
        world.assert_honest();
    }
}

#[test]
fn a_console_or_a_held_port_is_named_and_never_opened() {
    let ports = vec![
        Port { is_console: true, ..port("ttyAMA0") },
        Port { holder: Some("gpsd (process 9)".into()), ..ublox_on("ttyUSB0") },
    ];
    let mut world = discovering("Raspberry Pi 4", "ttyAMA0", ports).start();
    world.run_for(minutes(5));
    assert_eq!(
        world
            .audit
            .record
            .port_actions
            .iter()
            .filter(|action| !matches!(action, DeviceAction::OpenPulse { .. }))
            .count(),
        0
    );
    world.assert_reports("ttyAMA0 is the kernel's console");
    world.assert_reports("held by gpsd (process 9)");
    world.outside.machine.ports = None;
    world.reach(State::Locked, 25);
}

#[test]
fn other_usb_devices_are_never_opened_even_under_the_name_that_the_receiver_had() {
    let others = |arduino| vec![usb_port("ttyUSB0", 0x10C4, 0xEA60), usb_port(arduino, 0x2341, 0x0043)];
    let mut world =
        discovering("PC", "ttyACM1", [others("ttyACM0"), vec![ublox_on("ttyACM1")]].concat()).locked();
    assert_eq!(world.receiver_status().ports_left_alone.len(), 2);

    world.station().is_plugged_in = false;
    let own_name = std::mem::take(&mut world.station().port);
    world.outside.machine.ports = Some(others("ttyACM1"));
    world.run_for(minutes(10));
    assert_eq!(opened(&world), ["ttyACM1"]);
    world.assert_reports("/dev/ttyACM1 (2341:0043), /dev/ttyUSB0 (10c4:ea60) were left alone");
    world.assert_reports("sudo skytick find-receiver");

    (world.station().is_plugged_in, world.station().port) = (true, own_name);
    world.outside.machine.ports = Some(vec![ublox_on("ttyACM1")]);
    world.reach(State::Locked, 25);
    world.assert_honest();
}

#[test]
fn a_uart_with_no_sign_of_a_receiver_is_soon_left_alone() {
    let mut world = discovering("Raspberry Pi 4", "ttyAMA0", vec![port("ttyAMA0"), port("ttyAMA3")])
        .station(|it| it.baud = Some(1200))
        .start();
    world.run_for(minutes(10));
    let tries = |name: &str| opened(&world).iter().filter(|opened| *opened == name).count();
    // The header's has a PPS pin beside it.
    assert!(tries("ttyAMA3") == 2 && tries("ttyAMA0") > 10, "{:?}", opened(&world));
    world.assert_reports("It is now left alone");
    world.stays_broken("its baud rate is none of the usual ones");
}

#[test]
fn nothing_is_written_until_a_receiver_is_heard() {
    let mut world = discovering("Raspberry Pi 4", "ttyUSB0", vec![port("ttyAMA0"), ublox_on("ttyUSB0")])
        .station(|it| it.baud = Some(1200))
        .start();
    world.run_for(minutes(10));
    assert!(
        !world.audit.record.port_actions.iter().any(|action| matches!(action, DeviceAction::Write { .. }))
    );
    world.assert_reports("ttyAMA0 is silent");
    world.assert_reports("at any usual rate");
    world.stays_broken("its baud rate is none of the usual ones");
}

#[test]
fn every_usual_rate_is_found_and_found_again_after_a_reset() {
    for baud in [4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600] {
        let mut world = Plan::nmea().station(|it| it.baud = Some(baud)).start();
        world.reach(State::Locked, 30);
        assert_eq!(world.receiver_status().baud, Some(baud));
        world.station().baud = Some(if baud == 9600 { 115_200 } else { 9600 });
        world.run_for(20);
        assert_eq!((world.state(), world.receiver_status().baud), (State::Locked, world.station().baud));
        world.assert_honest();
    }
}

#[test]
fn the_reasons_for_no_pulse_are_told_apart() {
    let after = |change: fn(&mut Station), pps: PulseChoice| {
        let mut world = Plan::one(Model::Ublox).station(change).receiver(|it| it.pps = pps.clone()).start();
        world.run_for(30);
        world.assert_honest();
        world
    };
    after(|it| it.pulse.exists = false, PulseChoice::Auto).assert_reports("there is no PPS device");
    after(|it| it.receiver.fix = Fix::Lost, PulseChoice::Auto).assert_reports("no fix");
    after(|it| it.pulse.is_wired = false, PulseChoice::Auto)
        .assert_reports("/dev/pps0 is silent; check that gpiopin");
    let mut misnamed = after(|_| {}, PulseChoice::Fixed("/dev/pps7".into()));
    misnamed.stays_broken("the settings name the wrong PPS");
    misnamed.assert_reports("cannot read /dev/pps7");
    assert_eq!(after(|_| {}, PulseChoice::None).status().problems, [""; 0]);
}

#[test]
fn among_several_pps_devices_the_live_gpio_is_picked() {
    let device = |number: u8, name: &str| PulseDevice {
        path: format!("/dev/pps{number}").into(),
        name: name.into(),
        port: None,
    };
    let mut plan = Plan::new(&[Model::Ublox; 3], 0).station(|it| it.pulse.late = millis(7));
    plan.config.receivers.truncate(1);
    plan.outside.machine.pulses = vec![device(0, "pps@4.-1")];
    plan.outside.stations[0].pulse.device = device(3, "pps@12.-1");
    plan.outside.stations[0].pulse.late = Span::ZERO;
    plan.outside.stations[1].pulse.device = device(1, "ktimer");
    plan.outside.stations[1].pulse.late = -millis(7);
    plan.outside.stations[2].pulse.device = device(2, "mystery");
    let world = plan.locked();
    assert_eq!(world.receiver_status().pulse_device.as_deref(), Some("/dev/pps3"));
    world.assert_honest();
}

#[test]
fn a_usb_receiver_pulses_on_its_dcd_line() {
    let mut plan = Plan::nmea().station(|it| {
        it.port = "/dev/ttyUSB0".into();
        it.pulse.device =
            PulseDevice { path: "/dev/pps0".into(), name: "usbserial0".into(), port: Some(it.port.clone()) };
        it.pulse.exists = false;
        it.pulse.captures_clear = true;
        it.pulse.late = micros(600);
        it.pulse.jitter = micros(250);
    });
    plan.config.receivers[0].device = Device::Auto;
    plan.outside.machine.ports = Some(vec![usb_port("ttyUSB0", 0x067B, 0xAAA0)]);
    let world = plan.locked();
    assert!(world.error() < millis(1) && world.bound() < millis(4));
    world.assert_honest();
}

#[test]
fn a_pulse_without_messages_is_named_by_a_server_or_another_receiver() {
    for (models, servers) in [(&[Model::Minimal][..], 1), (&[Model::Minimal, Model::Ublox][..], 0)] {
        let mut plan = Plan::new(models, servers)
            .station(|it| it.delay = millis(700))
            .receiver(|it| it.pps = PulseChoice::None);
        plan.config.receivers[0].device = Device::None;
        plan.config.receivers[0].pps = PulseChoice::Fixed("/dev/pps0".into());
        let world = plan.locked();
        assert_eq!((world.status().stratum, world.status().reference_id.as_str()), (1, "PPS"));
        assert!(world.error() < micros(1));
        world.assert_honest();
    }
}

#[test]
fn an_unplugged_receiver_is_reopened_for_ever_while_the_clock_holds_over() {
    let mut world = Plan::one(Model::Ublox).locked();
    world.station().is_plugged_in = false;
    world.run_for(minutes(180));
    assert_eq!(world.state(), State::Holdover);
    assert!((1000..1500).contains(&opened(&world).len()), "it should back off to a try each 8 s");
    assert_eq!(world.notes(NoteKind::Receiver), 1);
    world.station().is_plugged_in = true;
    world.reach(State::Locked, 15);
    world.assert_honest();
}

#[test]
fn a_second_receiver_takes_over_without_holdover() {
    let plan = || Plan::new(&[Model::Ublox; 2], 0).receiver(|it| it.device = Device::Auto);
    let mut unnamed = plan().locked();
    unnamed.stays_broken("the settings name no PPS");
    unnamed.assert_reports("say which PPS device is this one's");
    let name_one = |plan: &mut Plan| plan.config.receivers[1].pps = PulseChoice::Fixed("/dev/pps1".into());
    let mut world = plan().with(name_one).locked();
    let selected =
        world.status().sources.iter().position(|source| source.state == Standing::Selected).unwrap();
    world.outside.stations[selected].is_plugged_in = false;
    world.run_for(60);
    assert_eq!(
        (world.status().sources[1 - selected].state, world.notes(NoteKind::Holdover)),
        (Standing::Selected, 0)
    );
    assert!(world.error() < micros(1));
    world.assert_honest();
}

#[test]
fn a_receiver_that_forgets_its_settings_is_set_up_again() {
    for quietly in [false, true] {
        let mut world = Plan::one(Model::UbloxAsShipped).station(|it| it.baud = Some(9600)).locked();
        world.station().receiver.reset(quietly);
        world.run_for(minutes(2));
        let status = world.receiver_status();
        assert!(
            world.state() == State::Locked && status.setup.starts_with("set up") && status.jamming.is_some(),
            "{status:#?}"
        );
        world.assert_honest();
    }
}

#[test]
fn a_receiver_that_takes_no_settings_works_without_them() {
    for manner in [Manner::Refuses, Manner::Pretends, Manner::IgnoresSettings, Manner::Silent] {
        let mut world = Plan::one(Model::UbloxAsShipped)
            .station(|it| {
                it.baud = Some(9600);
                it.receiver.manner = manner;
            })
            .start();
        world.reach(State::Locked, minutes(13));
        world.run_for(minutes(5));
        assert!(world.error() < micros(1), "{manner:?}");
        world.assert_honest();
    }
}

#[test]
fn ranges_reach_the_solver_from_each_kind_of_receiver() {
    for (model, baud) in [(Model::UbloxRaw, 38_400), (Model::UbloxMeasx, 9600), (Model::Rtcm, 115_200)] {
        let world = Plan::one(model).station(|it| it.baud = Some(baud)).locked();
        let solution =
            world.status().solution.unwrap_or_else(|| panic!("{model:?}: {:#?}", world.receiver_status()));
        assert!((solution.latitude_deg - 51.4779).abs() < 1e-4 && world.error() < micros(1), "{model:?}");
        world.assert_honest();
    }
}

#[test]
fn a_pulse_without_messages_does_not_keep_a_second_that_its_namer_has_corrected() {
    for (models, servers) in [(&[Model::Minimal][..], 1), (&[Model::Minimal, Model::Ublox][..], 0)] {
        let mut plan = Plan::new(models, servers)
            .station(|it| it.receiver.faults.label_error_s = 2)
            .receiver(|it| it.pps = PulseChoice::None);
        plan.config.receivers[0].device = Device::None;
        plan.config.receivers[0].pps = PulseChoice::Fixed("/dev/pps0".into());
        plan.outside.servers.iter_mut().for_each(|server| server.error = Span::from_secs(2));
        let mut world = plan.locked();
        world.outside.stations.iter_mut().for_each(|station| station.receiver.faults.label_error_s = 0);
        world.outside.servers.iter_mut().for_each(|server| server.error = Span::ZERO);
        world.run_for(minutes(5));
        assert!(world.error() < micros(1), "{:#?}", world.audit.notes);
        world.excuse(Span::from_secs(2), "every source was wrong");
    }
}
