//! Edits a receiver's table in skytick's own configuration, and keeps everything else in it, comments too.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use skytick_config::network::Interface;
use skytick_config::ptp::Ptp;
use skytick_config::{Config, Device, Oscillator, Receiver, Setting};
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

/// Keys to set.
#[derive(Default)]
struct Edits {
    /// In the table of this receiver.
    index: usize,
    receiver: Vec<Key>,
    ptp: Vec<Key>,
    /// In the first `[[oscillator]]`.
    oscillator: Vec<Key>,
}

impl Edits {
    fn of_receiver(index: usize, keys: impl Into<Vec<Key>>) -> Self {
        Self { index, receiver: keys.into(), ..Self::default() }
    }
}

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
    /// The PPS device of a second oscillator.
    pub oscillator: Option<PathBuf>,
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
    let mut edits = Edits::of_receiver(index, keys);
    if wiring.ptp_interface.is_some() && wanted.ptp.is_none() {
        let interface = Interface(wiring.ptp_interface);
        edits.ptp.push(("interface", interface.show().to_string()));
        wanted.ptp = Some(Ptp { interface, ..Ptp::default() });
    }
    if let Some(device) = wiring.oscillator
        && wanted.oscillators.iter().all(|oscillator| oscillator.pps != device)
    {
        edits.oscillator.push(("pps", device.show().to_string()));
        match &mut wanted.oscillators[..] {
            [] => wanted.oscillators.push(Oscillator::new(device)),
            [only] => only.pps = device,
            _ => return Err(SetupError::SeveralOscillators { path, device }),
        }
    }
    if wanted == config {
        return Ok((Change { after: before.clone().unwrap_or(ANNOTATED.into()), path, before }, wanted));
    }
    Ok((edit(path, before, &edits, &wanted)?, wanted))
}

/// Names the port of receiver `index`, which is added if it is one past the last.
pub fn plan_device(path: PathBuf, index: usize, port: PathBuf) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    wanted.receivers.resize_with(wanted.receivers.len().max(index + 1), Receiver::default);
    let device = Device::Path(port);
    let keys = [("device", device.show().to_string())];
    wanted.receivers[index].device = device;
    edit(path, before, &Edits::of_receiver(index, keys), &wanted)
}

/// Sets the PPS delay of receiver `index`, and how far that may be off.
pub fn plan_delay(path: PathBuf, index: usize, delay: Span, error: Span) -> Result<Change, SetupError> {
    let (before, mut wanted) = read(&path)?;
    let [delay, error] = [delay, error].map(|span| format!("{:.2}e-6", span.secs_f64() * 1e6));
    if let Some(receiver) = wanted.receivers.get_mut(index) {
        receiver.pps_delay_s = delay.parse().ok();
        receiver.pps_delay_error_s = error.parse().ok();
    }
    edit(
        path,
        before,
        &Edits::of_receiver(index, [("pps_delay_s", delay), ("pps_delay_error_s", error)]),
        &wanted,
    )
}

/// Sets the keys. Then it checks that the file means what is `wanted`.
fn edit(
    path: PathBuf,
    before: Option<Vec<u8>>,
    edits: &Edits,
    wanted: &Config,
) -> Result<Change, SetupError> {
    let saved = before.as_deref().unwrap_or(ANNOTATED.as_bytes());
    let ending = if saved.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    let edited = with_keys(&skytick_text::decode(saved), edits);
    if let Some(after) = edited.map(|text| text.replace('\n', ending).into_bytes())
        && Config::parse(&path, &after).is_ok_and(|config| config == *wanted)
    {
        return Ok(Change { path, before, after });
    }
    let lines: Vec<_> = edits.receiver.iter().map(|(key, value)| format!("{key} = {value}")).collect();
    Err(SetupError::CannotEdit { path, settings: lines.join(" and ") })
}

/// A table that is missing is added.
fn with_keys(text: &str, edits: &Edits) -> Option<String> {
    let mut document: DocumentMut = text.parse().ok()?;
    set_in_list(&mut document, "receiver", edits.index, &edits.receiver)?;
    if !edits.oscillator.is_empty() {
        set_in_list(&mut document, "oscillator", 0, &edits.oscillator)?;
    }
    if !edits.ptp.is_empty() {
        let mut table = new_table(&mut document);
        set_keys(&mut table, &edits.ptp)?;
        document.insert("ptp", table.into());
    }
    Some(document.to_string())
}

/// A table for the very end of the file. The comments there may be keys of the table before, for the owner to turn on.
fn new_table(document: &mut DocumentMut) -> Table {
    let comments = document.trailing().as_str().unwrap_or_default();
    let mut table = Table::new();
    if !comments.is_empty() {
        table.decor_mut().set_prefix(format!("{comments}\n"));
    }
    table.set_position(Some(isize::MAX));
    document.set_trailing("");
    table
}

fn set_in_list(document: &mut DocumentMut, name: &str, index: usize, keys: &[Key]) -> Option<()> {
    let mut tables = match document.remove(name).map(Item::into_table) {
        None => ArrayOfTables::new(),
        Some(Ok(only)) => ArrayOfTables::from_iter([only]),
        Some(Err(several)) => several.into_array_of_tables().unwrap_or_default(),
    };
    if index == tables.len() {
        tables.push(new_table(document));
    }
    set_keys(tables.get_mut(index)?, keys)?;
    document.insert(name, tables.into());
    Some(())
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

    #[test]
    fn new_tables_leave_the_commented_keys_in_their_own_table() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("skytick.toml");
        let wiring = Wiring {
            has_gpio: true,
            card: None,
            ptp_interface: Some("eth0".into()),
            oscillator: Some("/dev/pps1".into()),
        };
        let text = String::from_utf8(plan(path.clone(), wiring).unwrap().0.after).unwrap();
        let turned_on = text.replace("#trust_leap_count = false", "trust_leap_count = true");
        let config = Config::parse(&path, turned_on.as_bytes()).unwrap();
        assert!(
            config.receivers[0].trust_leap_count && config.ptp.is_some() && config.oscillators.len() == 1
        );
    }
}
