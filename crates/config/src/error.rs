//! Faults in the configuration. Each message has the file, the line, the key and the remedy.

use std::io;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

/// A longer text is cut short where a message quotes it.
const LONGEST_QUOTE: usize = 120;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot read {}: {cause}", file.display())]
    Unreadable { file: PathBuf, cause: io::Error },
    #[error("{}: {fault}", file.display())]
    InFile { file: PathBuf, fault: Box<Fault> },
    #[error("{}, line {number}: {fault}\n    {line}", file.display())]
    InLine { file: PathBuf, number: usize, line: String, fault: Box<Fault> },
}

impl ConfigError {
    pub fn unreadable(file: &Path, cause: io::Error) -> Self {
        Self::Unreadable { file: file.into(), cause }
    }

    /// `offset` is that of the faulty byte in the file's `text`.
    pub(super) fn at(file: &Path, text: &str, offset: Option<usize>, fault: Fault) -> Self {
        let Some(offset) = offset else { return Self::InFile { file: file.into(), fault: fault.into() } };
        let (number, line) = line_at(text, offset);
        // A URL is often a secret, and this message may go to the log.
        let has_url = line.starts_with("url") || line.contains("http://") || line.contains("https://");
        let (line, fault) = match has_url {
            true => {
                (format!("{}= ...", line.split_once('=').map_or("", |(key, _)| key)), fault.without_value())
            }
            false => (line.into(), fault),
        };
        Self::InLine { file: file.into(), number, line: abridged(&line).into(), fault: fault.into() }
    }

    pub fn is_permission_denied(&self) -> bool {
        matches!(self, Self::Unreadable { cause, .. } if cause.kind() == io::ErrorKind::PermissionDenied)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is over the limit of {kib} KiB")]
    TooLarge { kib: usize },
    #[error("this looks like {0}, and skytick's settings are TOML; `skytick import` translates it")]
    ForeignFile(&'static str),
    #[error("this is binary, or UTF-16 without a byte-order mark; save it as UTF-8")]
    NotText,
    #[error("unknown key `{key}`; it belongs under {table}")]
    MisplacedKey { key: String, table: String },
    #[error("unknown key `{key}`; did you mean `{likely}`?")]
    MisspeltKey { key: String, likely: String },
    #[error("unknown key `{key}`; the keys here are {}", known.join(", "))]
    UnknownKey { key: String, known: Vec<String> },
    #[error("there is only one such table; write [{0}]")]
    DoubledBrackets(String),
    #[error("this line has curly quotes, as a word processor makes them; use straight quotes")]
    CurlyQuotes,
    #[error("this line is not a setting; remove the lines of backticks that were pasted with the settings")]
    Backticks,
    #[error("this is given twice; keep one. Only a table in [[double brackets]] can be repeated")]
    Repeated,
    #[error("{key}: `{word}` is not a value in TOML; write {key} = {meant}")]
    NotBoolean { key: String, word: String, meant: bool },
    #[error(
        "{key}: `{word}` is not a value in TOML; write a number without its unit, or text in \"quotes\", as in {key} = \"{word}\""
    )]
    Unquoted { key: String, word: String },
    /// With the parser's own words.
    #[error(
        "this line is not valid TOML ({0}); a line is `[table]` or `key = value`, with text in \"quotes\" and \
         true or false in lower case"
    )]
    Syntax(String),
    /// A setting's own refusal, which passes through the parser as text.
    #[error("{key}: {refusal}")]
    Value { key: String, refusal: String },
    /// Such as a missing key, in the parser's words.
    #[error("{0}")]
    Table(String),
    #[error("{}.{}: {}", .0.table, .0.key, .0.message)]
    Conflict(Conflict),
}

impl Fault {
    fn without_value(self) -> Self {
        match self {
            Self::Unquoted { key, .. } => Self::Unquoted { key, word: "...".into() },
            Self::Value { key, refusal } => match refusal.rfind(" will not do here") {
                Some(end) => Self::Value { key, refusal: format!("its value{}", &refusal[end..]) },
                None => Self::Value { key, refusal },
            },
            other => other,
        }
    }
}

/// A fault that lies in how values go together, found after each was read.
#[derive(Debug)]
pub struct Conflict {
    pub table: &'static str,
    /// Which of several `[[table]]`s; 0 for a plain one.
    pub index: usize,
    pub key: &'static str,
    pub message: String,
}

impl Conflict {
    pub fn new(table: &'static str, index: usize, key: &'static str, message: impl Into<String>) -> Self {
        Self { table, index, key, message: message.into() }
    }

    /// Where in the file's `text` its key is, or else its table.
    pub(super) fn offset_in(&self, text: &str) -> Option<usize> {
        let document = DeTable::parse(text).ok()?;
        let mut table = document.get_ref().get(self.table)?;
        if let DeValue::Array(tables) = table.get_ref() {
            table = tables.get(self.index)?;
        }
        Some(table.get_ref().get(self.key).unwrap_or(table).span().start)
    }
}

/// The start of what a message quotes.
pub(super) fn abridged(text: &str) -> &str {
    text.char_indices().nth(LONGEST_QUOTE).map_or(text, |(end, _)| &text[..end])
}

/// The number and the text of the line that holds this byte.
pub(super) fn line_at(text: &str, offset: usize) -> (usize, &str) {
    let before = text.as_bytes().get(..offset).unwrap_or(text.as_bytes());
    let index = before.iter().filter(|&&byte| byte == b'\n').count();
    (index + 1, text.lines().nth(index).unwrap_or_default().trim())
}
