//! What a network card does to packets. It costs clients some tens of microseconds, so none of it is a fault.

use skytick_os::net::ethtool::{self, Delays};

use super::{Machine, Report};
use crate::cli::setup::model::OWN_INTERFACE;

const STEP: &str = "network";
/// Less than this is lost in the kernel's own delays.
const HARMLESS_US: u32 = 10;
/// `ARPHRD_ETHER`
const ETHERNET: &str = "1";

pub fn check(machine: &Machine, report: &mut Report) {
    if !machine.root.is_this_machine() || machine.config.ntp.listen.is_empty() {
        return;
    }
    for interface in machine.root.list("/sys/class/net") {
        let read =
            |name: &str| machine.root.read(format!("/sys/class/net/{interface}/{name}")).unwrap_or_default();
        if read("operstate") != "up" || read("type") != ETHERNET {
            continue;
        } else if read("uevent").contains("DEVTYPE=wlan") {
            let finding = "is Wi-Fi, whose delays vary by milliseconds; give clients the cable's address";
            report.note(STEP, format!("{interface} {finding}"));
        } else {
            let is_pis_own = machine.root.model().is_some() && interface == OWN_INTERFACE;
            judge_card(&interface, ethtool::delays(&interface), is_pis_own, report);
        }
    }
}

fn judge_card(interface: &str, delays: Delays, is_pis_own: bool, report: &mut Report) {
    let by_unit = format!("sudo systemctl enable --now skytick-low-latency@{interface}");
    let longest_us = delays.receive_us.max(delays.transmit_us);
    if longest_us > HARMLESS_US {
        let finding =
            format!("{interface} coalesces interrupts, which delays packets by up to {longest_us} us");
        report.note(STEP, format!("{finding}\nto end that for good: {by_unit}"));
    }
    if delays.saves_energy {
        let finding =
            "sleeps between packets (Energy-Efficient Ethernet), and takes tens of microseconds to wake";
        let by_parameter =
            "add dtparam=eee=off to config.txt, and reboot; a Pi 5 needs a kernel from March 2026 or later";
        let remedy = if is_pis_own { by_parameter } else { &by_unit };
        report.note(STEP, format!("{interface} {finding}\nto end that for good: {remedy}"));
    }
    if longest_us <= HARMLESS_US && !delays.saves_energy {
        report.ok(STEP, format!("{interface} holds no packets back"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_that_holds_packets_back_gets_notes_whose_remedies_last() {
        let judged = |receive_us, transmit_us, saves_energy, is_pis_own| {
            let mut report = Report::default();
            judge_card("eth0", Delays { receive_us, transmit_us, saves_energy }, is_pis_own, &mut report);
            assert_eq!(report.faults(), 0);
            report.take_text()
        };
        assert!(judged(3, 0, false, true).starts_with("ok"));
        let stock_pi_5 = judged(49, 49, true, true);
        assert!(stock_pi_5.contains("skytick-low-latency@eth0") && stock_pi_5.contains("dtparam=eee=off"));
        assert!(!judged(0, 0, true, false).contains("dtparam"));
    }
}
