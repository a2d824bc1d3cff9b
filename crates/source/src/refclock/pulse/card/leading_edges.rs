//! Tells the start of a pulse from its end. Intel's cards stamp both edges, and do not say which is which.

use std::collections::VecDeque;

use skytick_time::Span;

use crate::refclock::timing::SHORT_PHASE;

/// Stamps are remembered for this long, and no more than this many.
const MEMORY: Span = Span::from_millis(8500);
const MOST_STAMPS: usize = 48;
/// Two stamps are whole seconds apart if they miss that by less than this, plus what a crystal can be off.
const SAME_PHASE: Span = Span::from_micros(500);
const CRYSTAL_TOLERANCE: f64 = 300e-6;
/// Earlier edges count as the pulse's start if they come at least a third as often. Strays do not.
const LEAST_SHARE: usize = 3;

#[derive(Clone, Debug, Default)]
pub struct LeadingEdges {
    stamps: VecDeque<Span>,
}

impl LeadingEdges {
    /// Takes the next stamp. It is a leading edge unless other edges regularly come a short phase before it.
    pub fn add(&mut self, stamp: Span) -> bool {
        self.stamps.retain(|&earlier| stamp - earlier < MEMORY);
        if self.stamps.len() == MOST_STAMPS {
            self.stamps.pop_front();
        }
        self.stamps.push_back(stamp);
        let own_train = self.train_length(stamp);
        let starts_the_pulse = |&other: &Span| {
            let lead = Span::from_nanos((stamp - other).nanos().rem_euclid(Span::SECOND.nanos()));
            lead < SHORT_PHASE
                && !are_in_phase(stamp, other)
                && self.train_length(other) * LEAST_SHARE >= own_train
        };
        !self.stamps.iter().any(starts_the_pulse)
    }

    fn train_length(&self, stamp: Span) -> usize {
        self.stamps.iter().filter(|&&other| are_in_phase(stamp, other)).count()
    }
}

fn are_in_phase(one: Span, other: Span) -> bool {
    let gap = (one - other).abs();
    (gap - Span::from_secs(gap.round_secs())).abs() <= SAME_PHASE + gap.scaled(CRYSTAL_TOLERANCE)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of these stamps, in milliseconds, those that are taken for leading edges.
    fn leading(stamps_ms: &[i64]) -> Vec<i64> {
        let mut edges = LeadingEdges::default();
        stamps_ms.iter().copied().filter(|&ms| edges.add(Span::from_millis(ms))).collect()
    }

    #[test]
    fn the_end_of_a_pulse_is_known_even_when_its_start_is_lost() {
        assert_eq!(leading(&[100, 1000, 1100, 2000, 2100, 3100, 4100, 5000]), [100, 1000, 2000, 5000]);
    }

    #[test]
    fn a_stray_just_before_a_pulse_does_not_hide_it() {
        assert_eq!(leading(&[0, 1000, 2000, 2900, 3000, 4000]), [0, 1000, 2000, 2900, 3000, 4000]);
    }
}
