//! The bytes in which the protocols look for frames, and the counts of what they find.

use skytick_time::Raw;

/// No protocol's header is longer.
pub const LONGEST_HEADER: usize = 6;
/// No protocol's frame is longer. This is UBX RXM-RAWX with its most, 255, signals.
pub const LONGEST_FRAME: usize = 8 + 16 + 255 * 32;
const ARRIVALS_KEPT: usize = LONGEST_HEADER + 2;
/// The list of protocols can be this long.
const MOST_PROTOCOLS: usize = 8;

/// A good frame, which ends with the latest byte.
#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub length: usize,
    /// When its first byte came.
    pub arrived: Raw,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// Good frames, in the order of the list of protocols.
    pub frames_by_protocol: [u64; MOST_PROTOCOLS],
    /// Sentences with no checksum at all count too.
    pub bad_checksums: u64,
    /// Of those, the NMEA sentences that lack a checksum, and those that have a wrong one.
    pub sentences_without_checksum: u64,
    pub damaged_sentences: u64,
    /// Bytes that belong to no good frame, line ends aside.
    pub junk_bytes: u64,
}

impl Counters {
    pub fn frames(&self) -> u64 {
        self.frames_by_protocol.iter().sum()
    }
}

#[derive(Default)]
pub struct Stream {
    /// The bytes since the last good frame, or as many of them as can still matter.
    held: Vec<u8>,
    /// How many bytes there have been.
    position: u64,
    /// When each of the last few came.
    arrivals: [Raw; ARRIVALS_KEPT],
    /// The position up to which some header has claimed the bytes for its frame.
    claimed_until: u64,
    pub counters: Counters,
}

impl Stream {
    pub fn add(&mut self, at: Raw, byte: u8) {
        if self.held.len() >= 2 * LONGEST_FRAME {
            self.keep_last(LONGEST_FRAME);
        }
        self.held.push(byte);
        self.position += 1;
        self.arrivals[self.position as usize % ARRIVALS_KEPT] = at;
    }

    pub fn held(&self) -> &[u8] {
        &self.held
    }

    pub fn latest_byte(&self) -> u8 {
        self.held.last().copied().unwrap_or_default()
    }

    pub fn position(&self) -> u64 {
        self.position
    }

    /// When the first of the latest `header_length` bytes came.
    pub fn arrival_of(&self, header_length: usize) -> Raw {
        self.arrivals[(self.position + 1 - header_length as u64) as usize % ARRIVALS_KEPT]
    }

    /// Notes that the latest bytes are a header, with `rest` more to come. Returns whether it lies inside another frame.
    pub fn claim(&mut self, header_length: usize, rest: usize) -> bool {
        let is_nested = self.position - (header_length as u64) < self.claimed_until;
        self.claimed_until = self.claimed_until.max(self.position + rest as u64);
        is_nested
    }

    /// Counts the bytes before the latest `kept` as junk, and forgets them.
    pub fn keep_last(&mut self, kept: usize) {
        let discarded = self.held.drain(..self.held.len().saturating_sub(kept));
        self.counters.junk_bytes += discarded.filter(|byte| !matches!(byte, b'\r' | b'\n')).count() as u64;
    }

    /// Forgets a frame that has been read.
    pub fn clear(&mut self) {
        self.held.clear();
        self.claimed_until = 0;
    }
}
