//! The words of `cmdline.txt` that give the header's serial port to the kernel's console.

use super::boot::BootFile;
use super::model::HEADER_NAMES;

/// A UTF-8 byte-order mark, a character to a byte.
const MARK: &str = "\u{ef}\u{bb}\u{bf}";

/// The words of a kernel command line, each with the space after it. Space within quotes parts nothing.
fn words(line: &str) -> Vec<&str> {
    let mut is_quoted = false;
    let words = line.split_inclusive(|c: char| {
        is_quoted ^= c == '"';
        !is_quoted && c.is_ascii_whitespace()
    });
    words.collect()
}

/// The port that a word gives to the kernel's console or debugger, if that could be the one on the header.
pub fn port_taken_by(word: &str) -> Option<&str> {
    let (key, value) = word.trim_start_matches(MARK).trim_ascii().split_once('=')?;
    let port = value.trim_matches('"').split(',').next()?.trim_start_matches("/dev/");
    (["console", "kgdboc"].contains(&key) && HEADER_NAMES.contains(&port)).then_some(port)
}

impl BootFile {
    /// Of a command line: the words that take the header's port.
    pub fn serial_consoles(&self) -> Vec<&str> {
        let lines = self.lines.iter().filter(|line| !line.starts_with('#'));
        let taking = lines.flat_map(|line| words(line)).filter(|word| port_taken_by(word).is_some());
        taking.map(|word| word.trim_start_matches(MARK).trim_ascii()).collect()
    }

    /// Leaves each line one line, with its other words as they were.
    pub fn remove_serial_consoles(&mut self) {
        for line in self.lines.iter_mut().filter(|line| !line.starts_with('#')) {
            // The kernel would take a byte-order mark as part of whichever word came first.
            let unmarked = line.trim_start_matches(MARK);
            let (text, ending) = unmarked.split_at(unmarked.trim_ascii_end().len());
            let (taking, mut kept): (Vec<_>, Vec<_>) =
                words(text).into_iter().partition(|word| port_taken_by(word).is_some());
            if taking.is_empty() {
                continue;
            }
            // Without any console named, the kernel takes the device tree's, which is this very port.
            if !kept.iter().any(|word| word.starts_with("console=")) {
                kept.insert(0, "console=tty1 ");
            }
            *line = format!("{}{ending}", kept.concat().trim_ascii());
        }
    }
}
