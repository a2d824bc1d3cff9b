//! Finds out what the writer of a file meant, when the TOML parser has refused it.
//!
//! The parser gives only text, so this is the one place that reads its messages.

use toml::de::DeTable;

use super::error::{Fault, abridged, line_at};
use super::value::Setting;

/// Names that are this alike (Jaro-Winkler) are taken for a typing mistake.
const ALIKE: f64 = 0.78;

/// Words that start a line in chrony.conf, in ntp.conf, and in either.
const CHRONY_DIRECTIVES: [&str; 9] = [
    "makestep",
    "rtcsync",
    "refclock",
    "allow",
    "confdir",
    "sourcedir",
    "leapsectz",
    "keyfile",
    "maxupdateskew",
];
const NTPD_DIRECTIVES: [&str; 5] = ["restrict", "fudge", "tos", "statsdir", "leapfile"];
const SHARED_DIRECTIVES: [&str; 4] = ["server", "pool", "peer", "driftfile"];

/// Recognises a file that is wrong as a whole, such as another program's settings.
pub fn foreign_file(text: &str) -> Option<Fault> {
    if text.contains('\0') {
        return Some(Fault::NotText);
    }
    let lines = || text.lines().map(str::trim);
    if lines().any(|line| line.starts_with('[')) {
        return None;
    }
    let has_one_of = |directives: &[&str]| {
        lines().any(|line| {
            let mut words = line.split_whitespace();
            words.next().is_some_and(|word| directives.contains(&word))
                && !words.next().is_some_and(|word| word.starts_with('='))
        })
    };
    if has_one_of(&NTPD_DIRECTIVES) {
        Some(Fault::ForeignFile("ntpd's ntp.conf"))
    } else if has_one_of(&CHRONY_DIRECTIVES) {
        Some(Fault::ForeignFile("chrony's chrony.conf"))
    } else if has_one_of(&SHARED_DIRECTIVES) {
        Some(Fault::ForeignFile("a chrony.conf or an ntp.conf"))
    } else if lines().any(|line| line.starts_with("DEVICES=") || line.starts_with("GPSD_OPTIONS=")) {
        Some(Fault::ForeignFile("gpsd's /etc/default/gpsd"))
    } else {
        None
    }
}

/// `tables` is a configuration that has every table.
pub fn diagnose(text: &str, error: &toml::de::Error, tables: &toml::Table) -> Fault {
    let line = error.span().map_or("", |span| line_at(text, span.start).1);
    let message = error.message().trim().replace("missing field", "missing key");
    if let Some(fault) = unknown_key(&message, tables).or_else(|| doubled_brackets(line, tables)) {
        return fault;
    }
    if DeTable::parse(text).is_err() {
        return syntax_fault(line, message);
    }
    match line.split_once('=') {
        Some((key, _)) => Fault::Value { key: abridged(key.trim()).into(), refusal: message },
        None => Fault::Table(message),
    }
}

fn syntax_fault(line: &str, message: String) -> Fault {
    if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        Fault::CurlyQuotes
    } else if line.starts_with("```") {
        Fault::Backticks
    } else if message.contains("duplicate") {
        Fault::Repeated
    } else {
        bare_word(line).unwrap_or(Fault::Syntax(message))
    }
}

/// For a line such as `steer=no` or `device = /dev/ttyS0`.
fn bare_word(line: &str) -> Option<Fault> {
    let (key, value) = line.split('#').next()?.split_once('=')?;
    let value = value.trim();
    if value.is_empty() || value.contains(['"', '\'', '[', '{']) || value.parse::<toml::Value>().is_ok() {
        return None;
    }
    let key = abridged(key.trim()).into();
    let word = abridged(value).into();
    Some(match bool::parse(value) {
        Ok(meant) => Fault::NotBoolean { key, word, meant },
        Err(_) => Fault::Unquoted { key, word },
    })
}

/// Rewrites serde's "unknown field `a`, expected one of `b`, `c`".
fn unknown_key(message: &str, tables: &toml::Table) -> Option<Fault> {
    let mut names = message.strip_prefix("unknown field ")?.split('`').skip(1).step_by(2);
    let key = abridged(names.next()?).to_owned();
    if let Some(table) = table_with(&key, tables) {
        return Some(Fault::MisplacedKey { key, table });
    }
    let known: Vec<String> = names.map(String::from).collect();
    let typed = key.trim().to_lowercase().replace('-', "_");
    let likeness = |name: &str| strsim::jaro_winkler(&typed, name);
    Some(match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) >= ALIKE => Fault::MisspeltKey { key, likely: nearest.clone() },
        _ => Fault::UnknownKey { key, known },
    })
}

/// The heading of the table that has a key of this name.
fn table_with(key: &str, tables: &toml::Table) -> Option<String> {
    // [chrony] and [gpsd] only repeat the keys of other tables.
    let mut likely = tables.iter().filter(|(name, _)| !["chrony", "gpsd"].contains(&name.as_str()));
    likely.find_map(|(name, table)| match table {
        toml::Value::Array(tables) => tables.first()?.get(key).map(|_| format!("[[{name}]]")),
        table => table.get(key).map(|_| format!("[{name}]")),
    })
}

/// For a heading such as `[[clock]]`, of a table that there is only one of.
fn doubled_brackets(line: &str, tables: &toml::Table) -> Option<Fault> {
    let name = line.strip_prefix("[[")?.split_once("]]")?.0.trim();
    tables.get(name)?.is_table().then(|| Fault::DoubledBrackets(name.into()))
}
