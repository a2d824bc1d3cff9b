//! A receiver's bytes in, reports out.

use skytick_time::Raw;

use super::epoch::Assembler;
use super::framer::Framer;
use super::interface::Sink;
use super::report::Report;
use super::sky::Sky;
use super::stream::Counters;

#[cfg(test)]
mod tests;

/// One for each stream. Its memory is fixed, whatever it is fed.
#[derive(Default)]
pub struct Decoder {
    framer: Framer,
    epochs: Assembler,
    sky: Sky,
}

impl Decoder {
    /// Takes the bytes that came at `at`.
    pub fn push(&mut self, at: Raw, bytes: &[u8], out: &mut Vec<Report>) {
        self.framer.push(at, bytes, |arrived, protocol, frame| {
            let reports_before = out.len();
            // A frame with a good checksum and a bad body says nothing.
            let _ = protocol
                .read(frame, &mut Sink { arrived, epochs: &mut self.epochs, sky: &mut self.sky, out });
            if out[reports_before..].iter().any(|report| matches!(report, Report::Epoch(_))) {
                out.extend(self.sky.report());
            }
        });
    }

    /// Ends the open epoch, for when the port falls idle or the file ends. A frame in progress is kept.
    pub fn flush(&mut self, out: &mut Vec<Report>) {
        self.framer.flush(out);
        self.epochs.close(out);
        out.extend(self.sky.report());
    }

    pub fn counters(&self) -> Counters {
        self.framer.counters()
    }
}
