//! Learns how long a reply takes from the reading of the clock to its departure, so that its timestamp can allow for it.
//!
//! A reply that claims to leave later than it does gives the client a round trip that is too short, and so an
//! error bound that is too tight. So what is added is a little less than the least delay seen lately in like cases.
//! Like cases have the same path, kind of authentication, length of pause and place in the batch. The timestamp is
//! then later than the real departure only for a reply that is the fastest in a long time.
//!
//! The delays come from the kernel. The daemon's worker asks it when a reply left: for every reply after an
//! [`IDLE_PAUSE`], and for a sample of the batches under load. Only the least delay is corrected, so the varying wait
//! of the second reply in a batch stays an error. That is why the worst timestamps are worse under full load.

use skytick_time::Span;

/// The most replies that are prepared together. Larger batches save little.
pub const BATCH: usize = 8;

/// After a pause this long, a server has time to take more care over a reply.
pub const IDLE_PAUSE: Span = Span::from_micros(500);
/// The longer a thread has slept, the colder its caches, and the slower its next reply: these pauses divide the cases.
const PAUSES: [Span; 4] = [Span::from_micros(50), IDLE_PAUSE, Span::from_millis(3), Span::from_millis(50)];
/// The least delay is taken over the last one to two blocks of this many samples.
const BLOCK: u32 = 64;
/// With fewer samples than this nothing is added, and with a few more only half.
const FEWEST_SAMPLES: u32 = 4;
const ENOUGH_SAMPLES: u32 = 16;
/// A delay beyond this is a queue or a stall, which the next reply may not meet.
const LONGEST_COMPENSATION: Span = Span::from_micros(200);

/// Where a reply's departure is noted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    Loopback,
    DriverV4,
    DriverV6,
    Hardware,
}

/// The work that is left after the transmit timestamp is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    None,
    Digest,
    Nts,
}

/// Replies of one class take about the same time to leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DelayClass(usize);

impl DelayClass {
    const WORKS: usize = Work::Nts as usize + 1;
    const COUNT: usize = (Path::Hardware as usize + 1) * Self::WORKS * (PAUSES.len() + 1);

    /// `pause` is the time since this thread last sent anything.
    #[inline]
    pub fn new(path: Path, work: Work, pause: Span) -> Self {
        let idleness = PAUSES.iter().filter(|&&least| pause >= least).count();
        Self((path as usize * Self::WORKS + work as usize) * (PAUSES.len() + 1) + idleness)
    }
}

#[derive(Clone, Copy)]
struct MinimumDelay {
    samples: u32,
    last_block: Span,
    this_block: Span,
    compensation: Span,
}

pub struct TransmitDelays(Box<[[MinimumDelay; BATCH]]>);

impl Default for TransmitDelays {
    fn default() -> Self {
        let unknown = MinimumDelay {
            samples: 0,
            last_block: Span::MAX,
            this_block: Span::MAX,
            compensation: Span::ZERO,
        };
        Self(vec![[unknown; BATCH]; DelayClass::COUNT].into())
    }
}

impl TransmitDelays {
    /// What to add for the reply at `place` in a batch.
    #[inline]
    pub fn compensation(&self, class: DelayClass, place: usize) -> Span {
        self.0[class.0][place].compensation
    }

    pub fn learn(&mut self, class: DelayClass, place: usize, delay: Span) {
        let least = &mut self.0[class.0][place];
        if least.samples == 2 * BLOCK {
            least.samples = BLOCK;
        }
        if least.samples == BLOCK {
            least.last_block = std::mem::replace(&mut least.this_block, Span::MAX);
        }
        least.samples += 1;
        least.this_block = least.this_block.min(delay.max(Span::ZERO));
        let seen = least.this_block.min(least.last_block).min(LONGEST_COMPENSATION);
        least.compensation = match least.samples {
            ..FEWEST_SAMPLES => Span::ZERO,
            FEWEST_SAMPLES..ENOUGH_SAMPLES => seen / 2,
            _ => seen * 7 / 8,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs replies whose delay is `floor_us` plus an exponential 2 us. Gives how many claimed too much.
    fn overclaimed(delays: &mut TransmitDelays, class: DelayClass, floor_us: i64, replies: usize) -> usize {
        let mut random = fastrand::Rng::with_seed(floor_us as u64);
        let mut reply = || {
            let delay = Span::from_micros(floor_us) + Span::from_micros(2).scaled(-random.f64().ln());
            let claimed = delays.compensation(class, 0);
            delays.learn(class, 0, delay);
            claimed > delay
        };
        (0..replies).filter(|_| reply()).count()
    }

    #[test]
    fn it_allows_for_most_of_the_delay_and_follows_a_change_both_ways() {
        let (mut delays, class) =
            (TransmitDelays::default(), DelayClass::new(Path::DriverV4, Work::None, Span::SECOND));
        assert_eq!(overclaimed(&mut delays, class, 20, 10_000), 0);
        assert!(delays.compensation(class, 0) > Span::from_micros(17));
        assert_eq!(overclaimed(&mut delays, class, 40, 128), 0);
        assert!(delays.compensation(class, 0) > Span::from_micros(34));
        assert!(overclaimed(&mut delays, class, 10, 1000) <= 2);
    }

    #[test]
    fn what_one_case_shows_is_not_claimed_for_another() {
        let (mut delays, class) =
            (TransmitDelays::default(), DelayClass::new(Path::DriverV4, Work::Nts, Span::SECOND));
        overclaimed(&mut delays, class, 20, 100);
        assert_eq!(delays.compensation(class, 1), Span::ZERO);
        for other in [
            DelayClass::new(Path::Loopback, Work::Nts, Span::SECOND),
            DelayClass::new(Path::DriverV4, Work::None, Span::SECOND),
            DelayClass::new(Path::DriverV4, Work::Nts, Span::ZERO),
            DelayClass::new(Path::Hardware, Work::Nts, Span::MAX),
        ] {
            assert_eq!(delays.compensation(other, 0), Span::ZERO);
        }
    }
}
