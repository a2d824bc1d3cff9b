//! Gives a plain receiver log the arrival times that it lacks: each epoch's bytes come at that epoch's time.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use skytick_engine::recording::{Entry, Recorded};
use skytick_protocol::{Counters, Decoder, Report};
use skytick_time::{GpsTime, LeapTable, Raw, Span};

/// An epoch is reported only once the next has begun, so this many marks wait to be sure of their order.
const LOOKAHEAD: usize = 4;
/// Marks this close are one epoch's, and one that is behind by up to a leap count's worth is too.
const SAME_EPOCH: std::ops::RangeInclusive<Span> = Span::from_secs(-20)..=Span::from_millis(25);
/// A longer gap, like a jump back, is taken for a change of the receiver's mind rather than time that passed.
const LONGEST_GAP: Span = Span::HOUR;
/// Bytes that are held back, waiting for a mark.
const MOST_HELD: usize = 1 << 20;

pub struct Pacing {
    /// Fed a byte at a time with its offset for an arrival time, it says where each epoch begins.
    decoder: Decoder,
    leaps: LeapTable,
    /// Offsets in order, each with the time of week that is stated there, if any.
    marks: VecDeque<(i64, Option<Span>)>,
    /// The bytes not yet handed on, and the offset of the first.
    held: Vec<u8>,
    offset: i64,
    /// When those bytes arrive, and the last stated time with its own arrival.
    at: Raw,
    stated: Option<(Span, Raw)>,
    is_open: bool,
}

impl Default for Pacing {
    fn default() -> Self {
        Self {
            decoder: Decoder::default(),
            leaps: LeapTable::built_in(),
            marks: VecDeque::new(),
            held: Vec::new(),
            offset: 0,
            at: Raw::default(),
            stated: None,
            is_open: false,
        }
    }
}

impl Pacing {
    pub fn counters(&self) -> Counters {
        self.decoder.counters()
    }

    pub fn find_first_time(&mut self, input: &mut impl BufRead) -> io::Result<bool> {
        while self.fill(input)? && self.marks.is_empty() {
            self.take(self.held.len() / 2);
        }
        Ok(!self.marks.is_empty())
    }

    /// Returns false at the end of the input.
    fn fill(&mut self, input: &mut impl BufRead) -> io::Result<bool> {
        let mut reports = Vec::new();
        while self.marks.len() <= LOOKAHEAD && self.held.len() < MOST_HELD {
            let Some(&byte) = input.fill_buf()?.first() else {
                self.decoder.flush(&mut reports);
                reports.drain(..).for_each(|report| self.mark(&report));
                return Ok(false);
            };
            input.consume(1);
            self.decoder.push(Raw::from_nanos(self.offset + self.held.len() as i64), &[byte], &mut reports);
            self.held.push(byte);
            reports.drain(..).for_each(|report| self.mark(&report));
        }
        Ok(true)
    }

    fn mark(&mut self, report: &Report) {
        let (offset, time) = match report {
            Report::Epoch(epoch) => {
                (epoch.arrived, epoch.tai(&self.leaps).map(|time| GpsTime::from_tai(time).time_of_week()))
            }
            Report::Measurements { arrived, measurements } => (*arrived, Some(measurements.time_of_week)),
            _ => return,
        };
        self.marks
            .insert(self.marks.partition_point(|mark| mark.0 <= offset.nanos()), (offset.nanos(), time));
    }

    fn take(&mut self, count: usize) -> Vec<u8> {
        self.offset += count as i64;
        self.held.drain(..count).collect()
    }

    pub fn next_entry(&mut self, input: &mut impl BufRead) -> io::Result<Option<Entry>> {
        if !std::mem::replace(&mut self.is_open, true) {
            return Ok(Some(Entry {
                at: self.at,
                what: Recorded::Opened { receiver: 0, device: None, baud: None },
            }));
        }
        loop {
            self.fill(input)?;
            let at = self.at;
            let mark = self.marks.pop_front();
            let count = mark.map_or(self.held.len(), |(offset, _)| (offset - self.offset).max(0) as usize);
            if let Some((_, time)) = mark {
                self.move_on(time);
            }
            if count > 0 || mark.is_none() {
                return Ok((count > 0)
                    .then(|| Entry { at, what: Recorded::Bytes { receiver: 0, hex: self.take(count) } }));
            }
        }
    }

    fn move_on(&mut self, time: Option<Span>) {
        let week = GpsTime::WEEK.nanos();
        let passed = time.zip(self.stated).map(|(time, (last, at))| {
            (Span::from_nanos(((time - last).nanos() + week / 2).rem_euclid(week) - week / 2), at)
        });
        self.at = match passed {
            Some((passed, _)) if SAME_EPOCH.contains(&passed) => return,
            Some((passed, at)) if (Span::ZERO..LONGEST_GAP).contains(&passed) => self.at.max(at + passed),
            // A receiver without the time may still send measurements, and those set the pace.
            None if self.stated.is_some_and(|(_, at)| at == self.at)
                && self.marks.iter().any(|mark| mark.1.is_some()) =>
            {
                return;
            }
            _ => self.at + Span::SECOND,
        };
        self.stated = time.map(|time| (time, self.at)).or(self.stated);
    }
}
