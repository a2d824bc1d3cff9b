//! The whole seconds by which a count of pulses may still be wrong.
//!
//! The earliest messages numbered the pulses, and are assumed to have come within their second. So the count is not
//! behind. A message cannot come before the second that it names, so the count is ahead by at most the whole seconds that
//! the messages now seem to be late. A receiver whose time went back unheard looks just like one whose messages have
//! turned late. So the offsets from zero to that many seconds are open. They are narrowed by
//!
//! - any message that comes within its second, which leaves only zero;
//! - another source that is exact enough to tell the seconds apart.
//!
//! If several stay open for too long, the pulses give no time.

use std::collections::VecDeque;

use skytick_clock::Estimate;
use skytick_time::{Raw, Span, Tai};

/// So many messages in a row must be late, so that a stall of the host opens nothing.
const DELAYS_KEPT: usize = 8;
/// The count is the likelier reading, as a busy port is common. It is served for this long without proof.
pub const LONGEST_OPEN: Span = Span::from_secs(600);

/// The other sources' estimates, all for one instant.
#[derive(Clone, Copy)]
pub struct OtherSources<'a> {
    pub voters: &'a [Estimate],
    /// A `trusted` receiver outvotes all that disagree with it, and a small `max_error_s` takes the vote from servers
    /// that can still tell the second.
    pub unheeded: &'a [Estimate],
}

#[derive(Clone, Debug, Default)]
pub struct Seconds {
    /// By the count: the time from each recent message's pulse to its arrival.
    delays: VecDeque<Span>,
    /// When the messages began to leave several offsets open, and when the latest came.
    open: Option<(Raw, Raw)>,
    /// Whether another source has shown that this count is not ahead. That holds for as long as the pulses are counted.
    is_confirmed: bool,
}

impl Seconds {
    pub fn note_message(&mut self, arrived: Raw, delay: Span) {
        if self.delays.len() == DELAYS_KEPT {
            self.delays.pop_front();
        }
        self.delays.push_back(delay);
        let since = self.open.map_or(arrived, |(since, _)| since);
        self.open = self.lateness().map(|_| (since, arrived));
    }

    /// The whole seconds by which every recent message is late, if that is one or more.
    pub fn lateness(&self) -> Option<Span> {
        let shortest = self.delays.iter().min().filter(|_| self.delays.len() == DELAYS_KEPT)?;
        (*shortest >= Span::SECOND).then(|| Span::from_secs(shortest.nanos() / Span::SECOND.nanos()))
    }

    pub fn has_been_open_too_long(&self) -> bool {
        !self.is_confirmed && self.open.is_some_and(|(since, latest)| latest - since > LONGEST_OPEN)
    }

    /// Narrows the offsets by other sources. `by_count` is the count's time at their instant. Returns whether they rule
    /// the count out.
    pub fn hear(&mut self, by_count: Tai, OtherSources { voters, unheeded }: OtherSources<'_>) -> bool {
        let denies_count = |other: &Estimate| other.names_another_second(by_count);
        let confirms =
            |other: &Estimate| !denies_count(other) && other.earliest() > by_count - Span::SECOND / 2;
        self.is_confirmed |= voters.iter().any(confirms);
        let Some(late) = self.lateness() else { return false };
        let allows_earlier = |other: &Estimate| {
            let behind = Span::from_secs((by_count - other.time).round_secs()).clamp(Span::SECOND, late);
            !other.names_another_second(by_count - behind)
        };
        // A source that allows none of the open offsets is wrong itself, and decides nothing.
        let decides = |other: &Estimate| denies_count(other) && allows_earlier(other);
        let do_voters_decide = voters.iter().all(denies_count) && voters.iter().any(decides);
        do_voters_decide || (unheeded.iter().any(decides) && voters.iter().all(allows_earlier))
    }

    pub fn latest_delay(&self) -> Option<Span> {
        self.delays.back().copied()
    }

    pub fn longest_delay(&self) -> Span {
        self.delays.iter().copied().max().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_source_that_names_an_open_second_rules_the_count_out() {
        let by_count = Tai::from_secs(1_000_000);
        for (ahead_s, rules_out) in [(0, false), (-1, true), (-2, true), (-3, false), (12_000, false)] {
            let mut seconds = Seconds::default();
            (0..8).for_each(|at| seconds.note_message(Raw::from_secs(at), Span::from_millis(2300)));
            let voter = Estimate {
                at: Raw::from_secs(8),
                time: by_count + Span::from_secs(ahead_s),
                rate: 0.0,
                rate_sigma: 0.0,
                sigma: Span::ZERO,
                bound: Span::from_millis(10),
                growth: 0.0,
                growth_to_come: 0.0,
            };
            let others = OtherSources { voters: &[voter], unheeded: &[] };
            assert_eq!(seconds.hear(by_count, others), rules_out, "{ahead_s} s");
        }
    }
}
