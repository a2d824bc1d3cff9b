//! Keeps the PCIe link to the Pi 5's RP1 chip out of its L1 sleep. The pulse's interrupt has to wake that link.

use super::change::Change;
use super::root::Root;

const RULE_FILE: &str = "/etc/udev/rules.d/70-skytick-rp1.rules";
/// The RP1 is known by its PCI identifiers, because its address differs between kernels.
const RULE: &str = r#"# Keeps the link to the RP1 awake, so that the GPS pulse is stamped sooner (skytick setup).
ACTION=="add", SUBSYSTEM=="pci", ATTR{vendor}=="0x1de4", ATTR{device}=="0x0001", ATTR{link/l1_aspm}="0"
"#;

/// The figures were measured by the author of satpulse.
pub const OFFER: &str = "a Pi 5 stamps the pulse about 12 us late, and about 6 us late if the link to its I/O chip does not \
                         sleep (PCIe L1). To turn that sleep off, run this again with --no-l1-sleep.";

pub fn plan(root: &Root) -> Change {
    let path = root.locate(RULE_FILE);
    Change { before: skytick_os::files::read_small(&path).ok(), path, after: RULE.into() }
}
