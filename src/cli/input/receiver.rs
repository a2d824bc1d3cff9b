//! Reads an input as a receiver's output: a plain log, or a recording.

use std::io::BufRead;

use skytick_engine::recording::{self, Entry, Header, Recorded};
use skytick_protocol::{Counters, Decoder, PROTOCOL_NAMES, Report, frames_by_name};
use skytick_time::Raw;

use super::{Input, cannot_read};
use crate::cli::Failure;

impl Input {
    /// Decodes a receiver's output to its end, handing over the reports of each chunk.
    pub fn decode(
        &mut self,
        mut each: impl FnMut(&mut Vec<Report>) -> Result<(), Failure>,
    ) -> Result<Counters, Failure> {
        let mut decoder = Decoder::default();
        let mut reports = Vec::new();
        self.chunks(|bytes| {
            decoder.push(Raw::default(), bytes, &mut reports);
            each(&mut reports).map(|()| reports.clear())
        })?;
        decoder.flush(&mut reports);
        each(&mut reports).map(|()| decoder.counters())
    }

    /// Hands over the file's bytes or, if `skytick record` wrote it, those of its first receiver.
    fn chunks(&mut self, mut each: impl FnMut(&[u8]) -> Result<(), Failure>) -> Result<(), Failure> {
        if self.head.starts_with(recording::MAGIC) {
            let name = self.name.clone();
            return self.lines(|number, line| match Entry::parse(line).map(|entry| entry.what) {
                _ if number == 1 => Header::parse(line)
                    .map(drop)
                    .map_err(|why| Failure::Failed(format!("cannot read {name}: {why}"))),
                Some(Recorded::Bytes { receiver: 0, hex }) => each(&hex),
                _ => Ok(()),
            });
        }
        loop {
            let chunk = self.reader.fill_buf().map_err(|error| cannot_read(&self.name, &error))?;
            let length = chunk.len();
            if length == 0 {
                return Ok(());
            }
            each(chunk)?;
            self.reader.consume(length);
        }
    }

    /// What was in the file, in words, for when it was not what was needed.
    pub fn describe(&self, counters: Counters) -> String {
        // Packed bytes can look like a few frames by chance, so their counts say nothing.
        if let Some(packing) = self.foreign_packing() {
            return packing;
        }
        let mut counts = frames_by_name(counters);
        counts.push((counters.bad_checksums, "bad or missing checksum"));
        counts.push((counters.junk_bytes, "unrecognised byte"));
        let seen: Vec<String> = (counts.iter().filter(|(count, _)| *count > 0))
            .map(|(count, what)| format!("{count} {what}{}", if *count == 1 { "" } else { "s" }))
            .collect();
        let head = String::from_utf8_lossy(&self.head);
        let guess = match self.head.as_slice() {
            [] => return "it is empty".into(),
            _ if counters.frames() > 0 => return format!("saw {}", seen.join(", ")),
            bytes if bytes.starts_with(recording::MAGIC) => {
                "it is a recording whose first receiver sent nothing usable".into()
            }
            _ if head.contains("RINEX") => "it is RINEX, which `skytick solve` reads".into(),
            bytes if bytes.iter().all(|byte| byte.is_ascii_whitespace() || !byte.is_ascii_control()) => {
                format!(
                    "it is text that begins {:?}",
                    head.trim().lines().next().unwrap_or_default().chars().take(60).collect::<String>()
                )
            }
            _ => "it is binary: another maker's protocol, or a recording at the wrong baud rate".to_owned(),
        };
        format!(
            "saw no {PROTOCOL_NAMES}{}{}; {guess}",
            if seen.is_empty() { "" } else { ", only " },
            seen.join(", ")
        )
    }
}
