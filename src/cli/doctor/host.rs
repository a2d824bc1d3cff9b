//! The service and the system clock.

use skytick_engine::ProblemCode;

use super::{Machine, Report};

const SERVICE: &str = "skytick.service";
/// Other time daemons: the name of the process, which the kernel cuts at 15 letters, and its units.
const TIME_DAEMONS: [(&str, &[&str]); 4] = [
    ("chronyd", &["chrony", "chronyd"]),
    ("ntpd", &["ntpsec", "ntp", "ntpd", "openntpd"]),
    ("ntp-daemon", &["ntpd-rs"]),
    ("systemd-timesyn", &["systemd-timesyncd"]),
];

pub fn check(machine: &Machine, report: &mut Report) {
    check_service(machine, report);
    check_clock(machine, report);
}

fn check_service(machine: &Machine, report: &mut Report) {
    let root = machine.root;
    let step = "service";
    if root.has_unit(SERVICE) && root.links_to(SERVICE).is_empty() {
        report.fault_in_files(step, "skytick does not start at boot", root.systemctl("enable", "skytick"));
    } else if machine.is_daemon_running() {
        report.ok(step, "skytick is running");
    } else if root.is_this_machine() {
        let fix = match root.has_unit(SERVICE) {
            true => "sudo systemctl start skytick; if it stops again, `journalctl -u skytick` says why",
            false => {
                "install the package, whose service has CAP_SYS_TIME and CAP_NET_BIND_SERVICE; or try `sudo skytick run`"
            }
        };
        report.fault(step, "skytick is not running", fix);
    }
}

fn check_clock(machine: &Machine, report: &mut Report) {
    let root = machine.root;
    let step = "clock";
    if machine.config.clock.steer {
        let processes: Vec<_> = machine.processes().collect();
        report.step(step, "no other time daemon is running or enabled", |report| {
            for (program, units) in TIME_DAEMONS {
                let enabled = units.iter().find(|unit| !root.links_to(&format!("{unit}.service")).is_empty());
                let installed = units.iter().find(|unit| root.has_unit(&format!("{unit}.service")));
                let unit = enabled.or(installed).unwrap_or(&units[0]);
                let finding = match processes.iter().find(|(_, name)| name.starts_with(program)) {
                    Some((id, _)) => {
                        format!("{unit} (process {id}) is running, and fights skytick for the clock")
                    }
                    None if enabled.is_some() => {
                        format!("{unit} starts at boot, and conflicts with skytick")
                    }
                    None => continue,
                };
                report.fault_in_files(step, finding, root.systemctl("disable", unit));
            }
        });
    }
    let Some(status) = &machine.status else { return };
    for (code, problem) in status.coded_problems() {
        match code {
            ProblemCode::ClockContested | ProblemCode::SystemClockOff | ProblemCode::EngineStalled => {
                report.relay(step, problem);
            }
            // The step for the ports shows it.
            ProblemCode::CannotListen => {}
            _ if super::ptp::PROBLEMS.contains(&code) => {}
            // The step for its source has shown it.
            ProblemCode::PollingFailed => {}
            _ if status.sources.iter().any(|source| source.problem_code == Some(code)) => {}
            _ => report.note(step, problem),
        }
    }
    if status.state.is_synchronised() {
        report.ok(step, &status.summary)
    } else {
        report.note(step, &status.summary)
    }
}
