//! Keeps the leap table up to date.
//!
//! The leap-second list decides first. Past its expiry, news that Galileo has signed decides, and without that the
//! sources vote. A leap that they voted for becomes a fact
//! only when it has passed, and their time still agrees with the clock.
//!
//! Past the expiry, most of the receivers that give TAI - UTC may also correct it, by a second for each half year that
//! has ended. That includes one that is a falseticker only for its count. They may undo a voted leap in the same way,
//! if no server's time bears it out. RTCM gives no count, so then the servers correct it, if all are the same seconds
//! off.

mod knowledge;
mod news;

use skytick_clock::{Estimate, SampleKind, WIDEST_BOUND_TO_COUNT};
use skytick_source::{SourceId, Voter};
use skytick_time::{LeapTable, Raw, Span, State, Tai};

pub use self::knowledge::LeapKnowledge;
use crate::{Action, Engine, NoteKind};

/// A false announcement stays a problem for this long: several of a server's longest polls.
const REFUSAL_MEMORY: Span = Span::HOUR;
/// By this long after a leap that did not happen, any source has contradicted the clock.
const PROOF_DELAY: Span = Span::from_secs(10);

impl Engine {
    /// Counts the vote on the coming leap, and looks for the proof of one that has passed.
    pub(crate) fn decide_leaps(&mut self, now: Raw, actions: &mut Vec<Action>) {
        self.leaps.refusals.retain(|_, &mut (at, _)| now - at < REFUSAL_MEMORY);
        let Some(time) = self.best_time(now) else { return };
        let LeapKnowledge { table, vote, has_own_news, .. } = &mut self.leaps;
        let mut voters = self.selector.leap_voters();
        voters.extend(self.drivers.iter().flat_map(|driver| driver.leap_witnesses(now)).map(Voter::witness));
        let is_open = |leap| table.is_open_to(time, leap);
        vote.age_signed(time, is_open);
        let coming = vote.decide(&voters, is_open, |source| self.selector.is_falseticker(source));
        let is_listed = table.to_unix(time) + Span::DAY <= table.expires();
        *has_own_news =
            is_listed || vote.is_decided_by_signature() || vote.holds_without_peers(&voters, is_open);
        table.schedule(time, coming);
        if self.is_last_leap_proved(time) {
            self.leaps.table.confirm(time);
            self.save_schedule.hurry(now);
        }
        if let Some(count_s) = self.count_by_servers(time) {
            self.change_leaps(now, time, actions, |table| table.correct_count(time, count_s));
        }
    }

    /// Another value of TAI - UTC, if the clock follows GPS time alone and every server's UTC shows that value.
    fn count_by_servers(&self, time: Tai) -> Option<i32> {
        let table = &self.leaps.table;
        let gives_only_gps_time =
            |voter: &Voter| self.drivers.iter().any(|driver| driver.gives_only_gps_time(voter.source));
        let is_open = self.timescale().state == State::Locked && table.to_unix(time) > table.expires();
        if !is_open || !self.selector.survivors().iter().all(gives_only_gps_time) {
            return None;
        }
        let is_server = |(source, _): &(SourceId, Estimate)| {
            matches!(self.selector.assessment(*source).kind, Some(SampleKind::Network { .. }))
        };
        let servers = self.selector.estimates().chain(self.selector.unheeded_estimates()).filter(is_server);
        let mut leads = servers.map(|(_, estimate)| self.whole_seconds_ahead(&estimate));
        let lead_s = leads.next()??;
        let count_s = table.state_at(time).tai_minus_utc_s.checked_sub(i32::try_from(lead_s).ok()?)?;
        let do_all_agree = leads.all(|other_s| other_s == Some(lead_s));
        (lead_s != 0 && do_all_agree && table.allows_count(time, count_s)).then_some(count_s)
    }

    /// Nothing unless the estimate is a whole number of seconds from the clock, within their bounds.
    fn whole_seconds_ahead(&self, estimate: &Estimate) -> Option<i64> {
        let clock = self.timescale().read(estimate.at);
        let ahead = estimate.time - clock.tai;
        let rest = (ahead - Span::from_secs(ahead.round_secs())).abs();
        let bound = estimate.bound + clock.bound;
        (rest <= bound && bound <= WIDEST_BOUND_TO_COUNT).then_some(ahead.round_secs())
    }

    /// The clock's time, or before the first step the selected source's. A leap may come during that wait.
    fn best_time(&self, now: Raw) -> Option<Tai> {
        if self.timescale().state != State::Acquiring {
            return Some(self.timescale().tai_at(now));
        }
        let leader = self.selector.leader()?;
        Some(self.selector.assessment(leader.source).estimate?.time)
    }

    /// A leap has happened if the clock follows its sources after it, and the voters that count leaps have counted it.
    /// Without a count, the clock must have run through it, and no source may name another second. Any count fits a
    /// server that is first heard after it, or a receiver that gives GPS time.
    fn is_last_leap_proved(&self, time: Tai) -> bool {
        let Some(leap) = self.leaps.table.unconfirmed(time) else { return false };
        let timescale = self.timescale();
        if timescale.state != State::Locked || timescale.reference_time < leap.at + PROOF_DELAY {
            return false;
        }
        let count_s = self.leaps.table.state_at(time).tai_minus_utc_s;
        let is_voter = |source| self.selector.survivors().iter().any(|voter| voter.source == source);
        let counts: Vec<_> = self.leaps.vote.counts(leap.at).collect();
        if counts.is_empty() {
            let has_run_through = timescale.tai_at(self.discipline.acquired()) < leap.at;
            let dissents = |(_, it): (SourceId, Estimate)| it.names_another_second(timescale.tai_at(it.at));
            return has_run_through && !self.selector.estimates().any(dissents);
        }
        counts.iter().any(|&(source, given_s)| given_s == count_s && is_voter(source))
    }

    /// Whether a leap second may have been missed, or applied in error, since a source was last followed.
    pub(crate) fn may_have_wrong_leap(&self, time: Tai) -> bool {
        let table = &self.leaps.table;
        table.unconfirmed(time).is_some()
            || table.may_miss_leap(self.timescale().reference_time - Span::DAY, time)
    }

    /// The clock has had to start again, as its sources were `ahead`. If that undoes a leap, the leap never happened.
    pub(crate) fn review_last_leap(&mut self, now: Raw, ahead: Span, actions: &mut Vec<Action>) {
        let time = self.timescale().tai_at(now);
        let leap = self.leaps.table.unconfirmed(time);
        if leap.is_some_and(|leap| i64::from(leap.step_s) == ahead.round_secs()) {
            self.change_leaps(now, time, actions, |table| *table = table.facts());
        }
    }

    pub(crate) fn take_leap_list(&mut self, now: Raw, list: &LeapTable, actions: &mut Vec<Action>) {
        let time = self.best_time(now).unwrap_or(self.timescale().tai_at(now));
        self.change_leaps(now, time, actions, |table| table.merge(list));
    }

    /// If the change alters the count at the present `time`, samples from before it are a second off from those to come.
    fn change_leaps(
        &mut self,
        now: Raw,
        time: Tai,
        actions: &mut Vec<Action>,
        change: impl FnOnce(&mut LeapTable),
    ) {
        let before = self.leaps.table.state_at(time).tai_minus_utc_s;
        change(&mut self.leaps.table);
        let after = self.leaps.table.state_at(time).tai_minus_utc_s;
        if after != before {
            let message =
                format!("a leap second was missed or false: TAI - UTC is {after} s, not {before} s");
            actions.push(Action::note(NoteKind::Leap, message));
            if self.timescale().read(now).state.is_synchronised() {
                actions
                    .push(Action::note(NoteKind::Corrected, "the served time had a wrong leap count".into()));
            }
            self.leaps.corrected = Some(now);
            // A new leap is saved once it is confirmed. One that is taken back needs no such wait.
            if self.leaps.table.unconfirmed(time).is_none() {
                self.save_schedule.hurry(now);
            }
            self.start_over(now, self.timescale().tai_at(now));
        }
    }
}
