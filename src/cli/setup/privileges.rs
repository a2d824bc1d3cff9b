//! The privileges that PTP needs beyond those of the service's own unit.

use skytick_os::files;
use skytick_ptp::Transport;

use super::change::Change;
use super::root::Root;

pub const DROP_IN_FOLDER: &str = "/etc/systemd/system/skytick.service.d";

/// The lines for the unit's `[Service]` section. Each adds to what the unit has.
pub fn lines(has_hardware_timestamps: bool, transport: Transport) -> Vec<String> {
    let grant = |name| ["AmbientCapabilities", "CapabilityBoundingSet"].map(|key| format!("{key}={name}"));
    let mut lines = Vec::new();
    if has_hardware_timestamps {
        lines.extend(grant("CAP_NET_ADMIN"));
    }
    if transport == Transport::Ethernet {
        lines.extend(grant("CAP_NET_RAW"));
        lines.push("RestrictAddressFamilies=AF_PACKET".into());
    }
    lines
}

/// Nothing if there are no `lines`.
pub fn plan(root: &Root, lines: &[String]) -> Option<Change> {
    let path = root.locate(format!("{DROP_IN_FOLDER}/ptp.conf"));
    let after = format!("# What PTP needs (skytick setup).\n[Service]\n{}\n", lines.join("\n")).into();
    (!lines.is_empty()).then(|| Change { before: files::read_small(&path).ok(), path, after })
}
