//! Follows every source with an estimator of its own, votes out falsetickers, and combines the rest.
//!
//! These are the selection, cluster and combine algorithms of RFC 5905, section 11.2. The `leader` is its system peer.
//! As no source's samples touch another's estimator, a falseticker leaves no trace once it is dropped.
//!
//! # Differences from RFC 5905
//!
//! These are the differences of the whole client, by section.
//!
//! - 9.2: No association starts for an unknown symmetric peer or broadcast server, so a stranger cannot add a vote.
//! - 9.2: A wrong symmetric key gets no crypto-NAK. One can be forged, so a client could not act on it.
//! - 10: In place of the quickest of the last eight samples, a Kalman filter weights every sample by its round trip.
//!   That also gives each source's frequency.
//! - 10: A source votes from its first sample, not its fourth, as that interval already holds the true time. It is
//!   dropped after four missed polls, not as its dispersion grows.
//! - 11.2.1: MAXDIST is `max_error_s`, as the time of a worse source could not be served.
//! - 11.2.1: Authentication, trust and local clocks affect the vote (`policy`). A majority of forgeable or free-running
//!   servers proves nothing.
//! - 11.2.1: A truechimer's interval must touch the intersection, but its midpoint need not lie in it. With time
//!   messages or an asymmetric path, the true time is far from the midpoint.
//! - 11.2.1: Without a majority the clock's prediction decides, so one of two sources can fail without an outage.
//! - 11.2.1: A falseticker must agree for a minute or more before it returns. Otherwise a drifting source would come
//!   and go.
//! - 11.2.2: A PPS is preferred, and then the smallest error. Stratum says little about accuracy.
//! - 11.2.3: Only servers of similar accuracy are averaged, and never a PPS. Worse sources add only noise.
//! - 11.2.3: The leap indicator comes from the list or a vote, not from the system peer, which could announce a false
//!   one.
//! - 11.2.3: The root dispersion covers every time that a majority allows, as the system peer may be wrong. There is no
//!   MINDISP, as a PPS is far better than that.
//! - 11.2.3: An offset of over 1000 s is accepted if it wins the vote, as a Pi may have no RTC. A step resets no
//!   association, as samples refer to the raw oscillator.
//! - 11.3: The clock steps at 128 ms after 60 s, not at 125 ms after 900 s, and clients are told first. A delayed
//!   packet has a wide bound and cannot cause a step, so no long wait is needed.
//! - 11.3, 12: The clock follows the estimate without a phase- and frequency-locked loop, so it settles in seconds. The
//!   bound grows as fast as the oscillator may drift, not by a fixed 15 ppm.
//! - 13.2: By default an unreachable server is still tried every 64 s, which recovers sooner. On the Internet a burst
//!   has four packets, not eight, which stays within public servers' rate limits.

mod candidate;
mod combine;
mod eligibility;
mod intersection;
mod leader;
mod leap_vote;
mod policy;
mod pulse_tracks;
mod sample_log;
mod standing;
mod verdicts;
mod vote;

use std::collections::BTreeMap;

pub use self::candidate::Track;
use self::candidate::{Candidate, TrackState};
pub use self::eligibility::Exclusion;
pub use self::leap_vote::{LeapVote, Voter};
pub use self::policy::Policy;
use self::pulse_tracks::PulseTracks;
pub use self::sample_log::SampleSummary;
pub use self::standing::{Assessment, Standing};
use skytick_clock::{Estimate, Estimator, Target};
use skytick_time::{Raw, Tai};

use super::{Offer, SourceId};

/// The record of a source that has been outvoted.
#[derive(Clone, Copy)]
struct Falseticker {
    since: Raw,
    last_disagreed: Raw,
    /// A reference clock stays a falseticker when its samples are withdrawn, since a replug proves nothing.
    outlasts_withdrawal: bool,
}

#[derive(Default)]
struct SourceState {
    pulses: PulseTracks,
    /// Time messages or NTP exchanges.
    coarse: Option<TrackState>,
    falseticker: Option<Falseticker>,
    /// As of the last selection.
    standing: Standing,
    exclusion: Option<Exclusion>,
    estimate: Option<Estimate>,
}

impl SourceState {
    /// The better one comes first.
    fn tracks(&self) -> impl Iterator<Item = &TrackState> {
        self.pulses.iter().chain(&self.coarse).filter(|track| !track.is_withdrawn)
    }

    fn fresh_track(&self, now: Raw) -> Option<&TrackState> {
        self.tracks().find(|track| track.is_fresh(now))
    }
}

pub struct Selector {
    policy: Policy,
    sources: BTreeMap<SourceId, SourceState>,
    /// The sources that passed the last vote, and may be followed.
    survivors: Vec<Voter>,
    /// The falsetickers that agreed with it.
    on_probation: Vec<Voter>,
    leader: Option<Track>,
    has_second_opinion: bool,
}

impl Selector {
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            sources: BTreeMap::new(),
            survivors: Vec::new(),
            on_probation: Vec::new(),
            leader: None,
            has_second_opinion: false,
        }
    }

    /// Returns the sample's estimator. `known_rate` is the oscillator's, as far as it is known.
    pub fn offer(&mut self, source: SourceId, offer: Offer, known_rate: Option<f64>) -> &Estimator {
        let entry = self.sources.entry(source).or_default();
        let track = if Track::of(source, &offer).pulse { entry.pulses.of(&offer) } else { &mut entry.coarse };
        // What a server said while it ran on its own clock says nothing about it now, nor the other way round.
        track.take_if(|earlier| earlier.offer.profile.reference != offer.profile.reference);
        if let Some(track_state) = track {
            track_state.add(offer);
        }
        &track.get_or_insert_with(|| TrackState::new(offer, known_rate)).estimator
    }

    /// Takes a pulse that gives no time.
    pub fn watch(&mut self, source: SourceId, offer: Offer, known_rate: Option<f64>) {
        self.offer(source, offer, known_rate);
        self.sources.entry(source).or_default().pulses.withdraw();
    }

    /// For when the configured servers have changed.
    pub fn require_authentication(&mut self, is_required: bool) {
        self.policy.requires_authentication = is_required;
    }

    pub fn refuse_times_before(&mut self, earliest: Tai) {
        self.policy.earliest_time = Some(earliest);
    }

    pub fn set_proven_time(&mut self, proven: Option<Tai>) {
        self.policy.proven_time = proven;
    }

    /// Of the sources that the last vote refused for their dates, and did not outvote.
    pub fn earliest_refused_time(&self) -> Option<Tai> {
        let is_refused = |entry: &&SourceState| {
            matches!(entry.exclusion, Some(Exclusion::TooEarly { .. })) && entry.falseticker.is_none()
        };
        self.sources.values().filter(is_refused).filter_map(|entry| Some(entry.estimate?.earliest())).min()
    }

    /// Whether two sources of the last vote bear out each other's date, and neither may have it from us.
    pub fn has_second_opinion(&self) -> bool {
        self.has_second_opinion
    }

    /// A source's samples no longer stand. Where its pulses have been within the second is still evidence.
    pub fn withdraw(&mut self, source: SourceId) {
        let Some(SourceState { mut pulses, falseticker, .. }) = self.sources.remove(&source) else { return };
        pulses.withdraw();
        let falseticker = falseticker.filter(|it| it.outlasts_withdrawal);
        if falseticker.is_some() || pulses.iter().next().is_some() {
            self.sources.insert(source, SourceState { pulses, falseticker, ..SourceState::default() });
        }
    }

    pub fn withdraw_all(&mut self) {
        for source in self.sources.keys().copied().collect::<Vec<_>>() {
            self.withdraw(source);
        }
    }

    /// The raw clock stood still during a suspend, so no pulse from before it can be compared with the present.
    pub fn forget_pulses(&mut self) {
        self.sources.values_mut().for_each(|entry| entry.pulses = PulseTracks::default());
    }

    /// As of the last vote.
    pub fn standing(&self, source: SourceId) -> Standing {
        self.sources.get(&source).map(|entry| entry.standing).unwrap_or_default()
    }

    pub fn is_falseticker(&self, source: SourceId) -> bool {
        self.sources.get(&source).is_some_and(|entry| entry.falseticker.is_some())
    }

    /// Whether a receiver's pulse is taken from a network card, and not from a PPS device.
    pub fn prefers_card(&self, source: SourceId) -> bool {
        self.sources.get(&source).is_some_and(|entry| entry.pulses.prefers_card())
    }

    pub fn is_trusted(&self, source: SourceId) -> bool {
        self.policy.trusts(source)
    }

    /// The sources that have been falsetickers since `then` or before.
    pub fn falsetickers_since(&self, then: Raw) -> impl Iterator<Item = SourceId> {
        let is_lasting = move |entry: &SourceState| entry.falseticker.is_some_and(|it| it.since <= then);
        self.sources.iter().filter(move |(_, entry)| is_lasting(entry)).map(|(&source, _)| source)
    }

    /// The sources that passed the last vote, and may be followed.
    pub fn survivors(&self) -> &[Voter] {
        &self.survivors
    }

    pub fn leap_voters(&self) -> Vec<Voter> {
        [&self.survivors[..], &self.on_probation].concat()
    }

    /// Each source that had fresh samples at the last vote, and is neither excluded nor a falseticker.
    pub fn estimates(&self) -> impl Iterator<Item = (SourceId, Estimate)> {
        self.sources
            .iter()
            .filter(|(_, entry)| entry.falseticker.is_none() && entry.exclusion.is_none())
            .filter_map(|(&source, entry)| Some((source, entry.estimate?)))
    }

    /// Those of them that cannot have their time from us. A receiver's second or serial delay may have come from our clock.
    pub fn independent_estimates(&self) -> impl Iterator<Item = (SourceId, Estimate)> {
        self.estimates().filter(|(source, _)| matches!(source, SourceId::Upstream(_)))
    }

    /// Each source that had fresh samples at the last vote, and was outvoted or only too distant to vote.
    pub fn unheeded_estimates(&self) -> impl Iterator<Item = (SourceId, Estimate)> {
        let is_unheeded = |entry: &SourceState| match entry.exclusion {
            None | Some(Exclusion::TooEarly { .. }) => entry.falseticker.is_some(),
            Some(Exclusion::TooDistant { .. }) => {
                entry.tracks().all(|track| self.policy.is_credible(track.offer.profile))
            }
            Some(Exclusion::Unauthenticated | Exclusion::LocalClock | Exclusion::Witness) => false,
        };
        self.sources
            .iter()
            .filter(move |(_, entry)| is_unheeded(entry))
            .filter_map(|(&source, entry)| Some((source, entry.estimate?)))
    }

    pub fn leader(&self) -> Option<Track> {
        self.leader
    }

    /// Whether the selected source is one that could in turn take its time from us.
    pub fn follows_group_member(&self) -> bool {
        let leader = self.leader.map(|track| track.source);
        self.survivors.iter().any(|survivor| Some(survivor.source) == leader && survivor.profile.is_peer)
    }

    pub fn assessment(&self, source: SourceId) -> Assessment {
        let Some(entry) = self.sources.get(&source) else { return Assessment::default() };
        let in_use = entry.estimate.and_then(|estimate| entry.fresh_track(estimate.at));
        Assessment {
            standing: entry.standing,
            exclusion: entry.exclusion,
            estimate: entry.estimate,
            kind: in_use.map(|track_state| track_state.offer.sample.kind),
            jitter: in_use.map(|track_state| track_state.estimator.jitter()),
            jump: entry.pulses.iter().next().and_then(|track_state| track_state.estimator.jump()),
            last_sample: entry.tracks().map(|track_state| track_state.offer.sample.at).max(),
        }
    }

    /// Of the track that is in use, or else of the better one.
    pub fn sample_summary(&self, source: SourceId, now: Raw) -> Option<SampleSummary> {
        let entry = self.sources.get(&source)?;
        entry.fresh_track(now).or(entry.tracks().next())?.summary(now)
    }

    /// What would be followed if there were no peers.
    pub fn choose_without_peers(&self, now: Raw, holds_utc: bool) -> Option<Target<Track>> {
        let mut candidates = self.candidates(now);
        candidates.retain(|it| !it.offer.profile.is_peer && !self.is_falseticker(it.track.source));
        self.policy.apply(&mut candidates, holds_utc);
        let consensus = vote::vote(&candidates, &self.policy, None)?;
        let usable: Vec<_> = candidates.iter().filter(|it| !it.is_excluded()).collect();
        let survivors: Vec<_> = usable.iter().copied().filter(|it| consensus.admits(it)).collect();
        let leader = self.choose_leader(None, &survivors, &usable)?;
        Some(self.target(leader.estimate, leader, &survivors, &usable))
    }

    /// Votes, and returns what the clock should follow.
    ///
    /// `prediction` is the time by the clock's own prediction, and `holds_utc` tells whether that can still be relied on.
    pub fn select(
        &mut self,
        now: Raw,
        prediction: Option<Estimate>,
        holds_utc: bool,
    ) -> Option<Target<Track>> {
        self.sources.values_mut().for_each(|entry| entry.pulses.compare(now));
        let mut candidates = self.candidates(now);
        self.policy.apply(&mut candidates, holds_utc);
        let consensus = vote::vote(&candidates, &self.policy, prediction);
        self.classify(now, &candidates, consensus, prediction);
        self.decide_readings(now, &candidates);

        let usable: Vec<_> = candidates.iter().filter(|it| !it.is_excluded()).collect();
        let has_survived = |it: &&Candidate| self.sources[&it.track.source].standing == Standing::Standby;
        let survivors: Vec<_> = usable.iter().copied().filter(has_survived).collect();
        self.survivors = survivors.iter().map(|it| Voter::new(it, &self.policy)).collect();
        let agrees_again = |it: &&Candidate| {
            let record = self.sources[&it.track.source].falseticker;
            !it.is_excluded() && record.is_some_and(|record| record.last_disagreed < now)
        };
        self.on_probation = candidates.iter().filter(agrees_again).map(Voter::on_probation).collect();
        let independent: Vec<_> = survivors.iter().filter(|it| !it.offer.profile.is_peer).collect();
        self.has_second_opinion = independent
            .iter()
            .any(|one| independent.iter().any(|other| self.policy.confirm_each_other(one, other)));
        let present = self.leader.take();
        let leader = self.choose_leader(present, &survivors, &usable)?;
        self.leader = Some(leader.track);
        let mut cluster = combine::cluster(&survivors, leader);
        // A mean has a wider bound than its leader, and must not cost the service.
        if combine::mean(&cluster, leader).bound > self.policy.max_distance / 2 {
            cluster = vec![leader];
        }
        for member in &cluster {
            let standing = if member.track == leader.track { Standing::Selected } else { Standing::Combined };
            self.sources.entry(member.track.source).or_default().standing = standing;
        }

        let mean = combine::mean(&cluster, leader);
        let contradicts_prediction =
            |it: &Candidate| prediction.is_some_and(|prediction| !it.estimate.agrees_with(&prediction));
        let is_corroborated = survivors.iter().filter(|it| contradicts_prediction(it)).count() > 1;
        Some(Target { is_corroborated, ..self.target(mean, leader, &survivors, &usable) })
    }

    /// The owner vouches for the receivers, so their pulses are right as they are now.
    pub fn vouch(&mut self, now: Raw) {
        self.sources.values_mut().for_each(|entry| entry.pulses.vouch(now));
    }

    /// Whether a source's earlier readings were ruled out at this very instant.
    pub fn has_decided_readings(&self, source: SourceId, now: Raw) -> bool {
        self.sources.get(&source).is_some_and(|entry| entry.pulses.decided == Some(now))
    }

    fn candidates(&self, now: Raw) -> Vec<Candidate> {
        self.sources
            .iter()
            .filter_map(|(&source, entry)| Some(entry.fresh_track(now)?.candidate(source, now)))
            .collect()
    }
}
