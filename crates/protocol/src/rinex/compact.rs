//! Expands Hatanaka's compact RINEX, versions 1 and 3, into the lines of a plain observation file.
//!
//! An epoch's line and its flags hold only the characters that have changed. A value is a difference of up to the
//! order that began its arc (Hatanaka, "A Compression Format and Tools for GNSS Observation Data", 2008).

use std::collections::BTreeMap;
use std::io::Write;

use super::error::Damage;
use super::line::{Line, VERSION_2_PER_LINE, VERSION_2_SATELLITES_PER_LINE, epoch_flag_column};

const HIGHEST_ORDER: usize = 5;
/// Longer than the line of an epoch with 999 satellites, and than the flags of 999 observation types.
const LONGEST_TEXT: usize = 4096;
/// The columns of a value. One that does not fit is left blank.
const VALUE_WIDTH: usize = 14;

/// A run of one observation, in thousandths: its latest value, and its latest differences of each order.
#[derive(Clone, Copy, Debug)]
struct Arc {
    differences: [i64; HIGHEST_ORDER + 1],
    order: usize,
    highest_order: usize,
}

impl Arc {
    /// The arc after one more field: `order&value` to start one, or else the next difference.
    fn after(before: Option<Self>, field: &[u8]) -> Option<Self> {
        let number = |digits: &[u8]| str::from_utf8(digits).ok()?.parse::<i64>().ok();
        if let [order @ b'0'..=b'5', b'&', digits @ ..] = field {
            let mut differences = [0; HIGHEST_ORDER + 1];
            differences[0] = number(digits)?;
            return Some(Self { differences, order: 0, highest_order: usize::from(order - b'0') });
        }
        let mut arc = before?;
        arc.order = (arc.order + 1).min(arc.highest_order);
        arc.differences[arc.order] = number(field)?;
        for order in (0..arc.order).rev() {
            arc.differences[order] = arc.differences[order].checked_add(arc.differences[order + 1])?;
        }
        Some(arc)
    }

    fn write(&self, out: &mut Vec<u8>) {
        let size = self.differences[0].unsigned_abs();
        let sign = if self.differences[0] < 0 { "-" } else { "" };
        let text = format!("{sign}{}.{:03}", size / 1000, size % 1000);
        let text = if text.len() <= VALUE_WIDTH { text.as_str() } else { "" };
        let _ = write!(out, "{text:>VALUE_WIDTH$}");
    }
}

/// What has been read of one satellite.
#[derive(Default)]
struct Track {
    arcs: Vec<Option<Arc>>,
    flags: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Expected {
    /// The line that names the compressing program, which plain RINEX lacks.
    Program,
    Header,
    Epoch,
    ClockOffset,
    /// A blank line stood for an epoch's. That repeats the last epoch, unless the file ends with it.
    RepeatedClockOffset,
    RepeatedData,
    /// The data of the epoch's satellite with this index.
    Satellite(usize),
    /// So many lines of an event, which are not compressed.
    Event(usize),
    /// After damage, nothing can be read until an epoch starts afresh.
    FreshEpoch,
}

pub struct Expander {
    /// Whether it is compact RINEX 1, which holds RINEX 2.
    is_version_2: bool,
    expected: Expected,
    /// The number of observation types of each system. RINEX 2 has one for all, which is kept under a blank.
    type_counts: BTreeMap<u8, usize>,
    epoch: Vec<u8>,
    /// Of the last epoch's satellites, and of this epoch's so far.
    earlier: BTreeMap<[u8; 3], Track>,
    tracks: BTreeMap<[u8; 3], Track>,
}

impl Expander {
    pub fn new(is_version_2: bool) -> Self {
        Self {
            is_version_2,
            expected: Expected::Program,
            type_counts: BTreeMap::new(),
            epoch: Vec::new(),
            earlier: BTreeMap::new(),
            tracks: BTreeMap::new(),
        }
    }

    /// Adds to `out` the plain lines that this one stands for, each with a line feed.
    pub fn expand(&mut self, line: Line<'_>, out: &mut Vec<u8>) -> Result<(), Damage> {
        let starts_afresh = line.0.first() == Some(if self.is_version_2 { &b'&' } else { &b'>' });
        let next = match self.expected {
            Expected::Program => Some(Expected::Header),
            Expected::Header => {
                self.copy_header(line, out);
                Some(if line.label() == "END OF HEADER" { Expected::FreshEpoch } else { Expected::Header })
            }
            Expected::Event(lines) => {
                self.copy_header(line, out);
                Some(if lines > 1 { Expected::Event(lines - 1) } else { Expected::FreshEpoch })
            }
            _ if starts_afresh => {
                self.epoch.clear();
                self.tracks.clear();
                self.start_epoch(line, out)
            }
            Expected::FreshEpoch => Some(Expected::FreshEpoch),
            // Version 3 allows lines of a program's own.
            Expected::Epoch if line.0.starts_with(b"&") => Some(Expected::Epoch),
            Expected::Epoch if line.is_blank() => Some(Expected::RepeatedClockOffset),
            Expected::RepeatedClockOffset => Some(Expected::RepeatedData),
            Expected::RepeatedData => self
                .start_epoch(Line(b""), out)
                .and_then(|_| self.satellite(0, line, out))
                .map(|()| self.satellite_or_epoch(1)),
            Expected::Epoch => self.start_epoch(line, out),
            Expected::ClockOffset => Some(self.satellite_or_epoch(0)),
            Expected::Satellite(index) => {
                self.satellite(index, line, out).map(|()| self.satellite_or_epoch(index + 1))
            }
        };
        self.expected = next.unwrap_or(Expected::FreshEpoch);
        next.map(drop).ok_or(Damage::Compact)
    }

    fn copy_header(&mut self, line: Line<'_>, out: &mut Vec<u8>) {
        let counted = match line.label() {
            "# / TYPES OF OBSERV" => Some((b' ', line.text(0, 6))),
            "SYS / # / OBS TYPES" => Some((line.0[0], line.text(3, 3))),
            _ => None,
        };
        if let Some((system, count)) = counted
            && let Ok(count @ ..1000) = count.parse()
        {
            self.type_counts.insert(system, count);
        }
        out.extend(line.0);
        out.push(b'\n');
    }

    fn count(&self) -> Option<usize> {
        Line(&self.epoch).text(epoch_flag_column(self.is_version_2) + 1, 3).parse().ok()
    }

    /// The names of the epoch's satellites, three characters each.
    fn names(&self) -> &[u8] {
        self.epoch.get(if self.is_version_2 { 32 } else { 41 }..).unwrap_or_default()
    }

    fn satellite_or_epoch(&self, index: usize) -> Expected {
        if Some(index) < self.count() { Expected::Satellite(index) } else { Expected::Epoch }
    }

    fn start_epoch(&mut self, line: Line<'_>, out: &mut Vec<u8>) -> Option<Expected> {
        patch(&mut self.epoch, line.0);
        self.earlier = std::mem::take(&mut self.tracks);
        let count = self.count()?;
        let is_event = !matches!(self.epoch.get(epoch_flag_column(self.is_version_2))?, b'0' | b'1');
        let names = if is_event || !self.is_version_2 { &[] } else { self.names().get(..3 * count)? };
        out.extend(self.epoch.iter().take(epoch_flag_column(self.is_version_2) + 4));
        for (index, names) in names.chunks(3 * VERSION_2_SATELLITES_PER_LINE).enumerate() {
            if index > 0 {
                let _ = write!(out, "\n{:32}", "");
            }
            out.extend(names);
        }
        out.push(b'\n');
        Some(match count {
            _ if !is_event => Expected::ClockOffset,
            0 => Expected::FreshEpoch,
            lines => Expected::Event(lines),
        })
    }

    fn satellite(&mut self, index: usize, line: Line<'_>, out: &mut Vec<u8>) -> Option<()> {
        let name: [u8; 3] = *self.names().get(3 * index..)?.first_chunk()?;
        let count = *self.type_counts.get(if self.is_version_2 { &b' ' } else { &name[0] })?;
        let mut track = self.earlier.remove(&name).unwrap_or_default();
        track.arcs.resize(count, None);
        let mut fields = line.0.splitn(count + 1, |&byte| byte == b' ');
        for arc in &mut track.arcs {
            let field = fields.next().unwrap_or_default();
            *arc = if field.is_empty() { None } else { Some(Arc::after(*arc, field)?) };
        }
        patch(&mut track.flags, fields.next().unwrap_or_default());
        track.flags.resize(2 * count, b' ');
        if !self.is_version_2 {
            out.extend(name);
        }
        for (column, (arc, flags)) in track.arcs.iter().zip(track.flags.chunks_mut(2)).enumerate() {
            if self.is_version_2 && column > 0 && column % VERSION_2_PER_LINE == 0 {
                out.push(b'\n');
            }
            match arc {
                Some(arc) => arc.write(out),
                None => out.extend([b' '; 14]),
            }
            // In RINEX 2, a value that is missing has no flags.
            if self.is_version_2 && arc.is_none() {
                flags.fill(b' ');
            }
            out.extend(&*flags);
        }
        out.push(b'\n');
        self.tracks.insert(name, track);
        Some(())
    }
}

/// A blank keeps the character that was there, `&` makes it a blank, and any other replaces it.
fn patch(text: &mut Vec<u8>, changes: &[u8]) {
    text.resize(text.len().max(changes.len()).min(LONGEST_TEXT), b' ');
    for (character, &change) in text.iter_mut().zip(changes) {
        match change {
            b' ' => {}
            b'&' => *character = b' ',
            _ => *character = change,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_that_is_too_wide_for_its_columns_is_left_blank() {
        let written = |field: &str| {
            let mut out = Vec::new();
            Arc::after(None, field.as_bytes()).unwrap().write(&mut out);
            String::from_utf8(out).unwrap()
        };
        assert_eq!(written("3&9999999999123"), "9999999999.123");
        assert_eq!(written("3&-9999999999123"), " ".repeat(VALUE_WIDTH));
    }

    #[test]
    fn differences_of_the_third_order_give_back_the_values() {
        let values = [20_000_000_123_i64, 20_000_500_000, 20_001_000_900, 20_001_501_000, 20_002_002_222];
        let fields = ["3&20000000123", "499877", "1023", "-1823", "1922"];
        let mut arc = None;
        for (field, value) in fields.iter().zip(values) {
            arc = Arc::after(arc, field.as_bytes());
            assert_eq!(arc.unwrap().differences[0], value);
        }
        assert!(Arc::after(None, b"12").is_none() && Arc::after(arc, b"9223372036854775807").is_none());
    }
}
