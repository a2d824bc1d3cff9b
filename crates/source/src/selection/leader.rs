//! Chooses the source to follow, and gives its estimate a bound that allows for falsetickers.

use skytick_clock::{Estimate, Target};

use super::{Candidate, Selector, Track, combine};

/// A leader's bound should stay within this share of `max_error_s`. The rest is for the slew to it, and for growth.
const SERVICEABLE_SHARE: f64 = 0.9;

impl Selector {
    /// A source at the edge of what a majority allows gets the widest bound. If that is too wide to serve, one
    /// nearer the middle leads.
    pub(super) fn choose_leader<'a>(
        &self,
        present: Option<Track>,
        survivors: &[&'a Candidate],
        usable: &[&Candidate],
    ) -> Option<&'a Candidate> {
        let bound = |it: &&Candidate| self.allow_for_falsetickers(it.estimate, it, survivors, usable).bound;
        let can_serve = |it: &&Candidate| bound(it) <= self.policy.max_distance.scaled(SERVICEABLE_SHARE);
        let best = combine::choose_system_peer(survivors, present)?;
        if can_serve(&best) {
            return Some(best);
        }
        let serviceable: Vec<_> = survivors.iter().copied().filter(can_serve).collect();
        let followable = survivors.iter().copied().filter(|it| !it.offer.is_tentative);
        combine::choose_system_peer(&serviceable, present).or_else(|| followable.min_by_key(bound))
    }

    /// `own` is the leader's estimate, alone or averaged with other servers.
    pub(super) fn target(
        &self,
        own: Estimate,
        leader: &Candidate,
        survivors: &[&Candidate],
        usable: &[&Candidate],
    ) -> Target<Track> {
        let safe = if leader.track.pulse { leader.with_readings } else { own };
        leader.target(own, safe, self.allow_for_falsetickers(safe, leader, survivors, usable))
    }

    fn allow_for_falsetickers(
        &self,
        estimate: Estimate,
        leader: &Candidate,
        survivors: &[&Candidate],
        usable: &[&Candidate],
    ) -> Estimate {
        // What a trusted source contradicts cannot be the truth.
        let has_trusted = survivors.iter().any(|it| self.policy.trusts(it.track.source));
        let voters = if has_trusted { survivors } else { usable };
        combine::widen_to_majority(estimate, survivors, leader, voters)
    }
}
