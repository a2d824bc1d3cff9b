//! Builds each source's status from its own description and the result of the selection.

use skytick_clock::Jump;
use skytick_source::{Assessment, Description, Exclusion, Health, SourceId, SourceKind, Standing, Warning};
use skytick_time::{Raw, Span, State, Tai};

use super::{Engine, ProblemCode, Problems, SourceStatistics, SourceStatus};

impl Engine {
    pub(super) fn name_of(&self, source: SourceId, now: Raw) -> String {
        let name = self.drivers.iter().find_map(|driver| driver.name(source, now));
        name.unwrap_or_else(|| "a server that has since been replaced".into())
    }

    /// Each source's status. What is wrong with any is added to `problems`.
    pub(super) fn sources(&self, now: Raw, problems: &mut Problems) -> Vec<SourceStatus> {
        let descriptions = self.drivers.iter().flat_map(|driver| driver.describe(now));
        descriptions.map(|description| self.source(description, now, problems)).collect()
    }

    fn source(&self, source: Description, now: Raw, problems: &mut Problems) -> SourceStatus {
        let assessment = self.selector.assessment(source.id);
        let reason = self.reason(&source, &assessment, now);
        let problem_code = self.problem_of(&source, &assessment, now);
        if let Some(code) = problem_code {
            problems.add(code, format!("{}: {reason}", source.name));
        }
        for warning in &source.warnings {
            let code = match warning {
                Warning::WeekRollover { .. } => ProblemCode::WeekRollover,
                Warning::CardPulse(_) => ProblemCode::NoCardPulse,
                Warning::DevicePulse => ProblemCode::NoDevicePulse,
                Warning::PollingFailed(_) => ProblemCode::PollingFailed,
                Warning::AuthenticationLost(_) => ProblemCode::AuthenticationLost,
                Warning::NewMerkleTree => ProblemCode::NewMerkleTree,
                Warning::MessagesLate => ProblemCode::MessagesLate,
            };
            problems.add(code, format!("{}: {warning}", source.name));
        }
        if let Some(jump) = assessment.jump {
            problems.add(ProblemCode::TimeJumped, format!("{}: {}", source.name, describe_jump(jump, now)));
        }
        let offset = match assessment.estimate {
            Some(estimate) => self.offset_from(estimate.at, estimate.time),
            None => source.time.and_then(|time| self.offset_from(now, time)),
        };
        SourceStatus {
            name: source.name,
            kind: source.details.kind,
            state: assessment.standing,
            reason,
            problem_code,
            offset_s: offset.map(Span::secs_f64),
            error_bound_s: assessment.estimate.map(|estimate| estimate.bound.secs_f64()),
            jitter_s: assessment.jitter.map(Span::secs_f64),
            last_sample_age_s: source.last_heard.or(assessment.last_sample).map(|at| (now - at).secs_f64()),
            receiver: source.details.receiver,
            server: source.details.server,
            member: source.details.member,
            statistics: self.statistics_of(source.id, &assessment, now),
        }
    }

    fn statistics_of(&self, source: SourceId, assessment: &Assessment, now: Raw) -> SourceStatistics {
        let samples = self.selector.sample_summary(source, now);
        let Some(estimate) = assessment.estimate else {
            return SourceStatistics { samples, ..Default::default() };
        };
        SourceStatistics {
            samples,
            kind: assessment.kind,
            frequency_ppm: (self.timescale().rate - estimate.rate) * 1e6,
            frequency_sigma_ppm: estimate.rate_sigma * 1e6,
            sigma_s: estimate.sigma.secs_f64(),
        }
    }

    fn problem_of(&self, source: &Description, assessment: &Assessment, now: Raw) -> Option<ProblemCode> {
        let is_needed = matches!(source.health, Health::SoundIfAvailable | Health::Replaceable);
        let is_missed = (is_needed || assessment.exclusion.is_some()) && !self.awaits_sources(now);
        let is_witness = assessment.exclusion == Some(Exclusion::Witness);
        let is_too_early = matches!(assessment.exclusion, Some(Exclusion::TooEarly { .. }));
        let code = match (source.health, assessment.standing) {
            (Health::Distrusted, _) => ProblemCode::ReceiverDistrusted,
            (Health::Jumped, _) => ProblemCode::TimeJumped,
            (Health::NoFix, _) => ProblemCode::NoFix,
            (_, Standing::Falseticker | Standing::Undecided) if is_witness => {
                return Some(ProblemCode::WitnessDisagrees);
            }
            (_, Standing::Unavailable) if is_witness => return None,
            (_, Standing::Falseticker) => ProblemCode::Falseticker,
            _ if is_too_early => ProblemCode::DateTooEarly,
            (_, Standing::Undecided) => return Some(ProblemCode::NoMajority),
            (Health::NoPps, _) => ProblemCode::NoPps,
            (Health::Faulty, _) if source.details.kind == SourceKind::Member => ProblemCode::GroupMember,
            (Health::Faulty, _) => ProblemCode::ReceiverFault,
            (_, Standing::Unavailable) if is_missed => ProblemCode::SourceUnavailable,
            _ => return None,
        };
        Some(if source.health == Health::Replaceable { ProblemCode::PoolMember } else { code })
    }

    fn reason(&self, source: &Description, assessment: &Assessment, now: Raw) -> String {
        let is_locked = self.timescale().state == State::Locked;
        let standing = match assessment.standing {
            Standing::Unavailable => None,
            Standing::Selected if is_locked => Some("followed"),
            Standing::Selected => Some("the best source, but not followed yet"),
            Standing::Combined => Some("averaged with the selected source"),
            Standing::Standby if assessment.exclusion.is_some() => Some("agrees"),
            Standing::Standby => Some("agrees, and stands by"),
            Standing::Undecided if assessment.exclusion.is_some() => Some("disagrees"),
            Standing::Undecided => return self.describe_undecided(source, assessment, now),
            Standing::Falseticker => return self.describe_falseticker(source.id, now),
        };
        let exclusion = assessment.exclusion.map(|exclusion| exclusion.to_string());
        let words: Vec<_> =
            [standing, exclusion.as_deref(), source.condition.as_deref()].into_iter().flatten().collect();
        if words.is_empty() { "it has given no time lately".into() } else { words.join("; ") }
    }

    fn describe_undecided(&self, source: &Description, assessment: &Assessment, now: Raw) -> String {
        let others = self.selector.estimates().filter(|&(other, _)| other != source.id);
        let best_other = others.map(|(_, estimate)| estimate).min_by_key(|estimate| estimate.bound);
        let cause = assessment.estimate.zip(best_other).and_then(|(own, other)| {
            self.drivers
                .iter()
                .find_map(|driver| driver.explain_offset(source.id, now, own.time - other.time))
        });
        let standing = "disagrees with other sources, and there is no majority; a third source would decide";
        let words = [Some(standing), cause.as_deref(), source.condition.as_deref()];
        words.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    /// Our time minus `time`, at the raw instant `at`.
    fn offset_from(&self, at: Raw, time: Tai) -> Option<Span> {
        let timescale = self.timescale();
        (timescale.state != State::Acquiring).then(|| timescale.tai_at(at) - time)
    }

    /// Completes a sentence that begins "it is".
    pub(super) fn describe_falseticker(&self, source: SourceId, now: Raw) -> String {
        let estimate = self.selector.assessment(source).estimate;
        let offset = estimate.and_then(|estimate| self.offset_from(estimate.at, estimate.time));
        let Some((estimate, offset)) = estimate.zip(offset) else {
            return "outvoted by the other sources".into();
        };
        if offset.abs() <= estimate.bound + self.timescale().read(now).bound {
            return "outvoted, and must now agree for a while to be followed again".into();
        }
        let cause = self.drivers.iter().find_map(|driver| driver.explain_offset(source, now, -offset));
        let hint = cause.map(|cause| format!("; {cause}")).unwrap_or_default();
        let side = if offset > Span::ZERO { "behind" } else { "ahead of" };
        format!("outvoted: {} {side} the other sources{hint}", offset.abs())
    }
}

fn describe_jump(jump: Jump, now: Raw) -> String {
    format!(
        "its pulse jumped {} ago, and comes {} {} than before. Either may be right, so the error bound covers both. \
         If it is right now, `sudo systemctl kill -s USR1 skytick` clears this",
        Span::from_secs((now - jump.at).round_secs()),
        jump.by.abs(),
        if jump.by < Span::ZERO { "later" } else { "earlier" },
    )
}
