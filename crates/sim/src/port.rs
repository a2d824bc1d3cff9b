//! A serial port, from the receiver's transmit buffer to the host's reads.

use skytick_time::{Span, Tai};

/// A UART hands bytes over when its FIFO is this full.
pub(super) const FIFO_BYTES: usize = 16;
/// A start bit, eight data bits and a stop bit.
pub(super) const BITS_PER_BYTE: f64 = 10.0;
/// The kernel drops what comes once this much is unread.
const KERNEL_BUFFER_BYTES: usize = 65_536;

pub struct SerialPort {
    /// A receiver drops an epoch when this much is already waiting to be sent.
    pub longest_queue: Span,
    /// The host reads nothing before this.
    pub stalled_until: Tai,
    /// If set, the host reads only this often, as through a radio link or a serial server.
    pub read_interval: Option<Span>,
    /// When the transmit buffer will be empty.
    free_at: Tai,
    unread: Vec<u8>,
}

impl Default for SerialPort {
    fn default() -> Self {
        Self {
            longest_queue: Span::from_millis(2500),
            stalled_until: Tai::default(),
            read_interval: None,
            free_at: Tai::default(),
            unread: Vec::new(),
        }
    }
}

impl SerialPort {
    /// How long bytes that are sent at `time` wait behind earlier ones.
    pub fn queue_at(&self, time: Tai) -> Span {
        (self.free_at - time).max(Span::ZERO)
    }

    /// Returns the chunks in which the bytes reach the host's kernel. Without a baud rate they come whole and at once.
    pub(super) fn send(&mut self, start: Tai, bytes: Vec<u8>, baud: Option<u32>) -> Vec<(Tai, Vec<u8>)> {
        if bytes.is_empty() {
            return Vec::new();
        }
        self.free_at = self.free_at.max(start);
        let Some(baud) = baud else { return vec![(self.free_at, bytes)] };
        let chunks = bytes.chunks(FIFO_BYTES).map(|chunk| {
            self.free_at += Span::from_secs_f64(chunk.len() as f64 * BITS_PER_BYTE / f64::from(baud));
            (self.free_at, chunk.to_vec())
        });
        chunks.collect()
    }

    /// When the host reads bytes that reach its kernel at `time`.
    pub fn read_time(&self, time: Tai) -> Tai {
        let time = time.max(self.stalled_until);
        let Some(interval) = self.read_interval else { return time };
        time + Span::from_nanos((-time.nanos()).rem_euclid(interval.nanos().max(1)))
    }

    /// Returns whether these are the first unread bytes.
    pub(super) fn buffer(&mut self, bytes: &[u8]) -> bool {
        let was_empty = self.unread.is_empty();
        if self.unread.len() < KERNEL_BUFFER_BYTES {
            self.unread.extend(bytes);
        }
        was_empty
    }

    pub(super) fn read(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.unread)
    }
}
