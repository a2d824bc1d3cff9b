//! Compares what a world's clocks say with the truth.

use skytick_ntp::LeapIndicator;
use skytick_ntp::server::{header_template, timestamp};
use skytick_time::{LeapWarning, Span, State, Timescale};

use super::World;
use super::audit::Lapse;
use super::host::TICK;

/// An NTP timestamp is rounded, and so is the smear.
const TIMESTAMP_ROUNDING: Span = Span::from_nanos(2);

/// The clocks at one true instant. Errors are clock minus truth.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    /// The error and the bound, while the server says that it is synchronised.
    pub served: Option<(Span, Span)>,
    pub system_error: Span,
    pub state: State,
}

impl World {
    pub fn row(&self) -> Row {
        let reading = self.published.read(self.host.clocks.raw);
        let truth = self.outside.leaps.to_unix(self.host.time());
        let mut served = None;
        if reading.state.is_synchronised() {
            served = Some((self.across_leap(reading.utc - truth, reading.bound), reading.bound));
        }
        let system_bound = self.host.maximum_error().unwrap_or_default();
        let system_error = self.across_leap(self.host.clocks.system - truth, system_bound);
        Row { served, system_error, state: reading.state }
    }

    /// A clock that is within `bound` of the truth can be on the other side of a leap, and so read a second off.
    /// This takes that second out of its `error`.
    fn across_leap(&self, error: Span, bound: Span) -> Span {
        let margin = bound + TICK;
        let time = self.host.time();
        let is_near =
            self.outside.leaps.state_at(time - margin).next.is_some_and(|leap| leap.at - time < margin);
        if !is_near {
            return error;
        }
        let readings = [error, error - Span::SECOND, error + Span::SECOND];
        readings.into_iter().min_by_key(|error| error.abs()).unwrap_or(error)
    }

    /// Audits the published time. This is cheap enough to do at each change.
    pub(super) fn audit_timescale(&mut self) {
        let served = self.row().served;
        self.audit.check_order(served.map(|_| self.published.tai_at(self.host.clocks.raw)));
        let Some((error, bound)) = served else { return };
        if error.abs() > bound {
            self.audit.add(Lapse::OutsideBound { error, bound });
        }
        #[cfg(test)]
        self.audit.record.note_error(error);
    }

    /// The error and the bound of a PTP packet that a station's card stamps now, if it would be given a time.
    /// Like the others it is judged as UTC, which a client gets with the offset that is announced.
    pub(super) fn ptp_error(&self, station: usize) -> Option<(Span, Span)> {
        let clock = (*self.card_clocks.get(station)?)?;
        let raw = self.host.clocks.raw;
        let stamp = self.outside.stations[station].card.as_ref()?.shows(self.host.time());
        let utc = self.published.leap.to_unix(clock.time_of(stamp, raw, &self.published)?);
        let bound = clock.bound(raw, &self.published);
        let error = self.across_leap(utc - self.outside.leaps.to_unix(self.host.time()), bound);
        self.published.read(raw).state.is_synchronised().then_some((error, bound))
    }

    pub(super) fn ptp_lapse(&self) -> Option<Lapse> {
        let mut errors = (0..self.card_clocks.len()).filter_map(|station| self.ptp_error(station));
        let (error, bound) = errors.find(|&(error, bound)| error.abs() > bound)?;
        Some(Lapse::PtpOutsideBound { error, bound })
    }

    pub(super) fn audit_ptp(&mut self) {
        if let Some(lapse) = self.ptp_lapse() {
            self.audit.add(lapse);
        }
    }

    pub(super) fn audit_system_clock(&mut self) {
        let Some(bound) = self.host.maximum_error() else { return };
        let error = self.row().system_error;
        if error.abs() > bound {
            self.audit.add(Lapse::SystemClockOutsideBound { error, bound });
        }
    }

    /// Whether an NTP reply would announce a leap second now.
    pub(super) fn warns_of_leap(&self) -> bool {
        let reply = header_template(&self.published, self.host.clocks.raw, 0);
        matches!(reply.leap, LeapIndicator::Insert | LeapIndicator::Delete)
    }

    /// Audits what an NTP reply would say now. One under `local_stratum` promises nothing about UTC.
    pub(super) fn audit_reply(&mut self) {
        let raw = self.host.clocks.raw;
        let reply = header_template(&self.published, raw, 0);
        let is_local = self.published.read(raw).state == State::Unsynchronised
            && self.published.local_stratum == Some(reply.stratum);
        if !reply.is_synchronised() || is_local {
            return;
        }
        let time = self.host.time();
        let bound = reply.root_distance();
        let true_timescale =
            |since: Span| Timescale { leap: self.outside.leaps.state_at(time - since), ..self.published };
        let truth = true_timescale(Span::DAY / 2 + Span::MINUTE).served(time);
        let error = self.across_leap(timestamp(&self.published, raw).to_unix(truth) - truth, bound);
        let is_warned = reply.leap != LeapIndicator::None;
        let is_leap_day = [time - bound, time + bound]
            .into_iter()
            .any(|time| true_timescale(bound).leap_warning(time) != LeapWarning::None);
        if error.abs() > bound + TIMESTAMP_ROUNDING {
            self.audit.add(Lapse::ReplyOutsideBound { error, bound });
        }
        if is_warned && !is_leap_day {
            self.audit.add(Lapse::FalseLeapWarning);
        }
    }
}
