//! `/etc/default/gpsd`: assignments in the shell's syntax, with gpsd's own options in one of them.

use std::collections::BTreeMap;

use skytick_config::{Baud, Device, Listen, Setting};

use super::draft::Draft;
use super::ledger::Fate;
use super::reader::Line;
use super::receivers::is_pps;

/// gpsd's options, each with its long name and whether it takes a value.
const OPTIONS: [(char, &str, bool); 13] = [
    ('b', "readonly", false),
    ('D', "debug", true),
    ('F', "sockfile", true),
    ('f', "framing", true),
    ('G', "listenany", false),
    ('l', "drivers", false),
    ('N', "foreground", false),
    ('n', "nowait", false),
    ('P', "pidfile", true),
    ('p', "passive", false),
    ('r', "badtime", false),
    ('S', "port", true),
    ('s', "speed", true),
];

/// Blogs turn the shell's quotes into typographic ones and primes, and people paste those.
const QUOTES: [char; 9] = ['"', '\'', '‘', '’', '“', '”', '„', '′', '″'];

pub fn read(lines: &[Line], draft: &mut Draft) {
    draft.config.gpsd.get_or_insert_default();
    let mut last_replacement = BTreeMap::new();
    for (index, line) in lines.iter().enumerate() {
        if let Some((name, value)) = assignment(line)
            && !value.split_whitespace().any(|word| is_reference(word, name))
        {
            last_replacement.insert(name, index);
        }
    }
    let mut finds_usb_receivers = true;
    for (index, line) in lines.iter().enumerate() {
        let fate = match assignment(line) {
            Some((name, _)) if last_replacement.get(name).is_some_and(|&last| last > index) => {
                Fate::NotNeeded("A later line replaces it.")
            }
            Some((name @ ("DEVICES" | "DEVICE" | "GPSD_OPTIONS" | "OPTIONS"), value)) => {
                arguments(value.split_whitespace().filter(|word| !is_reference(word, name)), draft)
            }
            Some(("USBAUTO", value)) => {
                finds_usb_receivers = !value.trim().eq_ignore_ascii_case("false");
                Fate::NotNeeded(
                    "A USB receiver is found if it says that it is one. For any other, run `sudo skytick find-receiver`.",
                )
            }
            Some(("START_DAEMON" | "GPSD_SOCKET" | "GPSD_GROUP" | "CONTROL_SOCKET", _)) => {
                Fate::NotNeeded("It concerns only gpsd's own process.")
            }
            _ => Fate::NotUnderstood,
        };
        draft.ledger.add(line, fate);
    }
    draft.receivers.has_messages |= finds_usb_receivers;
}

/// Whether the word stands for the variable's earlier value, as in `DEVICES="$DEVICES /dev/pps0"`.
fn is_reference(word: &str, name: &str) -> bool {
    word.strip_prefix('$').is_some_and(|variable| variable.trim_matches(['{', '}']) == name)
}

/// The name, and the value without its quotes or a comment.
fn assignment(line: &Line) -> Option<(&str, &str)> {
    let (name, value) = line.text.split_once('=')?;
    let name = name.strip_prefix("export ").unwrap_or(name).trim();
    let value = match value.trim().strip_prefix(QUOTES) {
        Some(quoted) => quoted.split(QUOTES).next()?,
        None => value.split('#').next()?,
    };
    Some((name, value))
}

/// Words of gpsd's command line: options and devices.
fn arguments<'a>(mut words: impl Iterator<Item = &'a str>, draft: &mut Draft) -> Fate {
    let mut remarks = Vec::new();
    while let Some(word) = words.next() {
        let is_carried = if word.starts_with('-') {
            options_in(word, &mut words).is_some_and(|options| {
                let left_out =
                    options.into_iter().filter(|&(letter, value)| apply(letter, value, draft).is_none());
                left_out.count() == 0
            })
        } else {
            add_device(word, draft).is_some()
        };
        if !is_carried {
            remarks.push(format!("Left out, with no counterpart: `{word}`."));
        }
    }
    Fate::with_remarks(remarks)
}

/// The letters and values of one word such as `-nG`, `-s9600` or `--speed=9600`. A value may be the next word.
fn options_in<'a>(word: &'a str, next: &mut impl Iterator<Item = &'a str>) -> Option<Vec<(char, &'a str)>> {
    let mut value_or_next = |value: &'a str| if value.is_empty() { next.next() } else { Some(value) };
    if let Some(long) = word.strip_prefix("--") {
        let (name, value) = long.split_once('=').unwrap_or((long, ""));
        let &(letter, _, has_value) = OPTIONS.iter().find(|option| option.1 == name)?;
        return Some(vec![(letter, if has_value { value_or_next(value)? } else { "" })]);
    }
    let mut options = Vec::new();
    for (at, letter) in word.char_indices().skip(1) {
        let &(_, _, has_value) = OPTIONS.iter().find(|option| option.0 == letter)?;
        if has_value {
            options.push((letter, value_or_next(&word[at + 1..])?));
            break;
        }
        options.push((letter, ""));
    }
    Some(options)
}

/// Returns nothing for an option that has no counterpart.
fn apply(letter: char, value: &str, draft: &mut Draft) -> Option<()> {
    let listen = &mut draft.config.gpsd.get_or_insert_default().listen;
    match letter {
        'b' | 'p' => draft.receivers.is_read_only = true,
        's' => draft.receivers.baud = Baud::parse(value).ok()?,
        'G' => *listen = vec![Listen((Listen::<0>::ANY.0.ip(), listen.first()?.0.port()).into())],
        'S' => {
            let port = value.parse().ok()?;
            listen.iter_mut().for_each(|address| address.0.set_port(port));
        }
        // skytick always reads its receivers, and the others concern only gpsd's own process.
        'n' | 'N' | 'D' | 'F' | 'P' => {}
        _ => return None,
    }
    Some(())
}

fn add_device(word: &str, draft: &mut Draft) -> Option<()> {
    match Device::parse(word.trim_end_matches(',')).ok()? {
        Device::Path(path) if !path.is_absolute() => return None,
        Device::Path(path) if is_pps(&path) => {
            draft.receivers.pps(Some(path), None);
        }
        Device::Auto | Device::None => return None,
        port => {
            draft.receivers.add_port(port);
        }
    }
    Some(())
}
