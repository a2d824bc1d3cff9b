//! Whether another program has one of skytick's ports.

use std::fs;

use skytick_engine::ProblemCode;

use super::{Machine, Report};

/// chrony_exporter's units, from its makers and from Debian, and the names of their processes.
const EXPORTER_UNITS: [&str; 3] = ["chrony_exporter", "chrony-exporter", "prometheus-chrony-exporter"];
const EXPORTER_NAMES: [&str; 2] = ["chrony_exporter", "prometheus-chro"];
const EXPORTER_PORT: u16 = 9123;

pub fn check(machine: &Machine, report: &mut Report) {
    for port in machine.config.ntp.listen.iter().map(|listen| listen.0.port()).filter(|&port| port != 0) {
        check_port(machine, port, report);
    }
    // A daemon that answers has its HTTP port, and reports its other ports itself.
    if let Some(status) = &machine.status {
        for (code, problem) in status.coded_problems() {
            if code == ProblemCode::CannotListen {
                report.relay("ports", problem);
            }
        }
    } else {
        for port in machine.config.http.listen.iter().map(|listen| listen.0.port()).filter(|&port| port != 0)
        {
            check_http_port(machine, port, report);
        }
    }
}

/// The sockets of "udp" or "tcp" that are bound to a port and have no peer, named as a process's descriptors name them.
fn sockets_on(machine: &Machine, protocol: &str, port: u16) -> Option<Vec<String>> {
    let table = |suffix| machine.root.read(format!("/proc/net/{protocol}{suffix}"));
    let tables = table("")? + "\n" + &table("6").unwrap_or_default();
    // The second and third columns are the two addresses in hexadecimal, and the tenth is the socket's inode.
    let rows = tables.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let bound = rows.filter(|columns| {
        columns.len() >= 10 && columns[1].ends_with(&format!(":{port:04X}")) && columns[2].ends_with(":0000")
    });
    Some(bound.map(|columns| format!("socket:[{}]", columns[9])).collect())
}

/// The id and the name of a process, other than skytick, that has one of the sockets.
fn other_holder(machine: &Machine, sockets: &[String]) -> Option<(String, String)> {
    let has_one = |(id, _): &(String, String)| {
        let descriptors =
            fs::read_dir(machine.root.locate(format!("/proc/{id}/fd"))).into_iter().flatten().flatten();
        let mut open = descriptors.filter_map(|entry| entry.path().read_link().ok());
        open.any(|target| sockets.iter().any(|socket| target.as_os_str() == socket.as_str()))
    };
    machine.processes().filter(|(_, name)| !sockets.is_empty() && name != "skytick").find(has_one)
}

/// Only root can see who has a socket. On a card that is not running, its unit is the only sign.
fn has_exporter(machine: &Machine, sockets: &[String], holder: Option<&(String, String)>) -> bool {
    let is_exporter = |(_, name): &(String, String)| EXPORTER_NAMES.contains(&name.as_str());
    match holder {
        Some(holder) => is_exporter(holder),
        None if machine.devices.is_some() => {
            !sockets.is_empty() && machine.processes().any(|it| is_exporter(&it))
        }
        None => {
            EXPORTER_UNITS.iter().any(|unit| !machine.root.links_to(&format!("{unit}.service")).is_empty())
        }
    }
}

fn check_http_port(machine: &Machine, port: u16, report: &mut Report) {
    let sockets = sockets_on(machine, "tcp", port).unwrap_or_default();
    let holder = other_holder(machine, &sockets);
    if port == EXPORTER_PORT && has_exporter(machine, &sockets, holder.as_ref()) {
        let is_installed = |unit: &&&str| machine.root.has_unit(&format!("{unit}.service"));
        let unit = EXPORTER_UNITS.iter().find(is_installed).unwrap_or(&EXPORTER_UNITS[0]);
        let finding =
            format!("chrony_exporter takes TCP port {port}, so skytick cannot show its status there");
        let fix = format!(
            "{}\nor to keep it, give it --web.listen-address=:9124, and skytick a [chrony] table",
            machine.root.systemctl("disable", unit)
        );
        report.fault_in_files("HTTP port", finding, fix);
    } else if let Some((id, name)) = holder {
        let finding =
            format!("{name} (process {id}) has TCP port {port}, so skytick cannot show its status there");
        report.fault(
            "HTTP port",
            finding,
            "stop that program, or choose another port in `listen` under [http]",
        );
    }
}

fn check_port(machine: &Machine, port: u16, report: &mut Report) {
    let step = "NTP port";
    let Some(sockets) = sockets_on(machine, "udp", port) else { return };
    match other_holder(machine, &sockets) {
        Some((id, name)) => {
            let fix = format!("stop and disable its service, which `systemctl status {id}` names");
            report.fault(step, format!("{name} (process {id}) has UDP port {port}"), fix);
        }
        None if sockets.is_empty() => report.ok(step, format!("UDP port {port} is free")),
        None if machine.is_daemon_running() => report.ok(step, format!("skytick has UDP port {port}")),
        None => {
            let fix = format!("stop and disable it; `sudo ss -ulpn sport = :{port}` names it");
            report.fault(step, format!("another program has UDP port {port}"), fix);
        }
    }
}
