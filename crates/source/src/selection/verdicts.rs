//! What follows from the vote for each source: its standing, and which of its earlier readings are ruled out.

use skytick_clock::Estimate;
use skytick_time::{Raw, Span};

use super::vote::Consensus;
use super::{Candidate, Exclusion, Falseticker, Selector, Standing};
use crate::Reference;

/// A falseticker must agree this long, and through two polls of every server, to be followed again.
const PROBATION: Span = Span::MINUTE;

impl Selector {
    /// Tells truechimers from falsetickers, and gives each source its standing. All truechimers get `Standby`.
    pub(super) fn classify(
        &mut self,
        now: Raw,
        candidates: &[Candidate],
        consensus: Option<Consensus>,
        prediction: Option<Estimate>,
    ) {
        let usable = || candidates.iter().filter(|it| !it.is_excluded());
        let probation = usable().map(|it| it.offer.interval * 2).fold(PROBATION, Span::max);
        let is_admitted = |it: &Candidate| consensus.is_some_and(|consensus| consensus.admits(it));
        // A falseticker must agree with every truechimer. Otherwise it would return whenever some of their intervals grew
        // wide between polls. If it is left alone it is its own majority, so then it must agree with the clock's prediction.
        let mut references: Vec<_> = usable()
            .filter(|it| is_admitted(it) && !self.is_falseticker(it.track.source))
            .map(|it| it.estimate)
            .collect();
        if references.is_empty() {
            references.extend(prediction);
        }

        for entry in self.sources.values_mut() {
            entry.standing = Standing::Unavailable;
            entry.exclusion = None;
            entry.estimate = None;
        }
        for candidate in candidates {
            let entry = self.sources.entry(candidate.track.source).or_default();
            entry.estimate = Some(candidate.estimate);
            entry.exclusion = candidate.eligibility.exclusion();
            let is_unfit = matches!(entry.exclusion, Some(Exclusion::TooDistant { .. }));
            if is_unfit {
                continue;
            }
            let agrees = is_admitted(candidate);
            let is_cleared = agrees
                && !references.is_empty()
                && references.iter().all(|reference| reference.agrees_with(&candidate.estimate));
            entry.falseticker = match entry.falseticker {
                Some(record) if !is_cleared => Some(Falseticker { last_disagreed: now, ..record }),
                Some(record) if now - record.last_disagreed < probation => Some(record),
                None if !agrees && consensus.is_some_and(|it| it.is_binding) => Some(Falseticker {
                    since: now,
                    last_disagreed: now,
                    outlasts_withdrawal: candidate.offer.profile.reference == Reference::Primary,
                }),
                _ => None,
            };
            entry.standing = match entry.falseticker {
                Some(_) => Standing::Falseticker,
                None if agrees => Standing::Standby,
                None if consensus.is_none() && candidate.is_excluded() => Standing::Unavailable,
                None => Standing::Undecided,
            };
        }
    }

    /// Drops the earlier readings of each pulse that most of the other voters rule out, while they allow its present one.
    pub(super) fn decide_readings(&mut self, now: Raw, candidates: &[Candidate]) {
        for candidate in candidates {
            let source = candidate.track.source;
            let others = || candidates.iter().filter(|it| it.track.source != source && !it.is_excluded());
            let is_ruled_out = |earliest, latest| {
                // A witness whose own pulse has shifted may be wrong in the same way.
                let decides = |other: &&Candidate| {
                    let Estimate { time, bound, .. } = other.with_readings;
                    other.estimate.agrees_with(&candidate.estimate)
                        && (time + bound < earliest || latest < time - bound)
                };
                2 * others().filter(decides).count() > others().count()
            };
            self.sources.entry(source).or_default().pulses.rule_out(now, is_ruled_out);
        }
    }
}
