//! Edits a receiver's table in skytick's own configuration, and keeps everything else in it, comments too.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use skytick_config::network::Interface;
use skytick_config::ptp::Ptp;
use skytick_config::{Config, Device, Receiver, Setting};
use skytick_os::files;
use skytick_source::PulseChoice;
use skytick_time::Span;

use super::change::Change;
use super::error::SetupError;
use super::model::{HEADER_NAMES, HEADER_PORT};

const ANNOTATED: &str = include_str!("../../../config/skytick.toml");

/// Whether the receiver is named by one of the names of the header's port.
pub fn is_on_header(receiver: &Receiver) -> bool {
    matches!(&receiver.device, Device::Path(path) if HEADER_NAMES.iter().any(|name| *path == Path::new("/dev").join(name)))
}

/// The file, if there is one, and its settings.
fn read(path: &Path) -> Result<(Option<Vec<u8>>, Config), SetupError> {
    let contents = match files::read_small(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        read => Some(read.map_err(|cause| SetupError::Unreadable { path: path.into(), cause })?),
    };
    let config = Config::parse(path, contents.as_deref().unwrap_or(ANNOTATED.as_bytes()))?;
    Ok((contents, config))
}

/// Where the pulse goes, and where PTP is to be served.
pub struct Wiring {
    pub has_gpio: bool,
    /// The interface and the pin of a network card that stamps the pulse.
    pub card: Option<(String, u32)>,
    pub ptp_interface: Option<String>,
}

/// Points a receiver at the header's port. Returns the change, and the settings that come of it.
pub fn plan(path: PathBuf, wiring: Wiring) -> Result<(Change, Config), SetupError> {
    let has_pulse = wiring.has_gpio;
    let (before, config) = read(&path)?;
    let mut wanted = config.clone();
    let index = (config.receivers.iter().position(is_on_header))
        .or_else(|| config.receivers.iter().position(|receiver| receiver.device == Device::Auto))
        .unwrap_or(config.receivers.len());
    wanted.receivers.resize_with(wanted.receivers.len().max(index + 1), Receiver::default);
    let receiver = &mut wanted.receivers[index];
    receiver.device = Device::Path(HEADER_PORT.into());
    let mut keys = vec![("device", format!("\"{HEADER_PORT}\""))];
    if has_pulse == (receiver.pps == PulseChoice::None) {
        receiver.pps = if has_pulse { PulseChoice::Auto } else { PulseChoice::None };
        keys.push(("pps", receiver.pps.show().to_string()));
    }
    // A card that is named already may be on a pin that the owner knows better.
    if let Some((interface, pin)) = wiring.card
        && receiver.phc.0.as_ref() != Some(&interface)
    {
        receiver.phc = Interface(Some(interface));
        receiver.phc_pin = pin;
        keys.push(("phc", receiver.phc.show().to_string()));
        keys.push(("phc_pin", pin.to_string()));
    }
    let mut new_table = String::new();
    if wiring.ptp_interface.is_some() && wanted.ptp.is_none() {
        let interface = Interface(wiring.ptp_interface);
        new_table = format!("\n[ptp]\ninterface = {}\n", interface.show());
        wanted.ptp = Some(Ptp { interface, ..Ptp::default() });
    }
    if wanted == config {
        return Ok((Change { after: before.clone().unwrap_or(ANNOTATED.into()), path, before }, wanted));
    }
    Ok((edit(path, before, index, &keys, &new_table, &wanted)?, wanted))
}

/// Names the port of receiver `index`, which is added if it is one past the last.
pub fn plan_device(path: PathBuf, index: usize, port: PathBuf) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    wanted.receivers.resize_with(wanted.receivers.len().max(index + 1), Receiver::default);
    let device = Device::Path(port);
    let keys = [("device", device.show().to_string())];
    wanted.receivers[index].device = device;
    edit(path, before, index, &keys, "", &wanted)
}

/// Sets the PPS delay of receiver `index`, and how far that may be off.
pub fn plan_delay(path: PathBuf, index: usize, delay: Span, error: Span) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    let [delay, error] = [delay, error].map(|span| format!("{:.2}e-6", span.secs_f64() * 1e6));
    if let Some(receiver) = wanted.receivers.get_mut(index) {
        receiver.pps_delay_s = delay.parse().ok();
        receiver.pps_delay_error_s = error.parse().ok();
    }
    edit(path, before, index, &[("pps_delay_s", delay), ("pps_delay_error_s", error)], "", &wanted)
}

/// Sets keys in a receiver's table, each to a value in TOML, and adds `new_table` at the end. Then it checks
/// that the file then means what is `wanted`.
fn edit(
    path: PathBuf,
    before: Option<Vec<u8>>,
    index: usize,
    keys: &[(&str, String)],
    new_table: &str,
    wanted: &Config,
) -> Result<Change, SetupError> {
    let saved = before.as_deref().unwrap_or(ANNOTATED.as_bytes());
    // A file in another encoding comes back as UTF-8.
    let is_plain = |text: &&str| !text.contains('\0') && (text.contains('\n') || !text.contains('\r'));
    let text =
        str::from_utf8(saved).ok().filter(is_plain).map_or_else(|| skytick_text::decode(saved), String::from);
    let new_table = if text.contains("\r\n") { &new_table.replace('\n', "\r\n") } else { new_table };
    let after = (with_keys(&text, index, keys) + new_table).into_bytes();
    match Config::parse(&path, &after) {
        Ok(edited) if edited == *wanted => Ok(Change { path, before, after }),
        _ => {
            let lines: Vec<_> = keys.iter().map(|(key, value)| format!("{key} = {value}")).collect();
            Err(SetupError::CannotEdit { path, settings: lines.join(" and ") })
        }
    }
}

/// Sets keys in the `index`th receiver's table, which is added if there is none.
fn with_keys(text: &str, index: usize, keys: &[(&str, String)]) -> String {
    let bare = |line: &str| {
        line.split('#').next().unwrap_or_default().replace([' ', '\t', '\r', '\n', '\u{a0}', '\u{feff}'], "")
    };
    let ending = if text.contains("\r\n") { "\r\n" } else { "\n" };
    let mut lines: Vec<String> = text.split_inclusive('\n').map(String::from).collect();
    if let Some(last) = lines.last_mut().filter(|last| !last.ends_with('\n')) {
        last.push_str(ending);
    }
    let is_table = |at: &usize| ["[[receiver]]", "[receiver]"].contains(&bare(&lines[*at]).as_str());
    let table = (0..lines.len()).filter(is_table).nth(index).unwrap_or_else(|| {
        lines.extend((!lines.is_empty()).then(|| ending.to_owned()));
        lines.push(format!("[[receiver]]{ending}"));
        lines.len() - 1
    });
    for (key, value) in keys.iter().rev() {
        let mut body = (table + 1..lines.len()).take_while(|&at| !bare(&lines[at]).starts_with('['));
        match body.find(|&at| bare(&lines[at]).starts_with(&format!("{key}="))) {
            Some(at) => {
                let line = &lines[at];
                let end = line[..line.find('#').unwrap_or(line.len())].trim_end().len();
                let indent = &line[..line.len() - line.trim_start().len()];
                lines[at] = format!("{indent}{key} = {value}{}", &line[end..]);
            }
            None => lines.insert(table + 1, format!("{key} = {value}{ending}")),
        }
    }
    lines.concat()
}
