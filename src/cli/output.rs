//! Standard output, where results go.

use std::io::Write;

use skytick_text::printable_lines;

use super::Failure;

/// Moves to the top left, and erases what is below.
const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

/// No character of `text` can drive the terminal.
pub fn print(text: &str) -> Result<(), Failure> {
    write(&printable_lines(text))
}

/// The same, in place of all that the terminal shows.
pub fn redraw(text: &str) -> Result<(), Failure> {
    write(&format!("{CLEAR_SCREEN}{}", printable_lines(text)))
}

fn write(text: &str) -> Result<(), Failure> {
    let mut output = std::io::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush()).map_err(Failure::output)
}
