//! Resolves the time of day that a receiver means: the right week, the right leap-second count, and a fix behind it.

use chrono::Datelike;
use skytick_protocol::{Epoch, LeapCount};
use skytick_time::{GpsTime, LeapNews, Raw, Span, Tai, UtcLabel};

use super::leap_flag::LeapFlag;
use super::leap_gate::{CountEvidence, LeapGate};
use super::time_message::TimeMessage;
use crate::Context;
use crate::refclock::settings::{Prior, Settings};

/// A solution or a void epoch speaks for this long.
const EPOCH_LIFETIME: Span = Span::from_millis(1500);
/// The satellites send the count each 12.5 minutes, and it changes twice a year at most.
const COUNT_LIFETIME: Span = Span::DAY;
/// Enough epochs to number the pulses by.
const UNDATED_KEPT: usize = 8;

/// The latest epoch.
#[derive(Clone, Copy, Debug)]
pub struct EpochSeen {
    pub arrived: Raw,
    pub has_fix: bool,
    /// Whether it had a time and a date as well.
    pub has_time: bool,
}

/// What an epoch comes to.
#[derive(Clone, Debug, Default)]
pub struct Resolved {
    /// The second that it names, if it has a fix.
    pub message: Option<TimeMessage>,
    /// Its time, if no doubtful leap-second count went into it.
    pub certain_time: Option<Tai>,
    pub leap_news: Vec<LeapNews>,
    pub has_power_on_date: bool,
}

#[derive(Clone, Debug)]
pub struct TimeOfDayResolver {
    /// Dates are moved by whole rollovers to lie within 512 weeks of this.
    era: Option<GpsTime>,
    trusts_leap_count: bool,
    /// How far the time in a message is ahead of the pulse before it.
    message_lead: Span,
    gate: LeapGate,
    leap_flag: LeapFlag,
    last_epoch: Option<EpochSeen>,
    latest_time: Option<Tai>,
    /// When the measurements of the latest solution came.
    solved: Option<Raw>,
    /// The arrival and the time of week of the first measurements, while none has been solved.
    undated: Vec<(Raw, Span)>,
    /// When this receiver last passed on the satellites' leap-second count.
    count_heard: Option<Raw>,
    /// The count in the latest epoch that had a confirmed one.
    stated_count_s: Option<i32>,
    /// Whether it passes on the satellites' navigation messages, which in time bring the count.
    relays_broadcast: bool,
    weeks_added: i64,
}

impl TimeOfDayResolver {
    pub fn new(prior: Prior, settings: &Settings) -> Self {
        Self {
            era: prior.era,
            trusts_leap_count: settings.trust_leap_count,
            message_lead: if settings.names_next_pulse { Span::SECOND } else { Span::ZERO },
            gate: LeapGate::new(prior.earlier_clock),
            leap_flag: LeapFlag::default(),
            last_epoch: None,
            latest_time: None,
            solved: None,
            undated: Vec::new(),
            count_heard: None,
            stated_count_s: None,
            relays_broadcast: false,
            weeks_added: 0,
        }
    }

    pub fn gate(&self) -> &LeapGate {
        &self.gate
    }

    pub fn last_epoch(&self) -> Option<EpochSeen> {
        self.last_epoch
    }

    /// The time by the latest valid epoch, believed or not.
    pub fn latest_time(&self) -> Option<Tai> {
        self.latest_time
    }

    /// Weeks that were added to the date to undo a rollover.
    pub fn weeks_added(&self) -> i64 {
        self.weeks_added
    }

    /// A time within 512 weeks of the truth, for measurements that came with `week`.
    pub fn reference(&self, week: Option<i32>, clock: Tai) -> GpsTime {
        let as_sent = week.map(|week| GpsTime::from_week(week, Span::ZERO));
        self.era.or(as_sent).unwrap_or(GpsTime::from_tai(self.latest_time.unwrap_or(clock)))
    }

    /// Drops every check of the leap-second count that rested on when the messages arrived.
    pub fn forget_witnesses(&mut self) {
        self.gate.forget_witnesses();
    }

    /// A suspend is a gap in the fix that the raw clock does not show. A leap second may have passed in it.
    pub fn resume(&mut self) {
        self.gate = LeapGate::default();
        self.count_heard = None;
        self.undated.clear();
    }

    /// Whether it sends measurements alone, as in RTCM, and nothing that tells UTC.
    pub fn gives_only_gps_time(&self) -> bool {
        self.solved.is_some() && !self.relays_broadcast && self.last_epoch.is_none()
    }

    pub fn note_broadcast(&mut self) {
        self.relays_broadcast = true;
    }

    pub fn note_leap_news(&mut self, at: Raw, news: LeapNews) {
        if matches!(news, LeapNews::Count { .. }) {
            self.count_heard = Some(at);
        }
    }

    /// Takes measurements without a week that could not be solved. They already show when the messages arrive.
    pub fn note_undated(&mut self, arrived: Raw, time_of_week: Span) {
        if self.solved.is_none() && self.last_epoch.is_none() && self.undated.len() < UNDATED_KEPT {
            self.undated.push((arrived, time_of_week));
        }
    }

    /// The messages that came before the first solution, in the week of that solution's `time`.
    pub fn take_undated(&mut self, time: Tai) -> Vec<TimeMessage> {
        let date = |(arrived, time_of_week)| {
            let epoch =
                GpsTime::from_week(0, time_of_week).nearest_to(GpsTime::from_tai(time), GpsTime::WEEK);
            TimeMessage { is_provisional: true, ..TimeMessage::new(arrived, epoch.to_tai()) }
        };
        self.undated.drain(..).map(date).collect()
    }

    /// The time that we solved from the satellites. It names the second in place of the receiver's own.
    pub fn solution(&mut self, arrived: Raw, time: Tai, context: Context<'_>) -> Option<TimeMessage> {
        self.solved = Some(arrived);
        self.latest_time = Some(time);
        // RTCM alone never brings the count, so there is nothing to wait for.
        let evidence = if self.gives_only_gps_time() || self.knows_count(arrived, time, context) {
            CountEvidence::Confirmed
        } else {
            CountEvidence::None
        };
        let message = self.admit(TimeMessage::new(arrived, time), evidence, context);
        // Without a fix of its own, the receiver's PPS runs free, however well we solve.
        let is_void = |epoch: EpochSeen| !epoch.has_time && arrived - epoch.arrived < EPOCH_LIFETIME;
        if self.last_epoch.is_some_and(is_void) { None } else { Some(message) }
    }

    pub fn epoch(&mut self, sent: Epoch, context: Context<'_>) -> Resolved {
        let mut resolved = Resolved::default();
        self.undated.clear();
        let epoch = self.era.map_or(sent, |era| sent.nearest_to(era));
        self.last_epoch = Some(EpochSeen { arrived: epoch.arrived, has_fix: epoch.valid, has_time: false });
        let (true, Some(by_our_count), Some(as_sent)) =
            (epoch.valid, epoch.tai(context.leaps), sent.tai(context.leaps))
        else {
            return resolved;
        };
        let weeks_added = ((by_our_count - as_sent).secs_f64() / GpsTime::WEEK.secs_f64()).round() as i64;
        let is_far_from_clock =
            (by_our_count - context.timescale.tai_at(epoch.arrived)).abs() > GpsTime::WEEK;
        if weeks_added != 0 && is_far_from_clock && is_first_day(&sent, as_sent) {
            resolved.has_power_on_date = true;
            return resolved;
        }
        self.weeks_added = weeks_added;
        self.last_epoch = Some(EpochSeen { arrived: epoch.arrived, has_fix: true, has_time: true });

        let atomic_time = atomic_time(&epoch);
        let time = atomic_time.unwrap_or(by_our_count) - self.message_lead;
        let has_heard_count = epoch.leap_count == LeapCount::Confirmed;
        let mut awaits_repeat = false;
        if let (true, Some(tai_minus_utc_s)) = (has_heard_count, tai_minus_utc_s(&epoch)) {
            self.count_heard = Some(epoch.arrived);
            // One corrupt epoch must not change the count.
            if self.stated_count_s.replace(tai_minus_utc_s).is_none_or(|before| before == tai_minus_utc_s) {
                resolved.leap_news.push(LeapNews::Count { tai_minus_utc_s });
            } else {
                awaits_repeat = tai_minus_utc_s != context.leaps.state_at(time).tai_minus_utc_s;
            }
        }
        // The satellites send a coming leap with the count, so without the count the flag means nothing.
        if let (true, Some(step_s)) = (has_heard_count, epoch.pending_leap_s) {
            resolved.leap_news.extend(self.leap_flag.news(context.leaps.to_utc(time), step_s));
        }
        if has_heard_count || atomic_time.is_some() {
            resolved.certain_time = Some(time);
        }
        if self.solved.is_some_and(|solved| (epoch.arrived - solved).abs() < EPOCH_LIFETIME) {
            return resolved;
        }

        self.latest_time = Some(time);
        let evidence = self.count_evidence(&epoch, time, context);
        let mut message = self.admit(TimeMessage::new(epoch.arrived, time), evidence, context);
        message.is_provisional |= awaits_repeat;
        resolved.message = Some(message);
        // Plain NMEA gives no notice of a leap, but second 60 is proof of one.
        if let Some(utc) = epoch.utc.filter(|utc| utc.is_leap_second() && !message.is_provisional) {
            let midnight = UtcLabel::midnight(utc.date) + Span::DAY;
            resolved.leap_news.push(LeapNews::Announced { midnight, step_s: 1 });
        }
        resolved
    }

    fn count_evidence(&self, epoch: &Epoch, time: Tai, context: Context<'_>) -> CountEvidence {
        if epoch.leap_count == LeapCount::Confirmed {
            return CountEvidence::Confirmed;
        }
        let is_our_count_sure = self.knows_count(epoch.arrived, time, context);
        if atomic_time(epoch).is_some() {
            return if is_our_count_sure { CountEvidence::Confirmed } else { CountEvidence::None };
        }
        let our_count_s = context.leaps.state_at(time).tai_minus_utc_s;
        match tai_minus_utc_s(epoch) {
            Some(count_s) if is_our_count_sure && count_s == our_count_s => CountEvidence::Confirmed,
            Some(_) if is_our_count_sure => CountEvidence::Denied,
            _ if epoch.leap_count == LeapCount::Unconfirmed => CountEvidence::Denied,
            _ => CountEvidence::None,
        }
    }

    /// GPS time needs no count from the receiver, for as long as our own table is complete.
    fn knows_count(&self, at: Raw, time: Tai, context: Context<'_>) -> bool {
        context.leaps.to_unix(time) < context.leaps.expires()
            || self.count_heard.is_some_and(|heard| at - heard < COUNT_LIFETIME)
    }

    fn admit(&mut self, message: TimeMessage, evidence: CountEvidence, context: Context<'_>) -> TimeMessage {
        let evidence = if self.trusts_leap_count { CountEvidence::Confirmed } else { evidence };
        TimeMessage { is_provisional: !self.gate.admits(message, evidence, context), ..message }
    }
}

fn tai_minus_utc_s(epoch: &Epoch) -> Option<i32> {
    Some(epoch.gps_minus_utc_s?.saturating_add(GpsTime::BEHIND_TAI_S))
}

/// The time without any leap-second count: GPS time, or UTC with the receiver's own doubtful count taken back out.
fn atomic_time(epoch: &Epoch) -> Option<Tai> {
    if let Some(gps) = epoch.gps {
        return Some(gps.to_tai());
    }
    if epoch.leap_count != LeapCount::Unconfirmed {
        return None;
    }
    let utc = epoch.utc?;
    let midnight = Tai::from_nanos(UtcLabel::midnight(utc.date).nanos());
    Some(midnight + utc.time_of_day + Span::from_secs(tai_minus_utc_s(epoch)?.into()))
}

/// Whether the date is one from which firmware counts after power-on: that of a week rollover, or 1 January 2000.
/// Moved ahead by rollovers, it would pass for a date in 2038 or 2039.
fn is_first_day(sent: &Epoch, time: Tai) -> bool {
    let since_rollover = (GpsTime::from_tai(time + Span::DAY) - GpsTime::from_week(0, Span::ZERO)).nanos();
    let is_rollover = since_rollover.rem_euclid(GpsTime::ROLLOVER.nanos()) < (Span::DAY * 2).nanos();
    is_rollover || sent.utc.is_some_and(|utc| utc.date.year() == 2000 && utc.date.ordinal() == 1)
}
