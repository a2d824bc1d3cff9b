//! Text files as people save them, and text that is safe to show.

use std::io::Read;

use encoding_rs_io::DecodeReaderBytesBuilder;

/// Takes off a byte-order mark, and turns what it marks as UTF-16 into UTF-8. All other bytes pass unchanged.
pub fn utf8_reader<R: Read>(saved: R) -> impl Read {
    DecodeReaderBytesBuilder::new().strip_bom(true).utf8_passthru(true).build(saved)
}

/// A whole file as text, with a line feed at the end of every line and no non-breaking space.
///
/// Bytes of a legacy code page become U+FFFD: harmless in a comment, and an error with a line number elsewhere.
pub fn decode(saved: &[u8]) -> String {
    let mut utf8 = Vec::new();
    // Reading from memory cannot fail.
    let _ = utf8_reader(saved).read_to_end(&mut utf8);
    String::from_utf8_lossy(&utf8).replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " ")
}

/// Spells out each character that could drive a terminal, start a line, or reorder what is shown.
///
/// An escape becomes `\u001b`, which means the same character within a string of JSON or TOML.
pub fn printable(text: &str) -> String {
    spelled_out(text, is_unprintable)
}

/// The same for text that has lines and tabs of its own.
pub fn printable_lines(text: &str) -> String {
    spelled_out(text, |character| is_unprintable(character) && !matches!(character, '\n' | '\t'))
}

fn is_unprintable(character: char) -> bool {
    // The separators of lines and paragraphs, and the overrides and isolates of Unicode's bidirectional algorithm.
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn spelled_out(text: &str, needs_it: impl Fn(char) -> bool) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if needs_it(character) {
            shown += &format!("\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_that_is_made_printable_means_the_same() {
        let text: String = ('\0'..'\u{2100}').collect();
        let json = printable(&serde_json::to_string(&text).unwrap());
        assert!(!json.contains(['\x1b', '\x7f', '\u{9b}', '\u{202e}']) && json.contains('é'));
        assert_eq!(serde_json::from_str::<String>(&json).unwrap(), text);
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let utf16 =
            |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
        for saved in [
            "\u{feff}a = é\r\nb\r\n".as_bytes().to_vec(),
            "a\u{a0}= é\rb\r".as_bytes().to_vec(),
            utf16("\u{feff}a = é\r\nb\r\n", u16::to_le_bytes),
            utf16("\u{feff}a = é\nb\n", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&saved), "a = é\nb\n");
        }
    }
}
