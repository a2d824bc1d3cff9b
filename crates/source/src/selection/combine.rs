//! Makes one estimate out of the sources that survived the vote (RFC 5905, sections 11.2.2 and 11.2.3).

use skytick_clock::{Estimate, SampleKind};
use skytick_time::Span;

use super::intersection::Overlap;
use super::{Candidate, Track};

/// A rival must have less than this share of the leader's error to take over, so that equals do not trade places.
const ANTI_CLOCKHOP_FACTOR: f64 = 0.6;
/// And its mean error must be no more than this share of the leader's.
const MEAN_ERROR_FACTOR: f64 = 0.8;
/// Servers with more than this many times the leader's error would add only noise.
const COMPARABLE_ERROR: f64 = 3.0;
/// Clustering stops here: RFC 5905's NMIN.
const MIN_SURVIVORS: usize = 3;

/// The source to name as our reference. A pulse beats everything else.
pub fn choose_system_peer<'a>(survivors: &[&'a Candidate], present: Option<Track>) -> Option<&'a Candidate> {
    let best = |favoured: Option<Track>| {
        let merit = |candidate: &&Candidate| {
            let favour = if Some(candidate.track) == favoured { ANTI_CLOCKHOP_FACTOR } else { 1.0 };
            (!candidate.track.pulse, candidate.typical_error.scaled(favour), candidate.offer.origin.stratum)
        };
        survivors.iter().copied().filter(|it| !it.offer.is_tentative).min_by_key(merit)
    };
    // A peer is protected from clock-hopping only against other peers. While we follow one, our own source has no vote
    // at the others.
    let leader = survivors.iter().copied().find(|it| Some(it.track) == present && !it.offer.is_tentative);
    let Some(leader) = leader else { return best(None) };
    if leader.offer.profile.is_peer
        && let Some(own) = best(None).filter(|it| !it.offer.profile.is_peer)
    {
        return Some(own);
    }
    // One lucky sample lowers a server's typical error at once, so such a rival must be better on average too.
    let rival = best(present)?;
    let is_lucky = !rival.track.pulse
        && !leader.track.pulse
        && rival.mean_error > leader.mean_error.scaled(MEAN_ERROR_FACTOR);
    Some(if is_lucky { leader } else { rival })
}

/// The sources to average with the leader, itself included.
///
/// Only servers are averaged. A pulse would be blurred, even by another pulse, whose fixed delay differs.
pub fn cluster<'a>(survivors: &[&'a Candidate], leader: &'a Candidate) -> Vec<&'a Candidate> {
    let is_server = |candidate: &Candidate| matches!(candidate.offer.sample.kind, SampleKind::Network { .. });
    let is_comparable = |candidate: &&Candidate| {
        let is_exact_enough = candidate.typical_error <= leader.typical_error.scaled(COMPARABLE_ERROR);
        // One that is further from a reference than we are may have its time from us.
        let may_follow_us = candidate.offer.origin.stratum > leader.offer.origin.stratum.saturating_add(1);
        is_server(candidate) && !candidate.offer.is_tentative && is_exact_enough && !may_follow_us
    };
    if !is_server(leader) {
        return vec![leader];
    }
    let mut members: Vec<_> = survivors.iter().copied().filter(is_comparable).collect();
    while members.len() > MIN_SURVIVORS {
        let centre = mean(&members, leader).time;
        let distance = |candidate: &Candidate| (candidate.estimate.time - centre).abs();
        let outermost = (0..members.len())
            .filter(|&at| members[at].track != leader.track)
            .max_by_key(|&at| distance(members[at]));
        // One within half the leader's error is no outlier. Dropping it would only make the mean flicker.
        match outermost.filter(|&at| distance(members[at]) > leader.typical_error / 2) {
            Some(at) => members.remove(at),
            None => break,
        };
    }
    members
}

/// Each is weighted by its uncertainty. The bound is the leader's, widened by the distance from it.
pub fn mean(members: &[&Candidate], leader: &Candidate) -> Estimate {
    let own = leader.estimate;
    let shift = Span::from_secs_f64(weighted_mean(members, |member| {
        let sigma = member.typical_error.secs_f64().hypot(member.estimate.sigma.secs_f64());
        ((member.estimate.time - own.time).secs_f64(), sigma)
    }));
    let rate_shift =
        weighted_mean(members, |member| (member.estimate.rate - own.rate, member.estimate.rate_sigma));
    Estimate {
        time: own.time + shift,
        rate: own.rate + rate_shift,
        bound: own.bound + shift.abs(),
        growth: own.growth + rate_shift.abs(),
        ..own
    }
}

/// The inverse-variance mean of a quantity, which `measure` gives with its standard deviation.
fn weighted_mean(members: &[&Candidate], measure: impl Fn(&Candidate) -> (f64, f64)) -> f64 {
    let mut sum = 0.0;
    let mut total_weight = 0.0;
    for member in members {
        let (value, sigma) = measure(member);
        let weight = sigma.max(1e-12).powi(-2);
        sum += weight * value;
        total_weight += weight;
    }
    sum / total_weight
}

/// Widens the bound so that it holds whichever minority of `voters` is wrong.
///
/// A falseticker inside the honest intervals survives the vote, and may even lead by claiming a small error.
/// A pulse is the exception: its bound assumes honest satellites, unless another pulse contradicts it.
/// What a voter has itself added in this way does not count, or a bound would come back to us through other servers.
pub fn widen_to_majority(
    mut estimate: Estimate,
    survivors: &[&Candidate],
    leader: &Candidate,
    voters: &[&Candidate],
) -> Estimate {
    let contradicts = |other: &&Candidate| other.track.pulse && !other.estimate.agrees_with(&leader.estimate);
    if leader.track.pulse && !survivors.iter().any(contradicts) {
        return estimate;
    }
    let overlap =
        |sources: &[&Candidate]| Overlap::of(sources.iter().map(|source| source.unwidened_interval()));
    let without_majority = || {
        let overlap = overlap(survivors);
        overlap.held_by(overlap.depth())
    };
    if let Some(hull) = overlap(voters).held_by(voters.len() / 2 + 1).or_else(without_majority) {
        estimate.bound = estimate.bound.max(hull.latest - estimate.time).max(estimate.time - hull.earliest);
    }
    estimate
}
