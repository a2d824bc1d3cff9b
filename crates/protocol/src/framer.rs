//! Finds the frames of every protocol in one stream of bytes. The first frame to be completed wins.

use skytick_time::Raw;

use super::interface::Protocol;
use super::list::protocols;
use super::report::Report;
use super::stream::{Counters, LONGEST_HEADER, Stream};

pub struct Framer {
    stream: Stream,
    protocols: Vec<Box<dyn Protocol>>,
}

impl Default for Framer {
    fn default() -> Self {
        Self { stream: Stream::default(), protocols: protocols() }
    }
}

impl Framer {
    pub fn counters(&self) -> Counters {
        self.stream.counters
    }

    /// Calls `found` for each frame that these bytes complete: with the time at which its first byte came, its
    /// protocol and all its bytes.
    pub fn push(&mut self, at: Raw, bytes: &[u8], mut found: impl FnMut(Raw, &mut dyn Protocol, &[u8])) {
        for &byte in bytes {
            self.stream.add(at, byte);
            let mut protocols = self.protocols.iter_mut().enumerate();
            let ended =
                protocols.find_map(|(index, protocol)| Some((index, protocol.follow(&mut self.stream)?)));
            let Some((index, frame)) = ended else { continue };
            self.stream.keep_last(frame.length);
            self.stream.counters.frames_by_protocol[index] += 1;
            found(frame.arrived, self.protocols[index].as_mut(), self.stream.held());
            self.stream.clear();
            self.protocols.iter_mut().for_each(|protocol| protocol.drop_begun_frames());
        }
    }

    /// For when the port falls idle. Each protocol gives out the reports that it still holds. What is left over counts
    /// as junk, except for a frame that has begun and for the last bytes, which may be the start of a header.
    pub fn flush(&mut self, out: &mut Vec<Report>) {
        if !self.protocols.iter().any(|protocol| protocol.is_in_frame()) {
            self.stream.keep_last(LONGEST_HEADER);
        }
        self.protocols.iter_mut().for_each(|protocol| protocol.flush(out));
    }
}

/// The count of each protocol's frames, with what one of them is called.
pub fn frames_by_name(counters: Counters) -> Vec<(u64, &'static str)> {
    counters.frames_by_protocol.into_iter().zip(protocols().iter().map(|it| it.frame_name())).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::stream::LONGEST_FRAME;
    use crate::{nmea, ubx};

    /// The example of RTCM 10403, 4.2: a message 1005.
    const RTCM: &[u8] =
        b"\xD3\x00\x13\x3E\xD7\xD3\x02\x02\x98\x0E\xDE\xEF\x34\xB4\xBD\x62\xAC\x09\x41\x98\x6F\x33\x36\x0B\x98";

    fn good_frames() -> [Vec<u8>; 3] {
        [
            nmea::frame("GPZDA,,,,,,"),
            ubx::frame([1, 2], b"$\xB5\x62\x01\x01\x00\x00\xD3\x00\x00!!!"),
            RTCM.to_vec(),
        ]
    }

    fn arrivals(framer: &mut Framer, at: i64, bytes: &[u8]) -> Vec<i64> {
        let mut found = Vec::new();
        framer.push(Raw::from_secs(at), bytes, |arrived, _, _| found.push(arrived.secs()));
        found
    }

    #[test]
    fn a_false_header_delays_nothing() {
        for false_header in [&b"\xB5\x62\x01\x07\xFF\x1F"[..], b"\xD3\x03\xFF", b"$GPRMC,12", b"\xB5"] {
            for frame in good_frames() {
                let mut framer = Framer::default();
                assert!(arrivals(&mut framer, 1, false_header).is_empty());
                assert_eq!(arrivals(&mut framer, 2, &frame), [2]);
                assert_eq!(framer.counters().junk_bytes, false_header.len() as u64);
            }
        }
    }

    #[test]
    fn a_frame_is_stamped_with_its_first_byte() {
        for frame in good_frames() {
            let mut framer = Framer::default();
            let found = (5..).zip(&frame).flat_map(|(at, byte)| {
                framer.flush(&mut Vec::new());
                arrivals(&mut framer, at, &[*byte])
            });
            assert_eq!(found.collect::<Vec<_>>(), [5]);
        }
    }

    #[test]
    fn damage_is_counted_once_for_each_frame() {
        let mut framer = Framer::default();
        for mut frame in good_frames() {
            frame[8] ^= 1;
            assert!(arrivals(&mut framer, 0, &frame).is_empty());
        }
        assert!(arrivals(&mut framer, 0, b"$GPRMC,no,checksum\r\n").is_empty());
        assert_eq!(framer.counters().bad_checksums, 4);
    }

    #[test]
    fn a_sentence_quoted_in_a_comment_is_not_one() {
        let sentence = nmea::frame("GPZDA,,,,,,");
        let log = [b"# like ", &sentence[..], b"12:00:01 > ", &sentence].concat();
        assert_eq!(arrivals(&mut Framer::default(), 0, &log).len(), 1);
    }

    #[test]
    fn endless_false_headers_take_fixed_memory() {
        for pattern in [&b"\xB5\x62\x01\x01\xF0\x1F"[..], b"\xD3\x03", b"$", b"$GPAAAAAAA*"] {
            let mut framer = Framer::default();
            assert!(arrivals(&mut framer, 0, &pattern.repeat(100_000)).is_empty());
            assert!(framer.stream.held().len() <= 2 * LONGEST_FRAME);
            assert_eq!(arrivals(&mut framer, 1, RTCM), [1]);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]
        #[test]
        fn every_frame_between_junk_is_found(junk in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..300), 3)) {
            let mut framer = Framer::default();
            for (junk, frame) in junk.iter().zip(good_frames()) {
                arrivals(&mut framer, 0, &[junk, &b"\0"[..]].concat());
                prop_assert_eq!(arrivals(&mut framer, 1, &frame), [1]);
            }
        }
    }
}
