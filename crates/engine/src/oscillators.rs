//! The engine's part in holdover on a second oscillator: it passes the edges on, and puts the outcome into words.

use skytick_clock::{
    HOLDOVER_TARGET, OscillatorFault, OscillatorId, OscillatorReport, OscillatorState, PROOF_TIME,
    SecondOscillators,
};
use skytick_config::Config;
use skytick_source::{OscillatorNews, SourceId, Standing};
use skytick_time::{Raw, Span, State};

use super::status::{AllanPoint, OscillatorStatus};
use super::{Action, Engine, NoteKind, ProblemCode, Problems};

/// What the status calls the machine's own oscillator.
const CRYSTAL: &str = "crystal";

/// One for each `[[oscillator]]`, and one for each receiver.
pub fn from_config(config: &Config, now: Raw) -> SecondOscillators {
    let mut oscillators = SecondOscillators::default();
    let mut add = |id, stated_ppm: Option<f64>| oscillators.add(id, stated_ppm.map(|ppm| ppm * 1e-6), now);
    for (index, oscillator) in config.oscillators.iter().enumerate() {
        add(OscillatorId::Named(index), oscillator.stability_ppm);
    }
    for (index, receiver) in config.receivers.iter().enumerate() {
        add(OscillatorId::Receiver(index), receiver.holdover_stability_ppm);
    }
    oscillators
}

impl Engine {
    pub(super) fn take_oscillator_news(&mut self, id: OscillatorId, news: OscillatorNews) {
        let oscillators = &mut self.discipline.oscillators;
        match news {
            OscillatorNews::Edge { at } => oscillators.add_edge(id, at),
            OscillatorNews::Free { since } => oscillators.set_free(id, since),
            OscillatorNews::Steered => oscillators.set_steered(id),
        }
    }

    /// Takes each pulse that gives time. One that other sources contradict is steered by something other than GPS.
    pub(super) fn note_steered_pulse(&mut self, source: SourceId, at: Raw) {
        let SourceId::Receiver(index) = source else { return };
        let is_doubted =
            matches!(self.selector.standing(source), Standing::Falseticker | Standing::Undecided);
        self.discipline.oscillators.note_steering(OscillatorId::Receiver(index), at, is_doubted);
    }

    pub(super) fn note_oscillator_faults(&mut self, now: Raw, actions: &mut Vec<Action>) {
        for (id, fault) in self.discipline.oscillators.take_new_faults() {
            let message = format!("{}: {}", self.oscillator_name(id, now), describe_drop(id, fault));
            actions.push(Action::note(NoteKind::Oscillator, message));
        }
    }

    fn oscillator_name(&self, id: OscillatorId, now: Raw) -> String {
        match id {
            OscillatorId::Named(index) => self.drivers.oscillator_device(index).0.display().to_string(),
            OscillatorId::Receiver(index) => self.name_of(SourceId::Receiver(index), now),
        }
    }

    /// Completes "running on".
    pub(super) fn describe_carrier(&self, now: Raw) -> Option<String> {
        let id = self.discipline.oscillators.carrier()?;
        let name = self.oscillator_name(id, now);
        Some(match id {
            OscillatorId::Named(_) => format!("the oscillator on {name}"),
            OscillatorId::Receiver(_) => format!("the oscillator of {name}"),
        })
    }

    /// The name of what carries the clock, while it follows no source.
    pub(super) fn carrier(&self, now: Raw) -> Option<String> {
        let second = self.discipline.oscillators.carrier().map(|id| self.oscillator_name(id, now));
        (self.timescale().state == State::Holdover).then(|| second.unwrap_or(CRYSTAL.into()))
    }

    pub(super) fn holdover_forecast(&self) -> Option<Span> {
        Some(self.forecast?.time_within(HOLDOVER_TARGET))
    }

    /// Each oscillator that there is something to say about. What is wrong with any is added to `problems`.
    pub(super) fn oscillators(&self, now: Raw, problems: &mut Problems) -> Vec<OscillatorStatus> {
        let mut statuses = Vec::new();
        for (id, report) in self.discipline.oscillators.reports(now) {
            let name = self.oscillator_name(id, now);
            let reason = self.describe_oscillator(id, &report);
            let is_faulty =
                matches!(report.state, OscillatorState::Dropped(_) | OscillatorState::Unusable(_));
            if is_faulty {
                problems.add(ProblemCode::OscillatorFault, format!("{name}: {reason}"));
            }
            let points =
                report.allan_deviation.iter().map(|&(tau_s, deviation)| AllanPoint { tau_s, deviation });
            statuses.push(OscillatorStatus {
                name,
                state: report.state.name().into(),
                reason,
                frequency_ppm: report.rate.map(|rate| -rate / (1.0 + rate) * 1e6),
                stability_ppm: report.stability.map(|stability| stability * 1e6),
                watched_s: report.watched_for.secs_f64(),
                allan_deviation: points.collect(),
            });
        }
        statuses
    }

    fn describe_oscillator(&self, id: OscillatorId, report: &OscillatorReport) -> String {
        let device_fault = match id {
            OscillatorId::Named(index) => self.drivers.oscillator_device(index).1,
            OscillatorId::Receiver(_) => None,
        };
        if let Some(fault) = device_fault {
            return fault.into();
        }
        let watched = Span::from_secs(report.watched_for.round_secs());
        match (report.state, id) {
            (OscillatorState::Learning, OscillatorId::Named(_)) => {
                format!(
                    "it must be compared with a receiver's pulse for {} more",
                    (PROOF_TIME - watched).max(Span::SECOND)
                )
            }
            (OscillatorState::Learning, OscillatorId::Receiver(_)) if report.stability.is_some() => {
                format!("GPS must first steer it for {PROOF_TIME}")
            }
            (OscillatorState::Learning, OscillatorId::Receiver(_)) => format!(
                "it has been measured in {watched} of outages, and needs {PROOF_TIME}, or holdover_stability_ppm"
            ),
            (OscillatorState::Ready, _) => "it would carry the clock in an outage".into(),
            (OscillatorState::Carrying, _) => "it carries the clock".into(),
            (OscillatorState::NotSteadier, _) => {
                "it has not proved steadier than the machine's own crystal".into()
            }
            (OscillatorState::Unusable(fault), _) => describe_unusable(fault).into(),
            (OscillatorState::Dropped(fault), _) => describe_drop(id, fault),
        }
    }
}

fn describe_unusable(fault: OscillatorFault) -> &'static str {
    match fault {
        OscillatorFault::Stopped => {
            "it gives no pulse; check its power and its wire, and that a DS3231's square wave is turned on"
        }
        OscillatorFault::TooFast => "it pulses more than once a second; set it to 1 Hz",
        OscillatorFault::Jumped | OscillatorFault::Drifted => {
            "its pulse does not come at steady one-second intervals; check its wire, and set it to 1 Hz"
        }
    }
}

fn describe_drop(id: OscillatorId, fault: OscillatorFault) -> String {
    let (cause, advice) = match fault {
        OscillatorFault::Stopped => ("its pulse stopped", "check its power and its wire"),
        OscillatorFault::Jumped => {
            ("its pulse jumped, or its rate did", "check its power, and that nothing sets its time")
        }
        OscillatorFault::TooFast => ("it began to pulse more than once a second", "check its wire"),
        OscillatorFault::Drifted => {
            ("it drifted further than the machine's own crystal could", "check its power and its temperature")
        }
    };
    match id {
        OscillatorId::Named(_) => {
            format!("the oscillator is dropped until it has been learned anew, as {cause}; {advice}")
        }
        OscillatorId::Receiver(_) => format!("its oscillator is dropped for this outage, as {cause}"),
    }
}
