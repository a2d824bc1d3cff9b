//! Judges how full a serial port is. On one that never idles, messages wait in a queue and may be seconds late.
//!
//! The time that has passed, less the time that the bytes take at the baud rate, is the time that the port has idled.
//! A host that reads late makes that look larger for a moment, and the next read takes it back. So only idle time that
//! every later read confirms is counted, and a gap between two reads means nothing.

use std::collections::VecDeque;

use skytick_protocol::BITS_PER_BYTE;
use skytick_time::{Raw, Span};

/// The last read of each such stretch is kept.
const SLOT: Span = Span::from_millis(200);
/// Long enough to see the idle time of a port that is 99% full at 4800 baud, and three epochs at the slowest rate.
const HISTORY: Span = Span::from_secs(32);
/// The share in use is measured over at least this long.
const SHARE_WINDOW: Span = Span::from_secs(4);
/// A UART holds this many bytes back in its FIFO, and a host may take this long to read them.
const FIFO_BYTES: f64 = 16.0;
const READ_LATENCY: Span = Span::from_millis(10);
/// The share of idle time that a full port can seem to have, as two UARTs' clocks differ.
const BAUD_ERROR: f64 = 0.004;
/// From this share on, a second stop bit or pauses between bytes could hide a full port.
const NEARLY_FULL: f64 = 0.85;
/// Well over the whole is no real UART, but a port whose rate is only a label.
const LABEL_RATE: f64 = 1.05;
/// The overloaded state lasts this long, so that it does not flicker.
const RECOVERY: Span = Span::from_secs(3);
/// Where the rate is unknown, as behind a TCP bridge, bytes that trickle in during this share of all slots come from
/// a busy UART. It is full if they come at one of these rates.
const TRICKLING: f64 = 0.8;
/// The share of its rate that a full UART seems to use, with one stop bit and with two, and how well that is measured.
const FULL_SHARES: [f64; 2] = [1.0, 10.0 / 11.0];
const SHARE_ERROR: f64 = 0.02;
const USUAL_BAUDS: [f64; 6] = [4800.0, 9600.0, 19_200.0, 38_400.0, 57_600.0, 115_200.0];

/// How full a port has been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Load {
    Light,
    /// The bytes alone cannot rule out a queue.
    NearlyFull,
    /// It is not shown to have idled.
    NoIdleTime,
}

#[derive(Clone, Copy, Debug)]
struct Read {
    at: Raw,
    /// All bytes so far, this read's included.
    bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct PortLoad {
    reads: VecDeque<Read>,
    slot_start: Raw,
    baud: Option<u32>,
    overloaded_until: Option<Raw>,
}

impl PortLoad {
    /// `baud` is the rate, where it limits what the port can carry.
    pub fn add(&mut self, at: Raw, count: usize, baud: Option<u32>) {
        if baud != self.baud {
            *self = Self { baud, ..Self::default() };
        }
        let read = Read { at, bytes: self.reads.back().map_or(0, |last| last.bytes) + count as u64 };
        if let Some(last) = self.reads.back_mut()
            && at - self.slot_start < SLOT
        {
            *last = read;
            return;
        }
        if self.is_full() {
            self.overloaded_until = Some(at + RECOVERY);
        }
        self.slot_start = at;
        self.reads.push_back(read);
        self.reads.retain(|read| at - read.at <= HISTORY);
    }

    pub fn is_overloaded(&self, now: Raw) -> bool {
        self.overloaded_until.is_some_and(|until| now < until)
    }

    /// The bits a second over the last few seconds, and the share of slots in which some came.
    fn recent_rate(&self) -> Option<(f64, f64)> {
        let last = self.reads.back()?;
        let (slots, first) =
            self.reads.iter().rev().enumerate().find(|(_, it)| last.at - it.at >= SHARE_WINDOW)?;
        let elapsed_s = (last.at - first.at).secs_f64();
        let bit_rate = (last.bytes - first.bytes) as f64 * BITS_PER_BYTE / elapsed_s;
        Some((bit_rate, slots as f64 * SLOT.secs_f64() / elapsed_s))
    }

    /// The share of the port's capacity that is in use.
    pub fn share(&self) -> Option<f64> {
        Some(self.recent_rate()?.0 / f64::from(self.baud?))
    }

    fn is_full(&self) -> bool {
        let Some((bit_rate, busy_slots)) = self.recent_rate() else { return false };
        let Some(baud) = self.baud else {
            let is_at = |baud: &f64| (bit_rate / baud - 1.0).abs() < BAUD_ERROR;
            return busy_slots > TRICKLING && USUAL_BAUDS.iter().any(is_at);
        };
        (1.0 - BAUD_ERROR..LABEL_RATE).contains(&(bit_rate / f64::from(baud)))
    }

    /// How full the port has been from `start` until now.
    pub fn since(&self, start: Raw) -> Load {
        let reads: Vec<Read> = self.reads.iter().copied().filter(|read| read.at >= start).collect();
        let (Some(first), Some(last)) = (reads.first(), reads.last()) else { return Load::Light };
        let elapsed_s = (last.at - first.at).secs_f64();
        let bit_rate = (last.bytes - first.bytes) as f64 * BITS_PER_BYTE / elapsed_s;
        let is_trickling = (reads.len() - 1) as f64 * SLOT.secs_f64() > TRICKLING * elapsed_s;
        let nearly_fills =
            |baud: &f64| FULL_SHARES.iter().any(|full| (bit_rate / baud - full).abs() < SHARE_ERROR);
        match self.baud.map(f64::from) {
            Some(baud) if idle_periods(&reads, baud) >= 2 => {
                if bit_rate / baud < NEARLY_FULL {
                    Load::Light
                } else {
                    Load::NearlyFull
                }
            }
            Some(baud) if elapsed_s < 1.0 || bit_rate / baud < LABEL_RATE => Load::NoIdleTime,
            _ if is_trickling && USUAL_BAUDS.iter().any(nearly_fills) => Load::NearlyFull,
            _ => Load::Light,
        }
    }
}

/// How many separate times the port is shown to have idled. One may be a read that is still going on, or lost bytes.
fn idle_periods(reads: &[Read], baud: f64) -> usize {
    let byte_time_s = BITS_PER_BYTE / baud;
    let noise = Span::from_secs_f64(FIFO_BYTES * byte_time_s) + READ_LATENCY;
    let Some(&(mut later)) = reads.last() else { return 0 };
    let mut periods = 0;
    for &read in reads.iter().rev() {
        let elapsed = later.at - read.at;
        let idle = elapsed - Span::from_secs_f64((later.bytes - read.bytes) as f64 * byte_time_s);
        if idle > noise + elapsed.scaled(BAUD_ERROR) {
            periods += 1;
            later = read;
        }
    }
    periods
}
