//! chrony's `refclock` lines.

use std::path::{Path, PathBuf};

use super::draft::Draft;
use super::ledger::Fate;
use super::options::Options;
use super::receivers::{SERIAL_REMARK, is_pps, is_pulse_segment};
use crate::config::Device;

const WITH_VALUE: &str = "poll dpoll refid lock rate maxlockage width offset delay stratum precision maxdispersion filter minsamples maxsamples";
/// These tie a PPS to its messages, choose between the two, or tune the filter. skytick needs none of that.
const NOT_NEEDED: &str = "poll dpoll refid lock maxlockage width delay precision maxdispersion filter minsamples maxsamples prefer require";

/// What a line takes its time from.
enum Signal {
    Messages,
    Pps(Option<PathBuf>),
}

pub fn read(words: &[&str], draft: &mut Draft) -> Option<Fate> {
    let [driver, parameter, words @ ..] = words else { return None };
    let (parameter, flags) = parameter.split_once(':').unwrap_or((parameter, ""));
    let mut options = Options::new(words, WITH_VALUE);
    let mut remarks = Vec::new();
    let signal = match driver.to_ascii_uppercase().as_str() {
        "PPS" => Signal::Pps(Some(parameter.into())),
        "SHM" => from_shared_memory(parameter.parse().ok()?, draft),
        "SOCK" => from_socket(Path::new(parameter), draft),
        "PHC" if flags.contains("extpps") => {
            return Some(Fate::remark(
                "It is left out. Name the card's interface as `phc` under [[receiver]].",
            ));
        }
        "PHC" | "RTC" => return Some(Fate::no_counterpart()),
        _ => return None,
    };
    let signal =
        if options.take("pps") && matches!(signal, Signal::Messages) { Signal::Pps(None) } else { signal };
    options.take(NOT_NEEDED);
    // Guides mark the messages `noselect`, so that they only number the pulses. skytick does that unasked.
    let is_selectable = !options.take("noselect");
    draft.receivers.is_trusted |= options.take("trust") && is_selectable;
    let offset_s: f64 = options.value("offset").unwrap_or(0.0);
    match signal {
        Signal::Messages if offset_s == 0.0 => {}
        Signal::Messages => remarks.push(SERIAL_REMARK.into()),
        Signal::Pps(path) => {
            let pps = draft.receivers.pps(path);
            pps.is_on_clear_edge |= flags.split(':').any(|flag| flag.eq_ignore_ascii_case("clear"));
            remarks.extend(pps.correct_by(offset_s));
        }
    }
    remarks.extend(options.remark());
    Some(Fate::with_remarks(remarks))
}

fn from_shared_memory(segment: u32, draft: &mut Draft) -> Signal {
    draft.use_gpsd();
    if is_pulse_segment(segment) { Signal::Pps(None) } else { Signal::Messages }
}

/// gpsd writes to `chrony.clk.DEVICE.sock` for a device's messages, and to `chrony.DEVICE.sock` for its pulse.
fn from_socket(socket: &Path, draft: &mut Draft) -> Signal {
    draft.use_gpsd();
    let name = socket.file_name().unwrap_or_default().to_string_lossy();
    let Some(name) = name.strip_prefix("chrony.").and_then(|rest| rest.strip_suffix(".sock")) else {
        return Signal::Messages;
    };
    let device = Path::new("/dev").join(name.trim_start_matches("clk."));
    if is_pps(&device) {
        return Signal::Pps(Some(device));
    }
    draft.receivers.suggest_port(Device::Path(device));
    if name.starts_with("clk.") { Signal::Messages } else { Signal::Pps(None) }
}
