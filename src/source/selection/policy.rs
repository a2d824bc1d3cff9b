//! Says who votes, on the time and on leap seconds alike.
//!
//! This is RFC 5905's fitness test (section 11.2.1), and what the operator has said about trust. Loops, stratum 15 and
//! unsynchronised servers never get this far: their answers give no sample.

use super::Candidate;
use super::eligibility::{Eligibility, Exclusion};
use crate::source::{Profile, Reference, SourceId};
use crate::time::Span;

#[derive(Clone, Debug)]
pub struct Policy {
    /// A source with a larger root distance is unfit: RFC 5905's MAXDIST.
    pub max_distance: Span,
    /// Whether keyed or NTS servers are configured. Silencing them must not hand the clock to a forger.
    pub requires_authentication: bool,
    /// Sources that cannot be outvoted.
    pub trusted: Vec<SourceId>,
}

impl Policy {
    /// Sets each candidate's eligibility. `holds_utc` tells whether our own clock still has a real reference's time,
    /// which is better than someone else's local clock.
    pub(super) fn apply(&self, candidates: &mut [Candidate], holds_utc: bool) {
        let is_traceable = |it: &Candidate| {
            self.unfitness(it).is_none() && it.offer.profile.reference != Reference::LocalClock
        };
        let has_traceable_time = holds_utc || candidates.iter().any(is_traceable);
        let has_trusted = candidates.iter().any(|it| is_traceable(it) && self.trusts(it.track.source));
        for candidate in candidates {
            candidate.eligibility = if let Some(exclusion) = self.unfitness(candidate) {
                Eligibility::Excluded(exclusion)
            } else if candidate.offer.profile.reference == Reference::LocalClock && has_traceable_time {
                Eligibility::Excluded(Exclusion::LocalClock)
            } else if has_trusted && !self.trusts(candidate.track.source) {
                Eligibility::Outranked
            } else {
                Eligibility::Voter
            };
        }
    }

    pub(super) fn trusts(&self, source: SourceId) -> bool {
        self.trusted.contains(&source)
    }

    /// Whether only its distance could keep such a source from voting.
    pub(super) fn is_credible(&self, profile: Profile) -> bool {
        profile.reference != Reference::LocalClock && !self.lacks_authentication(profile)
    }

    fn lacks_authentication(&self, profile: Profile) -> bool {
        self.requires_authentication && !profile.is_authenticated
    }

    /// What rules a source out, whichever others there are.
    fn unfitness(&self, candidate: &Candidate) -> Option<Exclusion> {
        let distance = candidate.root_distance();
        if distance > self.max_distance {
            Some(Exclusion::TooDistant { distance, limit: self.max_distance })
        } else if self.lacks_authentication(candidate.offer.profile) {
            Some(Exclusion::Unauthenticated)
        } else {
            None
        }
    }
}
