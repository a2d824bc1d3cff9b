//! The options that follow a directive, as in `minpoll 4 iburst`. Each is taken, or named as left out.

use std::str::FromStr;

pub struct Options<'a> {
    /// Each name in lower case, with its value if it has one.
    left: Vec<(String, Option<&'a str>)>,
}

impl<'a> Options<'a> {
    /// `with_value` has the names that are followed by a value, divided by spaces.
    pub fn new(words: &[&'a str], with_value: &str) -> Self {
        let mut words = words.iter();
        let mut left = Vec::new();
        while let Some(word) = words.next() {
            let name = word.to_ascii_lowercase();
            let value = if is_among(&name, with_value) { words.next().copied() } else { None };
            left.push((name, value));
        }
        Self { left }
    }

    /// Takes all of these names, which are divided by spaces. Returns whether any was there.
    pub fn take(&mut self, names: &str) -> bool {
        let before = self.left.len();
        self.left.retain(|(name, _)| !is_among(name, names));
        self.left.len() < before
    }

    /// An option whose value cannot be read stays, and is named as left out.
    pub fn value<T: FromStr>(&mut self, name: &str) -> Option<T> {
        let value = self.left.iter().rfind(|(given, _)| given == name)?.1?.parse().ok()?;
        self.take(name);
        Some(value)
    }

    /// A sentence that names all that was not taken.
    pub fn remark(self) -> Option<String> {
        let show = |(name, value): (String, Option<&str>)| match value {
            Some(value) => format!("`{name} {value}`"),
            None => format!("`{name}`"),
        };
        let names: Vec<String> = self.left.into_iter().map(show).collect();
        (!names.is_empty()).then(|| format!("Left out, with no counterpart: {}.", names.join(", ")))
    }
}

pub fn is_among(word: &str, words: &str) -> bool {
    words.split_whitespace().any(|it| it == word)
}
