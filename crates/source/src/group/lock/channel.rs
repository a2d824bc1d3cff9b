//! A reliable, ordered channel of messages to one run of one member, over packets that can be lost, repeated or replayed.
//!
//! It is a byte stream with a line for each message. Each packet carries the stream from the first byte that has not
//! been acknowledged (go-back-N), so there is no timer: the next poll repeats what was lost.

use std::collections::VecDeque;

use skytick_ntp::segment::{MOST_DATA, Segment};

/// Far longer than any message. A longer line is cut short, and so is not understood.
const LONGEST_LINE: usize = 64 * 1024;

#[derive(Default)]
pub struct Channel {
    /// What has not been acknowledged, and its place in the stream.
    unacknowledged: VecDeque<u8>,
    offset: u64,
    received: u64,
    line: Vec<u8>,
    /// Whether the member should hear from us before the next poll.
    is_due: bool,
}

impl Channel {
    pub fn send(&mut self, line: &[u8]) {
        self.unacknowledged.extend(line);
        self.unacknowledged.push_back(b'\n');
        self.is_due = true;
    }

    /// How many bytes wait for the member.
    pub fn backlog(&self) -> usize {
        self.unacknowledged.len()
    }

    /// True once for each time that there is something new to send or to acknowledge.
    pub fn take_due(&mut self) -> bool {
        std::mem::take(&mut self.is_due)
    }

    pub fn segment(&self) -> Segment {
        let data = self.unacknowledged.iter().take(MOST_DATA).copied().collect();
        Segment { acknowledged: self.received, offset: self.offset, data, ..Segment::default() }
    }

    /// Returns the lines that the segment completes.
    pub fn receive(&mut self, segment: &Segment) -> Vec<Vec<u8>> {
        let newly_acknowledged = segment.acknowledged.saturating_sub(self.offset);
        if (1..=self.backlog() as u64).contains(&newly_acknowledged) {
            self.unacknowledged.drain(..newly_acknowledged as usize);
            self.offset = segment.acknowledged;
            self.is_due |= self.backlog() > 0;
        }
        let known = self.received.checked_sub(segment.offset).and_then(|known| usize::try_from(known).ok());
        let new = known.and_then(|known| segment.data.get(known..)).unwrap_or_default();
        self.received += new.len() as u64;
        self.is_due |= !new.is_empty();
        let mut lines = Vec::new();
        for &byte in new {
            if byte == b'\n' {
                lines.push(std::mem::take(&mut self.line));
            } else if self.line.len() < LONGEST_LINE {
                self.line.push(byte);
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_arrives_once_and_in_order_through_loss_reordering_and_replay() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut ends = [Channel::default(), Channel::default()];
            let mut sent = [Vec::new(), Vec::new()];
            let mut arrived = [Vec::new(), Vec::new()];
            let mut ever_sent: Vec<(usize, Segment)> = Vec::new();
            for step in 0..4000 {
                let from = random.usize(..2);
                if step < 300 && random.bool() {
                    let line = format!("{step}").repeat(random.usize(1..300)).into_bytes();
                    ends[from].send(&line);
                    sent[from].push(line);
                }
                ever_sent.push((from, ends[from].segment()));
                let age = if random.bool() { 0 } else { random.usize(..ever_sent.len()) };
                let (from, segment) = &ever_sent[ever_sent.len() - 1 - age];
                arrived[*from].extend(ends[1 - from].receive(segment));
            }
            assert!(sent == arrived && ends.iter().all(|end| end.backlog() == 0), "{seed}");
        }
    }
}
