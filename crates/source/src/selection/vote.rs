//! Decides where the true time lies, by the voters' intervals (RFC 5905, section 11.2.1).

use skytick_clock::Estimate;

use super::Candidate;
use super::intersection::{Interval, Overlap};
use super::policy::Policy;

/// Where the truth is held to be.
#[derive(Clone, Copy, Debug)]
pub struct Consensus {
    interval: Interval,
    /// Whether a majority of several, or a trusted source, says so. Only then is a dissenter called a falseticker.
    pub is_binding: bool,
}

impl Consensus {
    pub fn admits(&self, candidate: &Candidate) -> bool {
        self.interval.touches(candidate.interval())
    }
}

fn majority<'a>(voters: impl Iterator<Item = &'a Candidate> + Clone) -> Option<Consensus> {
    let overlap = Overlap::of(voters.clone().map(Candidate::interval));
    let votes = overlap.depth();
    if 2 * votes <= voters.count() {
        return None;
    }
    Some(Consensus { interval: overlap.held_by(votes)?, is_binding: votes > 1 })
}

/// Without a majority, the clock's own `prediction` decides among the voters.
pub fn vote(candidates: &[Candidate], policy: &Policy, prediction: Option<Estimate>) -> Option<Consensus> {
    let voters = candidates.iter().filter(|candidate| candidate.is_voter());
    if let Some(consensus) = majority(voters.clone()) {
        let is_trusted = voters.clone().any(|voter| policy.trusts(voter.track.source));
        return Some(Consensus { is_binding: consensus.is_binding || is_trusted, ..consensus });
    }
    let prediction = prediction?;
    let plausible = voters.filter(move |candidate| candidate.estimate.agrees_with(&prediction));
    let nearest =
        plausible.clone().min_by_key(|candidate| (candidate.estimate.time - prediction.time).abs())?;
    let interval = majority(plausible).map_or(nearest.interval(), |consensus| consensus.interval);
    Some(Consensus { interval, is_binding: false })
}
