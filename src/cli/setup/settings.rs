//! Edits a receiver's table in skytick's own configuration, and keeps everything else in it, comments too.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use skytick_config::network::Interface;
use skytick_config::ptp::Ptp;
use skytick_config::{Config, Device, Receiver, Setting};
use skytick_os::files;
use skytick_source::PulseChoice;
use skytick_time::Span;
use toml_edit::{ArrayOfTables, DocumentMut, Item, Table, Value};

use super::change::Change;
use super::error::SetupError;
use super::model::{HEADER_NAMES, HEADER_PORT};

const ANNOTATED: &str = include_str!("../../../config/skytick.toml");

/// With its value in TOML.
type Key = (&'static str, String);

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
    let mut ptp_keys = Vec::new();
    if wiring.ptp_interface.is_some() && wanted.ptp.is_none() {
        let interface = Interface(wiring.ptp_interface);
        ptp_keys.push(("interface", interface.show().to_string()));
        wanted.ptp = Some(Ptp { interface, ..Ptp::default() });
    }
    if wanted == config {
        return Ok((Change { after: before.clone().unwrap_or(ANNOTATED.into()), path, before }, wanted));
    }
    Ok((edit(path, before, index, &keys, &ptp_keys, &wanted)?, wanted))
}

/// Names the port of receiver `index`, which is added if it is one past the last.
pub fn plan_device(path: PathBuf, index: usize, port: PathBuf) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    wanted.receivers.resize_with(wanted.receivers.len().max(index + 1), Receiver::default);
    let device = Device::Path(port);
    let keys = [("device", device.show().to_string())];
    wanted.receivers[index].device = device;
    edit(path, before, index, &keys, &[], &wanted)
}

/// Sets the PPS delay of receiver `index`, and how far that may be off.
pub fn plan_delay(path: PathBuf, index: usize, delay: Span, error: Span) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    let [delay, error] = [delay, error].map(|span| format!("{:.2}e-6", span.secs_f64() * 1e6));
    if let Some(receiver) = wanted.receivers.get_mut(index) {
        receiver.pps_delay_s = delay.parse().ok();
        receiver.pps_delay_error_s = error.parse().ok();
    }
    edit(path, before, index, &[("pps_delay_s", delay), ("pps_delay_error_s", error)], &[], &wanted)
}

/// Sets keys in the table of receiver `index`, and in `[ptp]`. Then it checks that the file means what is `wanted`.
fn edit(
    path: PathBuf,
    before: Option<Vec<u8>>,
    index: usize,
    keys: &[Key],
    ptp_keys: &[Key],
    wanted: &Config,
) -> Result<Change, SetupError> {
    let saved = before.as_deref().unwrap_or(ANNOTATED.as_bytes());
    let ending = if saved.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    let edited = with_keys(&skytick_text::decode(saved), index, keys, ptp_keys);
    if let Some(after) = edited.map(|text| text.replace('\n', ending).into_bytes())
        && Config::parse(&path, &after).is_ok_and(|config| config == *wanted)
    {
        return Ok(Change { path, before, after });
    }
    let lines: Vec<_> = keys.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    Err(SetupError::CannotEdit { path, settings: lines.join(" and ") })
}

/// A table that is missing is added.
fn with_keys(text: &str, index: usize, keys: &[Key], ptp_keys: &[Key]) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    let mut receivers = match document.remove("receiver").map(Item::into_table) {
        None => ArrayOfTables::new(),
        Some(Ok(only)) => ArrayOfTables::from_iter([only]),
        Some(Err(several)) => several.into_array_of_tables().unwrap_or_default(),
    };
    if index == receivers.len() {
        receivers.push(Table::new());
    }
    set_keys(receivers.get_mut(index)?, keys)?;
    document.insert("receiver", receivers.into());
    if !ptp_keys.is_empty() {
        set_keys(document.entry("ptp").or_insert_with(toml_edit::table).as_table_mut()?, ptp_keys)?;
    }
    Some(document.to_string())
}

/// A key that is there already keeps its place and its comment.
fn set_keys(table: &mut Table, keys: &[Key]) -> Option<()> {
    for (key, text) in keys {
        let mut value: Value = text.parse().ok()?;
        let item = &mut table[key];
        *value.decor_mut() = item.as_value().map(|old| old.decor().clone()).unwrap_or_default();
        *item = value.into();
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delay_for_a_receiver_that_the_file_lacks_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "# mine\n[[receiver]]\n").unwrap();
        let planned = plan_delay(file.path().into(), 2, Span::from_micros(12), Span::from_micros(1));
        assert!(matches!(planned, Err(SetupError::CannotEdit { .. })));
    }
}
