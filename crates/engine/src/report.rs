//! Puts the engine's state into figures and words.

use skytick_clock::SampleKind;
use skytick_ntp::{Packet, Traffic};
use skytick_source::{Standing, Track};
use skytick_time::{Origin, Raw, Span, State, UtcLabel};

use super::status::{AllanPoint, LeapStatus, SourceStatus, Status, SystemClock};
use super::{Engine, Health, Now, ProblemCode, Problems};

/// A foreign adjustment is a present problem for this long.
const FOREIGN_MEMORY: Span = Span::from_secs(10 * 60);

/// More than a leap second can explain.
const NOTABLE_SYSTEM_OFFSET: Span = Span::from_secs(2);

const LOCAL_STRATUM_SUMMARY: &str = "Unsynchronised: the time is no longer known to be near UTC, and is served as the \
    group's own, as local_stratum asks.";

/// As a client would show it. While we are not synchronised, packets carry stratum 0.
fn reference_name(origin: Origin) -> String {
    let stratum = if origin.reference_id == Origin::LOCAL_ID { 0 } else { origin.stratum % 16 };
    Packet { stratum, reference_id: origin.reference_id, ..Packet::default() }.reference_name()
}

impl Engine {
    /// The daemon fills in `mode`, `ntp`, `ptp` and `dropped_log_lines`.
    pub fn status(&self, now: Now) -> Status {
        let timescale = self.timescale();
        let crystal = &self.discipline.crystal;
        let reading = timescale.read(now.raw);
        let if_known = |value: f64| (reading.state != State::Acquiring).then_some(value);
        let origin = timescale.served_origin(reading.state).unwrap_or(Origin::NONE);
        let leap = self.leaps.table.state_at(reading.tai);
        let mut problems = Problems::default();
        let sources = self.sources(now.raw, &mut problems);
        let oscillators = self.oscillators(now.raw, &mut problems);
        self.add_leap_problems(now.raw, &mut problems);
        self.add_clock_problems(now, &mut problems);
        let has_lost_lock = matches!(reading.state, State::Holdover | State::Unsynchronised);
        if has_lost_lock && !problems.codes.iter().any(|code| code.needs_a_person()) {
            let message =
                "no source is followed just now; if this lasts, see what each source says of itself";
            problems.add(ProblemCode::NoSource, message);
        }
        let solution_of = |source: &SourceStatus| source.receiver.as_ref()?.solution.clone();
        let selected = sources.iter().filter(|source| source.state == Standing::Selected);
        let mut status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            mode: String::new(),
            uptime_s: self.save_schedule.uptime(now.raw).secs_f64(),
            health: Health::Failed,
            state: reading.state,
            summary: self.summary(now.raw),
            problems: problems.messages,
            problem_codes: problems.codes,
            time: None,
            unix_time_s: None,
            stratum: origin.stratum,
            reference_id: reference_name(origin),
            root_delay_s: reading.state.is_synchronised().then(|| origin.root_delay.secs_f64()),
            error_bound_s: None,
            max_error_s: timescale.limit.secs_f64(),
            warn_error_s: self.warning_bound.map(Span::secs_f64),
            estimated_error_s: reading
                .is_bounded()
                .then(|| self.discipline.sigma().min(reading.bound).secs_f64()),
            offset_s: self
                .statistics
                .offset
                .filter(|&(track, _)| reading.state == State::Locked && Some(track) == self.selector.leader())
                .map(|(_, offset)| offset.secs_f64()),
            frequency_ppm: if_known(-timescale.rate / (1.0 + timescale.rate) * 1e6),
            holdover_s: if_known(
                self.discipline.unlocked().map_or(0.0, |since| (now.raw - since).secs_f64()),
            ),
            carrier: self.carrier(now.raw),
            holdover_forecast_s: self.holdover_forecast().map(Span::secs_f64),
            temperature_c: crystal.temperature_c(now.raw),
            frequency_ppm_per_c: crystal.curve().map(|curve| -curve.rate_per_c * 1e6),
            system_clock: SystemClock {
                steered: self.steering.is_some(),
                offset_s: if_known((now.system - reading.utc).secs_f64()),
                steps: self.statistics.steps,
                foreign_adjustments: self.statistics.foreign_adjustments,
            },
            leap: LeapStatus {
                tai_minus_utc_s: leap.tai_minus_utc_s,
                next_step_s: leap.next.map_or(0, |next| next.step_s),
                next_unix_time_s: leap
                    .next
                    .map(|next| self.leaps.table.to_unix(next.at).secs() + i64::from(next.step_s.max(0))),
                table_expires_unix_time_s: self.leaps.table.expires().secs(),
                smear: timescale.smear,
            },
            pulse_jitter: self.statistics.jitter.clone(),
            allan_deviation: self
                .statistics
                .stability
                .deviations()
                .map(|(tau_s, deviation)| AllanPoint { tau_s, deviation })
                .collect(),
            oscillators,
            solution: selected.chain(&sources).find_map(solution_of),
            sources,
            sites: Vec::new(),
            group: self.group_status(now.raw),
            ntp: Traffic::default(),
            ptp: None,
            dropped_log_lines: 0,
            event_counts: self.journal.counts_by_kind(),
            withheld: None,
        };
        status.bring_up_to(timescale, now.raw);
        status
    }

    pub(super) fn summary(&self, now: Raw) -> String {
        let timescale = self.timescale();
        let state = timescale.read(now).state;
        match (state, self.selector.leader(), self.discipline.dispute()) {
            (State::Acquiring, ..) if self.awaits_sources(now) => {
                "Acquiring: waiting for the sources to answer.".into()
            }
            (State::Acquiring, ..) => {
                "Acquiring: no source has given time that can be trusted, so clients are told to wait.".into()
            }
            (_, Some(leader), Some(dispute)) => {
                let state = if state.is_synchronised() { "Holdover" } else { "Unsynchronised" };
                let name = self.name_of(leader.source, now);
                let outlook = if dispute.is_lasting(now) {
                    "and either may be right. If it is right now, run `sudo systemctl kill -s USR1 skytick`"
                } else {
                    "and is not followed for at least a minute"
                };
                format!(
                    "{state}: {name} has jumped {:+} from this clock's own history, {outlook}.",
                    dispute.offset
                )
            }
            (State::Locked, Some(leader), _) => format!("Locked to {}.", self.name_of_track(leader, now)),
            (State::Unsynchronised, ..) if timescale.local_stratum.is_some() => LOCAL_STRATUM_SUMMARY.into(),
            (State::Unsynchronised, ..) => format!(
                "Unsynchronised: the error could be over the limit of {}, so clients are told to look elsewhere.",
                timescale.limit
            ),
            (_, leader, _) => self.holdover_summary(now, leader),
        }
    }

    fn holdover_summary(&self, now: Raw, leader: Option<Track>) -> String {
        let lasted_s = self.discipline.unlocked().map_or(0, |since| (now - since).round_secs());
        let lasted = if lasted_s > 0 { format!(" for {}", Span::from_secs(lasted_s)) } else { String::new() };
        let carrier = self.describe_carrier(now).unwrap_or("the learned frequency".into());
        if let Some(leader) = leader {
            let leader = self.name_of_track(leader, now);
            format!("Holdover{lasted}: running on {carrier}, which is still more exact than {leader}.")
        } else if self.group_status(now).is_some_and(|group| group.holding_over) {
            format!("Holdover{lasted}: no member has a reference, and the group keeps one time.")
        } else {
            format!("Holdover{lasted}: running on {carrier}.")
        }
    }

    fn name_of_track(&self, track: Track, now: Raw) -> String {
        let name = self.name_of(track.source, now);
        match self.selector.assessment(track.source).kind {
            Some(SampleKind::Pulse) => format!("the pulse of {name}"),
            Some(SampleKind::Serial) => format!("the messages of {name}"),
            Some(SampleKind::Network { .. }) | None => name,
        }
    }

    /// What is wrong beyond any one source's time.
    fn add_clock_problems(&self, now: Now, problems: &mut Problems) {
        if let Some((at, foreign)) = self.statistics.last_foreign
            && now.raw - at < FOREIGN_MEMORY
        {
            problems.add(ProblemCode::ClockContested, foreign);
        }
        if self.discipline.dispute().is_some_and(|dispute| dispute.is_lasting(now.raw)) {
            problems.add(ProblemCode::TimeJumped, self.summary(now.raw));
        }
        let reading = self.timescale().read(now.raw);
        if !reading.state.is_synchronised() {
            return;
        }
        if let Some(warning) = self.warning_bound.filter(|&warning| reading.bound > warning) {
            let message = format!("the error bound is {}, and warn_error_s allows {warning}", reading.bound);
            problems.add(ProblemCode::BoundOverWarning, message);
        }
        // A reading that has just led to a step is from before that step.
        let step =
            self.statistics.last_step.filter(|&(at, _)| at == now.raw).map_or(Span::ZERO, |(_, by)| by);
        let offset = now.system + step - reading.utc;
        if self.steering.is_some() && offset.abs() > NOTABLE_SYSTEM_OFFSET {
            let message = format!(
                "the system clock is {offset:+} off, and is being slewed; a restart with step = \"start\" steps it"
            );
            problems.add(ProblemCode::SystemClockOff, message);
        }
        if reading.utc > self.leaps.table.expires() {
            let message = format!(
                "the leap-second list expired on {}, so notice of a leap must come from the satellites or a server; \
                 update tzdata",
                UtcLabel::from_unix(self.leaps.table.expires()).date
            );
            problems.add(ProblemCode::LeapListExpired, message);
        }
    }
}
