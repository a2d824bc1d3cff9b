//! A Pi's `config.txt` and `cmdline.txt`.

use skytick_config::{Device, Receiver};
use skytick_source::PulseChoice;

use super::{Machine, Report};
use crate::cli::setup::boot::Boot;
use crate::cli::setup::command_line::port_taken_by;
use crate::cli::setup::model::{HEADER_PORT, Model, Uart};
use crate::cli::setup::pins::UART_PINS;
use crate::cli::setup::root::Root;

const STEP: &str = "boot files";

pub fn check(machine: &Machine, report: &mut Report) {
    let root = machine.root;
    let receivers = machine.header_receivers();
    let folder = match Boot::find(root) {
        _ if receivers.is_empty() => return,
        Ok(Some(folder)) => folder,
        Ok(None) if machine.devices.is_some() || machine.status.is_some() => return,
        Ok(None) => {
            let finding =
                format!("{} holds neither a Pi's config.txt nor a running system", root.folder().display());
            return report.fault_in_files(
                STEP,
                finding,
                "give --root the card's root, with its boot partition mounted within",
            );
        }
        Err(reason) => return report.relay(STEP, &reason.to_string()),
    };
    let Some(model) = root.model().or_else(|| guess_model(root, folder, report)) else { return };
    match Boot::read(root, folder, model) {
        Ok(boot) => report.step(STEP, format!("{folder}: the UART is on and free"), |report| {
            check_uart(machine, &boot, &receivers, report);
            check_pulse(machine, &boot, &receivers, report);
        }),
        Err(reason) => report.relay(STEP, &reason.to_string()),
    }
}

/// A card is taken to be for the model whose UART it turns on, or else for the commonest.
fn guess_model(root: &Root, folder: &'static str, report: &mut Report) -> Option<&'static Model> {
    if root.description().is_some_and(|machine| !machine.starts_with("Raspberry Pi")) {
        return None;
    }
    let is_ready = |model: &&'static Model| {
        Boot::read(root, folder, model).is_ok_and(|boot| boot.uart_lacks().is_empty())
    };
    let model =
        ["pi4", "pi5", "pi3"].into_iter().filter_map(Model::named).find(is_ready).or(Model::named("pi4"))?;
    report.note(STEP, format!("judged as for a {}; --model names another", model.name()));
    Some(model)
}

fn or_run_setup(machine: &Machine, boot: &Boot) -> String {
    format!("`{}` does that", machine.root.setup_command(boot.model))
}

fn add_to_config(machine: &Machine, boot: &Boot, line: &str) -> String {
    let file = boot.files[0].path.display();
    format!("add {line} under [all] in {file}, and reboot the Pi; {}", or_run_setup(machine, boot))
}

fn check_uart(machine: &Machine, boot: &Boot, receivers: &[&Receiver], report: &mut Report) {
    let names = |name: &str| receivers.iter().any(|receiver| receiver.device == Device::Path(name.into()));
    for lack in boot.uart_lacks() {
        // The mini UART does serve, as enable_uart=1 holds the core clock still.
        if lack.line.ends_with("disable-bt") && !names(HEADER_PORT) {
            report
                .note(STEP, format!("the receiver is on the mini UART; {} gives it the full one", lack.line));
        } else {
            report.fault_in_files(STEP, lack.effect, add_to_config(machine, boot, lack.line));
        }
    }
    UART_PINS.into_iter().for_each(|pin| check_rivals(boot, pin, "serial port", report));
    let use_header_port = machine.use_header_port();
    let serial0 = machine.root.follow("/dev/serial0");
    let is_serial0_on_header = if serial0.ends_with("serial0") {
        boot.is_serial0_on_header()
    } else {
        !serial0.ends_with("ttyAMA10")
    };
    if names("/dev/serial0") && !is_serial0_on_header {
        report.fault_in_files(
            STEP,
            "on a Pi 5, /dev/serial0 is the debug header, not GPIO 14 and 15",
            use_header_port,
        );
    } else if names("/dev/ttyS0") && (boot.model.uart != Uart::Bluetooth || boot.has_moved_bluetooth()) {
        report.fault_in_files(STEP, "/dev/ttyS0 is not the port on GPIO 14 and 15", use_header_port);
    }

    let command_line = match boot.command_line(machine.root) {
        Ok(command_line) => command_line,
        Err(reason) => return report.relay(STEP, &reason.to_string()),
    };
    for word in command_line.serial_consoles() {
        let file = command_line.path.display();
        if port_taken_by(word) == Some("serial0") && !is_serial0_on_header {
            report.note(STEP, format!("{word} in {file} is the debug header for now; enable_uart=1 would move it to the receiver's port"));
        } else {
            let setup = or_run_setup(machine, boot);
            let fix =
                format!("remove {word} from {file}, keep the rest on one line, and reboot the Pi; {setup}");
            report.fault_in_files(
                STEP,
                "the kernel's console and a login prompt have the receiver's port",
                fix,
            );
        }
    }
}

fn check_pulse(machine: &Machine, boot: &Boot, receivers: &[&Receiver], report: &mut Report) {
    let needs_no_gpio = |receiver: &&Receiver| match receiver.pps {
        PulseChoice::None | PulseChoice::Dcd => true,
        PulseChoice::Auto => receiver.phc.0.is_some(),
        PulseChoice::Fixed(_) => false,
    };
    if receivers.iter().all(needs_no_gpio) {
        return;
    }
    // A HAT's own EEPROM can load the overlay too.
    let has_device = machine.devices.iter().flat_map(|devices| &devices.pulses).any(|pulse| pulse.is_gpio());
    let pins = boot.pulse_pins();
    if pins.is_empty() && !has_device {
        let line = "dtoverlay=pps-gpio,gpiopin=N (4 for Adafruit's HAT, 18 for most others)";
        report.fault_in_files(STEP, "no GPIO is set up for the pulse", add_to_config(machine, boot, line));
    }
    for (index, &pin) in pins.iter().enumerate() {
        if pins[..index].contains(&pin) {
            let fix = format!("keep one of them in {}, and reboot the Pi", boot.files[0].path.display());
            report.fault_in_files(STEP, format!("two PPS overlays take GPIO {pin}"), fix);
        } else {
            check_rivals(boot, pin, "pulse", report);
        }
    }
}

fn check_rivals(boot: &Boot, pin: u8, need: &str, report: &mut Report) {
    let file = boot.files[0].path.display();
    for rival in boot.rivals_for(pin) {
        let fix = format!("remove that line from {file}, or give it another pin, and reboot the Pi");
        report.fault_in_files(STEP, format!("{rival} takes GPIO {pin}, which is the {need}'s"), fix);
    }
}
