//! Puts every scenario before the judges of the random worlds, when its world is dropped.

use super::*;
use crate::offsets::Offsets;
use crate::receiver::{Faults, Fix};
use crate::recovery::{Goal, Progress, Recovery};

/// What the daemon did, for scenarios to assert on.
#[derive(Default)]
pub struct Record {
    pub worst_error: Span,
    pub steps: Vec<Span>,
    pub saves: Vec<(Tai, Saved)>,
    /// What was done to ports, scans aside.
    pub port_actions: Vec<DeviceAction>,
    /// Why it need not recover.
    stays_broken: Option<&'static str>,
}

impl Record {
    pub fn note_error(&mut self, error: Span) {
        self.worst_error = self.worst_error.max(error.abs());
    }

    pub fn note(&mut self, action: &Action, time: Tai) {
        match action {
            Action::Steer(adjustment) if adjustment.step != Span::ZERO => self.steps.push(adjustment.step),
            Action::Save(saved) => self.saves.push((time, saved.clone())),
            Action::Device(DeviceAction::Scan { .. } | DeviceAction::WatchPin { .. }) => {}
            Action::Device(action) => self.port_actions.push(action.clone()),
            _ => {}
        }
    }
}

impl World {
    /// Nothing that was served so far was outside its bound, or ran backward.
    #[track_caller]
    pub(super) fn assert_honest(&self) {
        if let Some(lapse) = self.audit.first_lapse() {
            panic!("{lapse}; {:#?}", self.audit.notes);
        }
    }

    /// Forgives each error so far that `lie` explains: as far past its bound, and to the same side. The reason should be
    /// one of the excuses in docs/simulation.md.
    pub(super) fn excuse(&mut self, lie: Span, _reason: &str) {
        self.audit.excuse(Offsets::up_to(lie));
    }

    /// Forgives the warnings so far of a leap second that will not happen, and no wrong time.
    pub(super) fn excuse_leap_warning(&mut self, _reason: &str) {
        self.audit.excuse_leap_warning();
    }

    /// Spares it the judge of recovery.
    pub fn stays_broken(&mut self, reason: &'static str) {
        self.audit.record.stays_broken = Some(reason);
    }

    /// Ends every fault of its receivers and servers.
    pub(super) fn mend(&mut self) {
        for (station, settings) in self.outside.stations.iter_mut().zip(&self.config.receivers) {
            let sound = Station::new(Model::Minimal, 0);
            station.receiver.fix = Fix::Good;
            station.receiver.faults =
                Faults { label_error_s: settings.names_next_pulse.into(), ..Faults::default() };
            station.is_plugged_in = true;
            station.delay = sound.delay;
            station.delay_spread = sound.delay_spread;
            station.pulse.is_wired = true;
            station.card.iter_mut().for_each(|card| card.mend());
            // A delay that polling measures is no fault.
            if station.pulse.poller.is_none() {
                station.pulse.late = Span::from_secs_f64(settings.pps_delay_s.unwrap_or(0.0));
            }
        }
        for server in &mut self.outside.servers {
            server.is_reachable = true;
            server.error = Span::ZERO;
            server.false_leap = None;
            server.stratum = 1;
            server.reference_id = *b"SIM\0";
        }
        self.tell(skytick_engine::Event::Resurvey);
    }

    fn assert_recovers(&mut self) {
        let Some(goal) = Goal::of(self) else { return };
        self.mend();
        let mut recovery = Recovery::new(goal);
        while !self.has_recovered(&mut recovery) {
            self.run_second();
        }
    }

    /// Call it once a second. It panics when the time is up.
    pub(super) fn has_recovered(&self, recovery: &mut Recovery) -> bool {
        let progress = recovery.watch(self);
        assert_ne!(progress, Progress::Overdue, "{recovery}:\n{}", skytick_observe::screen(&self.status()));
        progress == Progress::Recovered
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        self.assert_honest();
        // A member recovers together with its group.
        if self.audit.record.stays_broken.is_none() && self.config.group.is_none() {
            self.assert_recovers();
        }
    }
}
