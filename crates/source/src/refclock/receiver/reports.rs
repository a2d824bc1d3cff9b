//! Takes each report of a receiver, and passes on the seconds that it names while it is trusted.

use skytick_clock::LEAST_SHIFT;
use skytick_gnss::{IntegrityAlarm, NavData};
use skytick_protocol::{Reply, Report, Setup};
use skytick_time::{GpsTime, LeapNews, Raw, Span};

use super::Receiver;
use crate::refclock::devices::Output;
use crate::refclock::timing::Timing;
use crate::refclock::timing::time_message::TimeMessage;
use crate::{Context, News};

/// A receiver keeps its clock within this of the satellites' time, so a restart moves its bias by no more.
const LARGEST_RESTART_JUMP: Span = Span::from_millis(20);

impl Receiver {
    pub(super) fn take_reports(
        &mut self,
        now: Raw,
        reports: Vec<Report>,
        context: Context<'_>,
        out: &mut Output,
    ) {
        if !reports.is_empty() {
            self.link.recognised(now);
        }
        for report in reports {
            self.telemetry.note(now, &report);
            let mut leap_news = Vec::new();
            self.check_signatures(now, &report, out);
            let message = self.interpret(now, report, context, &mut leap_news);
            self.dismiss_restart(now);
            let message = message.filter(|&message| self.is_authentic(now, message, context, out));
            leap_news.retain(|&news| self.authenticator.admits(now, news));
            if self.withdraw_if_distrusted(out) {
                if let Some(message) = message.filter(|message| !message.is_provisional) {
                    self.solver.check_against_others(message, context.timescale);
                }
                continue;
            }
            for news in leap_news {
                self.resolver.note_leap_news(now, news);
                out.news.push(News::Leap(self.id(), news));
            }
            if let Some(message) = message {
                for earlier in self.resolver.take_undated(message.second) {
                    self.take_message(earlier, context, out);
                }
                self.take_message(message, context, out);
            }
        }
    }

    /// Returns the second that the report names, if it names one with a fix.
    fn interpret(
        &mut self,
        now: Raw,
        report: Report,
        context: Context<'_>,
        leap_news: &mut Vec<LeapNews>,
    ) -> Option<TimeMessage> {
        match report {
            Report::Epoch(mut epoch) => {
                epoch.spoofed &= self.settings.heed_spoofing_flag;
                let resolved = self.resolver.epoch(epoch, context);
                if resolved.has_power_on_date {
                    self.serial.note_power_on_date(now);
                }
                self.solver.add_claim(&epoch, resolved.certain_time);
                leap_news.extend(resolved.leap_news);
                return resolved
                    .message
                    .filter(|_| !self.serial.setup().is_some_and(Setup::awaits_pulse_offset));
            }
            Report::Measurements { arrived, measurements } => {
                let clock = context.timescale.read(arrived);
                let reference = if self.solver.is_week_in_doubt() && clock.state.is_synchronised() {
                    GpsTime::from_tai(clock.tai)
                } else {
                    self.resolver.reference(measurements.week, clock.tai)
                };
                match self.solver.solve(arrived, &measurements, reference, leap_news) {
                    Some(time) => return self.resolver.solution(arrived, time, context),
                    None if measurements.week.is_some() || measurements.modulo_millisecond => {}
                    None => self.resolver.note_undated(arrived, measurements.time_of_week),
                }
            }
            Report::Navigation(data) => {
                if matches!(data, NavData::GpsSubframe { .. } | NavData::GalileoPage { .. }) {
                    self.resolver.note_broadcast();
                }
                self.solver.add_navigation(&data);
            }
            Report::Leap(news) => leap_news.push(news),
            Report::NextPulse(next) => self.pps.add_sawtooth(next),
            Report::PulseOffset(offset) => self.pps.set_offset(offset),
            Report::PulseNotLocked { arrived } => self.pps.note_not_locked(arrived),
            Report::Reply(Reply::Started) => self.solver.receiver_restarted(),
            _ => {}
        }
        None
    }

    /// A receiver that restarts without a word has a jump in its clock bias, just as false signals would give it. But
    /// false signals move its pulse too. A jump too small to show in the time that it gives is within the bound.
    fn dismiss_restart(&mut self, now: Raw) {
        let Some(IntegrityAlarm::TimeJump { by }) = self.solver.navigator().alarm() else { return };
        if self.is_withdrawn || by.abs() > LARGEST_RESTART_JUMP {
            return;
        }
        let card_edges = self.card.as_ref().map(|card| &card.edges);
        let mut all_edges = std::iter::once(self.pps.edges(&self.settings)).chain(card_edges);
        let has_moved = all_edges.find_map(|edges| edges.have_moved(LEAST_SHIFT.max(by.abs() / 2), now));
        if has_moved != Some(true) {
            self.solver.dismiss_jump();
        }
    }

    pub(super) fn withdraw_if_distrusted(&mut self, out: &mut Output) -> bool {
        let is_distrusted = self.solver.navigator().alarm().is_some();
        if is_distrusted && !self.is_withdrawn {
            self.timing = Timing::default();
            self.held_messages.clear();
            self.forget_card_time();
            out.news.push(News::Withdrawn(self.id()));
        }
        self.is_withdrawn = is_distrusted;
        is_distrusted
    }
}
