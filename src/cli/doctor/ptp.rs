//! The network card that stamps the pulse, and the PTP port. No device is opened here.

use skytick_config::ptp::Ptp;
use skytick_engine::{ProblemCode, Status};
use skytick_os::net::PulseInputError;
use skytick_source::Edge;

use super::{Machine, Report};
use crate::cli::setup::model::{OWN_INTERFACE, PTP_VERSION_ADVICE};
use crate::cli::setup::privileges::{self, DROP_IN_FOLDER};

const CARD: &str = "card";
const PTP: &str = "PTP";
/// They would steer the card's clock, take its stamps, or serve on the same ports.
const RIVALS: [&str; 4] = ["ptp4l", "ts2phc", "phc2sys", "satpulsed"];

/// The problems of the daemon that this file reports.
pub const PROBLEMS: [ProblemCode; 5] = [
    ProblemCode::NoCardPulse,
    ProblemCode::NoDevicePulse,
    ProblemCode::PtpFault,
    ProblemCode::PtpKernelTimestamps,
    ProblemCode::PtpSlaveUnmeasured,
];

pub fn check(machine: &Machine, report: &mut Report) {
    let config = &machine.config;
    let cards: Vec<(&String, Option<Edge>)> =
        config.receivers.iter().filter_map(|it| Some((it.phc.0.as_ref()?, it.pps_edge.0))).collect();
    if cards.is_empty() && config.ptp.is_none() {
        // The daemon may have other settings than this file.
        if let Some(status) = &machine.status {
            relay(status, report);
        }
        return;
    }
    for (id, name) in machine.processes().filter(|(_, name)| RIVALS.contains(&name.as_str())) {
        let finding = format!("{name} (process {id}) is running, and may fight skytick for the network card");
        report.fault(
            CARD,
            finding,
            format!("stop its service, which `systemctl status {id}` names, and disable it"),
        );
    }
    let faults_before = report.faults();
    for (interface, edge) in cards {
        check_card(machine, interface, edge, report);
    }
    if let Some(ptp) = &config.ptp {
        check_port(machine, ptp, report);
    }
    // The daemon would only say the same again.
    if let Some(status) = &machine.status
        && report.faults() == faults_before
    {
        relay(status, report);
    }
}

/// Whether the interface is there, as far as a running system shows.
fn check_interface(machine: &Machine, step: &str, interface: &str, report: &mut Report) -> bool {
    let interfaces = machine.root.list("/sys/class/net");
    let is_missing = !interfaces.is_empty() && !interfaces.iter().any(|name| name == interface);
    if is_missing {
        let fix = format!(
            "name one of {} in the settings; for a TimeHAT, check its PCIe cable too",
            interfaces.join(", ")
        );
        report.fault(step, format!("there is no interface {interface}"), fix);
    }
    !is_missing
}

fn check_card(machine: &Machine, interface: &str, edge: Option<Edge>, report: &mut Report) {
    let root = machine.root;
    let own_ethernet = if interface == OWN_INTERFACE { root.model() } else { None };
    let has_carrier = root.read(format!("/sys/class/net/{interface}/carrier")).is_none_or(|it| it == "1");
    match own_ethernet {
        _ if !check_interface(machine, CARD, interface, report) => {}
        Some(model) if !model.has_pulse_input() => {
            let finding = format!("the Ethernet of a {} has no pulse input", model.name());
            report.fault(
                CARD,
                finding,
                "set phc = \"none\", or name a card that has one, such as a TimeHAT's",
            );
        }
        Some(_) if edge == Some(Edge::Clear) => {
            report.relay(CARD, &PulseInputError::NoFallingEdge(interface.into()).to_string());
        }
        Some(_) if !has_carrier => {
            let finding =
                format!("{interface} has no carrier, and without one a compute module stamps no pulse");
            report.fault(CARD, finding, "plug in its network cable");
        }
        _ => {}
    }
}

fn check_port(machine: &Machine, ptp: &Ptp, report: &mut Report) {
    let root = machine.root;
    let settings = ptp.settings();
    if root.model().is_some_and(|model| model.stamps_only_ptp_2_0(&settings.interface)) {
        report.note(PTP, PTP_VERSION_ADVICE);
    }
    // A daemon that answers knows what it lacks.
    if !check_interface(machine, PTP, &settings.interface, report)
        || machine.status.is_some()
        || !root.has_unit("skytick.service")
    {
        return;
    }
    let has_clock = !root.list(format!("/sys/class/net/{}/device/ptp", settings.interface)).is_empty();
    let stamps_packets = has_clock || root.model().is_some_and(|model| model.stamps_packets());
    let drop_ins = root.list(DROP_IN_FOLDER).into_iter().filter(|name| name.ends_with(".conf"));
    let given: Vec<String> =
        drop_ins.filter_map(|name| root.read(format!("{DROP_IN_FOLDER}/{name}"))).collect();
    let is_given = |line: &str| {
        let (key, value) = line.split_once('=').unwrap_or_default();
        given.iter().flat_map(|text| text.lines()).any(|line| line.starts_with(key) && line.contains(value))
    };
    let mut lacking = privileges::lines(stamps_packets, settings.transport);
    lacking.retain(|line| !is_given(line));
    if lacking.is_empty() {
        report.ok(PTP, "the service has the privileges that it needs");
    } else {
        let fix =
            format!("run `sudo systemctl edit skytick`, and add under [Service]:\n{}", lacking.join("\n"));
        report.fault(PTP, "the service lacks a privilege that PTP needs", fix);
    }
}

fn relay(status: &Status, report: &mut Report) {
    for (code, problem) in status.coded_problems().filter(|(code, _)| PROBLEMS.contains(code)) {
        let is_about_pulse = matches!(code, ProblemCode::NoCardPulse | ProblemCode::NoDevicePulse);
        report.relay(if is_about_pulse { CARD } else { PTP }, problem);
    }
    let cards = status.sources.iter().filter_map(|source| source.receiver.as_ref()?.phc.as_ref());
    for card in cards.filter(|card| card.fault.is_none()) {
        report.ok(CARD, format!("{} pulses on pin {} of {}", card.pulses, card.pin, card.interface));
    }
    if let Some(port) = &status.ptp
        && let Some(stamper) = &port.timestamping
    {
        report.ok(PTP, format!("{} on {}, with {stamper} timestamps", port.state.name(), port.interface));
    }
}
