//! Converts a network card's timestamps from its PTP hardware clock (PHC), which runs freely, to the raw oscillator.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

/// How often the card's clock is to be read.
pub const PHC_READING_INTERVAL: Span = Span::from_millis(500);
/// Readings in the fit: enough to average their noise, few enough to follow two crystals as they warm.
const READINGS_KEPT: usize = 16;
/// Any two readings fit a line. The third is the first that can disagree.
const FEWEST_READINGS: usize = 3;
/// A line is used for this long after its last reading.
const LIFETIME: Span = Span::from_secs(4);
/// A reading that comes sooner than this after the last says too little about the rate to be kept.
const SHORTEST_SPACING: Span = Span::from_millis(400);
/// How far the rate may have moved since the readings: either crystal can jump by 1.5 ppm.
const RATE_WANDER: f64 = 3e-6;
/// More than two crystals can differ. Beyond it the card's clock was set, as a PTP daemon does.
const LARGEST_RATE: f64 = 1e-3;
/// A reading further than this from the line, apart from its own window, also shows that the clock was set.
const LARGEST_RESIDUAL: Span = Span::from_micros(10);
/// The most that the kernel's timestamp of a packet lies after (or, on sending, before) the card's.
const LONGEST_HANDOVER: Span = Span::from_millis(10);

/// The card's clock, read between two readings of the raw one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PhcReading {
    pub phc: Span,
    /// Midway between the two raw readings.
    pub at: Raw,
    /// The time between those two.
    pub window: Span,
}

/// The line that was fitted through the latest readings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PhcMapping {
    /// A point on the line: the card's latest reading, and the raw time that the fit gives for it.
    phc: Span,
    at: Raw,
    /// Raw seconds for each second of the card, less one.
    rate: f64,
    /// How far `at` and `rate` can be off.
    error: Span,
    rate_error: f64,
}

impl PhcMapping {
    #[inline]
    pub fn to_raw(self, phc: Span) -> Raw {
        self.at + (phc - self.phc) + (phc - self.phc).scaled(self.rate)
    }

    /// The line of the same slope through one reading. It is the more exact just around that reading.
    pub fn through(self, reading: PhcReading) -> Self {
        Self { phc: reading.phc, at: reading.at, error: reading.window, ..self }
    }

    /// What the card's clock shows `at` this time.
    pub fn to_phc(self, at: Raw) -> Span {
        self.phc + (at - self.at).scaled(1.0 / (1.0 + self.rate))
    }

    /// How far a conversion can be off `at` this time.
    pub fn error(&self, at: Raw) -> Span {
        self.error + (at - self.at).abs().scaled(self.rate_error)
    }

    pub fn is_fresh(&self, now: Raw) -> bool {
        now - self.at < LIFETIME
    }

    /// Converts a timestamp of a packet that the kernel handled at `near`. One that does not fit came from
    /// another card or across a step, and one from an old line is not exact: both give nothing.
    #[inline]
    pub fn convert(&self, phc: Span, near: Raw) -> Option<Raw> {
        let at = self.to_raw(phc);
        ((at - near).abs() < LONGEST_HANDOVER && self.is_fresh(near)).then_some(at)
    }
}

/// Follows one card's clock.
#[derive(Default)]
pub struct PhcTracker {
    readings: VecDeque<PhcReading>,
}

impl PhcTracker {
    /// Takes in a reading, and gives the line once there are enough that agree.
    pub fn add(&mut self, reading: PhcReading) -> Option<PhcMapping> {
        let residual = self.fit().map(|line| (line.to_raw(reading.phc) - reading.at).abs());
        if residual.is_some_and(|residual| residual > LARGEST_RESIDUAL + reading.window) {
            self.readings.clear();
        } else if self.readings.back().is_some_and(|last| reading.at - last.at < SHORTEST_SPACING) {
            return self.line();
        } else if self.readings.len() == READINGS_KEPT {
            self.readings.pop_front();
        }
        self.readings.push_back(reading);
        self.line()
    }

    fn line(&self) -> Option<PhcMapping> {
        self.fit().filter(|line| self.readings.len() >= FEWEST_READINGS && line.rate.abs() < LARGEST_RATE)
    }

    /// Least squares, in which a reading counts for less the wider its window.
    fn fit(&self) -> Option<PhcMapping> {
        let last = self.readings.back()?;
        let [mut total, mut sum_x, mut sum_y, mut sum_xx, mut sum_xy] = [0.0; 5];
        for reading in &self.readings {
            let weight = reading.window.nanos_f64().max(1.0).powi(-2);
            let elapsed = reading.phc - last.phc;
            let x = elapsed.nanos_f64();
            let y = (reading.at - last.at - elapsed).nanos_f64();
            total += weight;
            sum_x += weight * x;
            sum_y += weight * y;
            sum_xx += weight * x * x;
            sum_xy += weight * x * y;
        }
        let rate = (total * sum_xy - sum_x * sum_y) / (total * sum_xx - sum_x * sum_x);
        let at = last.at + Span::from_nanos_f64((sum_y - rate * sum_x) / total);
        // A write to the card can land after the call has returned, so the whole window counts, and not half of it.
        let error = last.window + (at - last.at).abs();
        let first = self.readings.front()?;
        let baseline = (last.at - first.at).max(SHORTEST_SPACING);
        let rate_error = RATE_WANDER + ((first.window + last.window) / 2).secs_f64() / baseline.secs_f64();
        // A single reading, or a clock that stands still, gives no slope.
        rate.is_finite().then_some(PhcMapping { phc: last.phc, at, rate, error, rate_error })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A card that runs 40 ppm fast and gains 0.001 ppm a second, read through a bus that sometimes stalls.
    struct Card {
        clock: PhcTracker,
        now: Raw,
        set_by: Span,
        random: fastrand::Rng,
    }

    impl Card {
        fn new() -> Self {
            let now = Raw::from_secs(100);
            let random = fastrand::Rng::with_seed(5);
            Self { clock: PhcTracker::default(), now, set_by: Span::from_secs(1_800_000_000), random }
        }

        fn shows(&self, at: Raw) -> Span {
            let elapsed = at - Raw::default();
            self.set_by + elapsed + elapsed.scaled(40e-6 + 0.5e-9 * elapsed.secs_f64())
        }

        fn read(&mut self) -> Option<PhcMapping> {
            self.now += PHC_READING_INTERVAL;
            let stall = if self.random.u8(..10) == 0 { Span::from_micros(300) } else { Span::ZERO };
            let at = self.now + stall / 2 + Span::from_nanos(self.random.i64(-100..=100));
            self.clock.add(PhcReading { phc: self.shows(self.now), at, window: Span::from_micros(2) + stall })
        }

        /// The error for a packet that arrives just before the next reading.
        fn error(&self, line: PhcMapping) -> Option<Span> {
            let arrival = self.now + PHC_READING_INTERVAL;
            Some((line.convert(self.shows(arrival), arrival + Span::from_micros(60))? - arrival).abs())
        }

        fn settled() -> (Self, PhcMapping) {
            let mut card = Self::new();
            let line = (0..READINGS_KEPT).map(|_| card.read()).last().flatten().unwrap();
            (card, line)
        }
    }

    #[test]
    fn a_drifting_card_converts_to_150_ns() {
        let (mut card, _) = Card::settled();
        for _ in 0..2000 {
            let line = card.read().unwrap();
            assert!(card.error(line).unwrap() < Span::from_nanos(150));
        }
    }

    #[test]
    fn a_step_of_the_cards_clock_means_a_pause_and_no_wrong_time() {
        for step in [Span::from_secs(37), -Span::HOUR, Span::from_millis(20)] {
            let (mut card, old_line) = Card::settled();
            card.set_by += step;
            assert_eq!(card.error(old_line), None);
            assert_eq!((card.read(), card.read()), (None, None));
            let line = (0..4).map(|_| card.read()).last().flatten().unwrap();
            assert!(card.error(line).unwrap() < Span::from_micros(1));
        }
    }

    #[test]
    fn an_old_line_and_a_stopped_clock_are_not_used() {
        let (mut card, line) = Card::settled();
        card.now += Span::from_secs(5);
        assert_eq!(card.error(line), None);
        let stopped =
            |s| PhcReading { phc: Span::SECOND, at: card.now + Span::from_secs(s), window: Span::ZERO };
        assert!((0..40).all(|second| card.clock.add(stopped(second)).is_none()));
    }
}
