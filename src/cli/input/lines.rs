//! Reads an input line by line.

use std::io::BufRead;

use skytick_engine::recording;

use super::{Input, cannot_read};
use crate::cli::Failure;

impl Input {
    /// Hands over each line with its number, whatever ends it. Overlong lines are cut short.
    pub fn lines(&mut self, mut each: impl FnMut(u64, &[u8]) -> Result<(), Failure>) -> Result<(), Failure> {
        const LONGEST_LINE: usize = recording::LONGEST_LINE as usize;
        let mut line = Vec::new();
        let mut number = 1;
        let mut after_return = false;
        loop {
            let chunk = self.reader.fill_buf().map_err(|error| cannot_read(&self.name, &error))?;
            if chunk.is_empty() {
                return if line.is_empty() { Ok(()) } else { each(number, &line) };
            }
            let length = line_length(chunk);
            line.extend_from_slice(&chunk[..length.min(LONGEST_LINE - line.len())]);
            let end = chunk.get(length).copied();
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() && !(after_return && end == Some(b'\n') && line.is_empty()) {
                each(number, &line)?;
                line.clear();
                number += 1;
            }
            after_return = end == Some(b'\r');
        }
    }
}

/// The bytes before the first line end. Whole blocks are tested at once, which compiles to vector instructions.
fn line_length(text: &[u8]) -> usize {
    let is_end = |byte: &u8| matches!(byte, b'\r' | b'\n');
    let blocks = text.as_chunks::<16>().0.iter();
    let clear =
        16 * blocks.take_while(|block| !block.iter().fold(false, |any, byte| any | is_end(byte))).count();
    text[clear..].iter().position(is_end).map_or(text.len(), |offset| clear + offset)
}
