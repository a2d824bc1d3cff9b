//! The frames that a binary protocol has begun, each of which may have a false header.
//!
//! Every header opens a candidate, and the first to end with a good checksum wins. So a false header delays nothing.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use skytick_time::Raw;

use super::stream::{Found, Stream};

/// Ordered by where it ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate<Check> {
    end: u64,
    length: usize,
    check: Check,
    arrived: Raw,
    /// It began inside another, so its failing is no news.
    is_nested: bool,
}

/// `Check` is what the protocol needs to test a checksum from its running sum. So each byte costs the same, whatever
/// the stream holds.
pub struct Candidates<Check>(BinaryHeap<Reverse<Candidate<Check>>>);

impl<Check: Ord> Default for Candidates<Check> {
    fn default() -> Self {
        Self(BinaryHeap::new())
    }
}

impl<Check: Ord> Candidates<Check> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The latest `header_length` bytes are a header, and `rest` more are to come.
    pub fn open(&mut self, stream: &mut Stream, header_length: usize, rest: usize, check: Check) {
        self.0.push(Reverse(Candidate {
            end: stream.position() + rest as u64,
            length: header_length + rest,
            check,
            arrived: stream.arrival_of(header_length),
            is_nested: stream.claim(header_length, rest),
        }));
    }

    /// Tests those that end with the latest byte. `is_good` gets a candidate's check and its bytes.
    pub fn close(&mut self, stream: &mut Stream, is_good: impl Fn(Check, &[u8]) -> bool) -> Option<Found> {
        while self.0.peek()?.0.end == stream.position() {
            let Reverse(candidate) = self.0.pop()?;
            let frame = &stream.held()[stream.held().len().saturating_sub(candidate.length)..];
            if is_good(candidate.check, frame) {
                return Some(Found { length: candidate.length, arrived: candidate.arrived });
            }
            stream.counters.bad_checksums += u64::from(!candidate.is_nested);
        }
        None
    }
}
