//! Takes what each source says of leap seconds, and reports what cannot be accepted.

use skytick_protocol::LEAP_ANSWER_LIFE;
use skytick_source::{SourceId, Voter};
use skytick_time::{FalseLeap, LeapNews, Raw, Span, State, Tai};

use crate::{Action, Engine, NoteKind, ProblemCode, Problems};

/// A receiver's leap count has a vote for this long. The satellites repeat it every 12.5 minutes
/// (IS-GPS-200, section 20.3.2).
const COUNT_VALID_FOR: Span = Span::HOUR;
/// By this long after a leap, no receiver repeats a count that it was asked for before it.
const COUNT_DELAY: Span = Span::from_nanos(LEAP_ANSWER_LIFE.nanos() + Span::SECOND.nanos());

impl Engine {
    /// A source that is only withdrawn for a while keeps its ballot, as a receiver may give notice only once.
    pub(crate) fn forget_replaced_sources(&mut self, now: Raw) {
        self.leaps.vote.retain(|source| self.drivers.iter().any(|driver| driver.name(source, now).is_some()));
    }

    pub(crate) fn take_leap_news(
        &mut self,
        now: Raw,
        source: SourceId,
        news: LeapNews,
        actions: &mut Vec<Action>,
    ) {
        let Some(time) = self.time_of_news(now, source) else {
            // Without a date nothing can be checked. An announcement is checked again at each vote, and a count is not.
            if !matches!(news, LeapNews::Count { .. }) {
                self.leaps.vote.record(source, self.timescale().tai_at(now), news);
            }
            return;
        };
        if let Err(refusal) = self.leaps.table.check(time, news) {
            return self.refuse(now, source, refusal, actions);
        }
        // A server whose clock has passed midnight before ours no longer speaks of our day. Its earlier word stands.
        if let LeapNews::NoneToday { midnight } = news
            && midnight - Span::DAY > self.leaps.table.to_unix(time)
        {
            return;
        }
        self.leaps.vote.record(source, time, news);
        self.act_on_leap_news(now, time, news, actions);
    }

    /// Takes news whose tags were right and timely. It outranks every vote, but not the list.
    pub(crate) fn take_signed_leap_news(
        &mut self,
        now: Raw,
        source: SourceId,
        news: LeapNews,
        actions: &mut Vec<Action>,
    ) {
        let Some(time) = self.best_time(now) else { return };
        if let Err(refusal) = self.leaps.table.check(time, news) {
            return self.refuse(now, source, refusal, actions);
        }
        self.leaps.vote.record_signed(source, time, news);
        self.act_on_leap_news(now, time, news, actions);
    }

    fn act_on_leap_news(&mut self, now: Raw, time: Tai, news: LeapNews, actions: &mut Vec<Action>) {
        match news {
            LeapNews::Count { tai_minus_utc_s } if self.has_majority(time, tai_minus_utc_s) => {
                if self.is_last_leap_unsupported(time) {
                    self.change_leaps(now, time, actions, |table| table.correct_count(time, tai_minus_utc_s));
                } else {
                    self.change_leaps(now, time, actions, |table| table.learn(time, news));
                }
            }
            // Second 60 announces a leap that has already begun.
            LeapNews::Announced { midnight, .. }
                if midnight <= self.leaps.table.to_unix(time) + Span::SECOND =>
            {
                self.next_update = now
            }
            _ => {}
        }
    }

    /// The time at which a source speaks. A receiver's count is needed before its time can be used.
    fn time_of_news(&self, now: Raw, source: SourceId) -> Option<Tai> {
        let reading = self.timescale().read(now);
        if reading.state.is_synchronised() {
            return Some(reading.tai);
        }
        self.drivers.iter().find_map(|driver| driver.stated_time(source))
    }

    fn refuse(&mut self, now: Raw, source: SourceId, refusal: FalseLeap, actions: &mut Vec<Action>) {
        if self.leaps.refusals.insert(source, (now, refusal)).is_none() {
            actions.push(Action::note(NoteKind::Leap, self.describe_refusal(now, source, refusal)));
        }
    }

    fn describe_refusal(&self, now: Raw, source: SourceId, refusal: FalseLeap) -> String {
        format!("{}: {refusal}; that is ignored", self.name_of(source, now))
    }

    /// Whether most of the sources that give TAI - UTC give this value. They need not have a vote on the time yet.
    /// A signed count decides alone.
    fn has_majority(&self, time: Tai, count_s: i32) -> bool {
        if let Some(signed_s) = self.leaps.vote.signed_count(time - COUNT_VALID_FOR) {
            return signed_s == count_s;
        }
        let mut counts: Vec<_> = self.leaps.vote.counts(time - COUNT_VALID_FOR).collect();
        counts.retain(|&(source, given_s)| {
            !self.selector.is_falseticker(source) || self.count_explains_offset(source, given_s)
        });
        if counts.iter().any(|&(source, _)| self.selector.is_trusted(source)) {
            counts.retain(|&(source, _)| self.selector.is_trusted(source));
        }
        2 * counts.iter().filter(|&&(_, given_s)| given_s == count_s).count() > counts.len()
    }

    /// Whether a source is off by just as much as its TAI - UTC differs from ours. Then it agrees with us on UTC.
    fn count_explains_offset(&self, source: SourceId, count_s: i32) -> bool {
        let Some(estimate) = self.selector.assessment(source).estimate else { return false };
        let clock = self.timescale().tai_at(estimate.at);
        let difference_s = i64::from(count_s) - i64::from(self.leaps.table.state_at(clock).tai_minus_utc_s);
        difference_s != 0 && (estimate.time - clock).round_secs() == difference_s
    }

    /// Whether a leap that was only voted for has passed, and no server's time bears it out. Receivers that count
    /// otherwise are then believed at once, though they are usually given time to catch up with a leap.
    fn is_last_leap_unsupported(&self, time: Tai) -> bool {
        let has_passed = self.leaps.table.unconfirmed(time).is_some_and(|leap| time > leap.at + COUNT_DELAY);
        // A server's UTC bears a leap out only if GPS time is then ahead of it by the new count.
        let mut counts = self.leaps.vote.counts(time - COUNT_VALID_FOR);
        let is_refuted = counts.any(|(source, count_s)| self.count_explains_offset(source, count_s));
        has_passed && (is_refuted || self.selector.survivors().iter().all(Voter::is_primary))
    }

    /// A problem for each source whose leap-second announcement is not accepted.
    pub(crate) fn add_leap_problems(&self, now: Raw, problems: &mut Problems) {
        for (&source, &(_, refusal)) in &self.leaps.refusals {
            problems.add(ProblemCode::LeapRefused, self.describe_refusal(now, source, refusal));
        }
        let time = self.timescale().tai_at(now);
        for (source, leap) in self.leaps.vote.dissenters() {
            if self.timescale().state == State::Locked && self.leaps.table.is_open_to(time, leap) {
                let message = format!(
                    "{}: it announces a leap second at the end of {}, and has no majority for it; a current leap-second list would decide",
                    self.name_of(source, now),
                    leap.day()
                );
                problems.add(ProblemCode::LeapDisputed, message);
            }
        }
    }
}
