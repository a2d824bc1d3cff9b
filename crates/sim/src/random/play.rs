//! Plays a story second by second, before the judges of safety, of service, of recovery and of the group's lock.

use std::collections::VecDeque;
use std::fmt;

use skytick_clock::MAX_LEVEL_DISTANCE;
use skytick_time::Span;

use super::evidence::{MemberWord, is_week_unknowable};
use super::fault::{Fault, Incident, ReceiverFault};
use super::machine::Machine;
use super::operator::{LockFailure, Operator};
use super::service::Debt;
use super::story::Story;
use crate::audit::Lapse;
use crate::recovery::{Goal, Progress, Recovery};
use crate::{Lan, World};

/// Lines of the log that are kept from before a failure.
const LINES_KEPT: usize = 40;

/// How a story went.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    pub seconds: u32,
    /// Seconds in which some machine served time.
    pub seconds_served: u32,
    /// Seconds in which a machine broke a promise without an excuse. Two holders of the lock count here too.
    pub seconds_outside_bound: u32,
    /// Seconds in which a machine served time under an excuse, whether it needed that or not.
    pub seconds_excused: u32,
    /// Seconds in which time, a tight bound or a leap warning was due, and was not served.
    pub seconds_owed: u32,
    pub is_stuck: bool,
    /// The first failure.
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub second: u32,
    machine: usize,
    pub verdict: Verdict,
    /// The machines' logs up to then, and what this one said of its sources.
    log: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub enum Verdict {
    Unsafe(Lapse),
    Owed(Debt),
    Stuck(Recovery),
    Lock(LockFailure),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.log.iter().try_for_each(|line| writeln!(f, "  {line}"))?;
        write!(f, "At {} s, machine {} fails: ", self.second, self.machine)?;
        match self.verdict {
            Verdict::Unsafe(lapse) => writeln!(f, "{lapse}."),
            Verdict::Owed(debt) => writeln!(f, "{debt}."),
            Verdict::Lock(failure) => writeln!(f, "{failure}."),
            Verdict::Stuck(recovery) => writeln!(f, "{recovery}."),
        }
    }
}

/// When a play may end early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Until {
    TheEnd,
    FirstFailure,
}

struct Play<'a> {
    story: &'a Story,
    lan: Lan,
    machines: Vec<Machine>,
    operator: Operator,
    goals: Vec<Option<Goal>>,
    /// For each machine, while it has yet to recover from the last fault.
    recoveries: Vec<Option<Recovery>>,
    /// The incidents that are under way, and those to come.
    present: Vec<Incident>,
    coming: &'a [Incident],
    log: VecDeque<String>,
    outcome: Outcome,
}

pub fn play(story: &Story, until: Until) -> Outcome {
    let mut play = Play::new(story);
    while !play.is_over() && (until == Until::TheEnd || play.outcome.failure.is_none()) {
        play.run_second();
    }
    play.outcome
}

impl<'a> Play<'a> {
    fn new(story: &'a Story) -> Self {
        let site = &story.site;
        let mut lan = Lan::new(site.machines.len());
        lan.delay = site.lan_delay;
        let plans = site.machines.iter().cloned().enumerate();
        let machines: Vec<Machine> =
            plans.map(|(index, plan)| Machine::boot(index, plan, &site.calendar, &mut lan)).collect();
        let mut goals = lan.goals();
        // A shift of the PPS looks like a level of latency, and the bound covers those for an hour.
        let shifts = story.incidents.iter().filter_map(|incident| match incident.fault {
            Fault::Receiver(_, ReceiverFault::PpsShift(by)) => Some(by.min(MAX_LEVEL_DISTANCE)),
            Fault::Receiver(_, ReceiverFault::Spoofer { time_jump, drag_ppm, .. }) => {
                let dragged = Span::from_secs_f64(incident.seconds.len() as f64 * drag_ppm * 1e-6);
                Some((time_jump.abs() + dragged.abs()).min(MAX_LEVEL_DISTANCE))
            }
            _ => None,
        });
        let widest_shift = shifts.max().unwrap_or_default();
        goals.iter_mut().flatten().for_each(|goal| goal.bound += widest_shift);
        Self {
            story,
            lan,
            machines,
            operator: Operator::new(site.machines.len(), site.machines[0].dice.clone().fork()),
            recoveries: goals.iter().map(|goal| goal.map(Recovery::new)).collect(),
            goals,
            present: Vec::new(),
            coming: &story.incidents,
            log: VecDeque::new(),
            outcome: Outcome::default(),
        }
    }

    fn is_over(&self) -> bool {
        let is_calm = self.present.is_empty() && self.coming.is_empty();
        let has_recovered = self.recoveries.iter().all(Option::is_none) && self.operator.is_done(&self.lan);
        is_calm && self.outcome.seconds >= self.story.end_s && has_recovered
    }

    fn run_second(&mut self) {
        let second = self.outcome.seconds;
        self.update_incidents(second);
        for machine in &mut self.machines {
            machine.prepare(second, &mut self.present, &mut self.lan, &mut self.operator);
        }
        self.operator.act(&mut self.lan, second < self.story.length_s);
        self.lan.run_until(self.story.site.calendar.start + Span::from_secs(i64::from(second) + 1));
        self.outcome.seconds += 1;
        self.gather_evidence();
        self.decide_excuses();
        self.collect_log();
        self.judge_safety();
        self.judge_recovery();
        self.judge_service();
        self.judge_lock();
    }

    fn judge_lock(&mut self) {
        let Some((machine, failure)) = self.operator.judge(&self.lan, self.present.is_empty()) else {
            return;
        };
        match failure {
            LockFailure::TwoHolders => self.outcome.seconds_outside_bound += 1,
            LockFailure::NotGranted => self.outcome.is_stuck = true,
        }
        self.fail(machine, Verdict::Lock(failure));
    }

    fn update_incidents(&mut self, second: u32) {
        let starting = self.coming.iter().take_while(|incident| incident.seconds.start <= second).count();
        self.present.extend_from_slice(&self.coming[..starting]);
        self.coming = &self.coming[starting..];
        self.present.retain(|incident| incident.seconds.contains(&second));
    }

    fn gather_evidence(&mut self) {
        for (machine, world) in self.machines.iter_mut().zip(&mut self.lan.worlds) {
            world.iter_mut().for_each(|world| machine.see_servers(world, &self.present));
        }
        let words: Vec<_> = (0..self.machines.len()).map(|index| self.word_of(index)).collect();
        let (least, queueing) = self.lan.delay;
        for (index, world) in self.lan.running() {
            for (other, word) in words.iter().enumerate().filter(|&(other, _)| other != index) {
                let word = word.filter(|_| self.lan.sides[index] == self.lan.sides[other]);
                self.machines[index].evidence.see_member(world, other, word, (least + queueing * 2) * 2);
            }
        }
    }

    /// What a member passes on: its own sources' lies, and an excused error for as long as it serves that.
    fn word_of(&self, index: usize) -> Option<MemberWord> {
        let (world, machine) = (self.lan.worlds[index].as_ref()?, &self.machines[index]);
        let mut word = machine.evidence.word();
        let is_wrong = world.row().served.is_some_and(|(error, bound)| error.abs() > bound);
        if let Some(excuse) = machine.excuses.for_time.filter(|_| is_wrong) {
            let (size, drift) = word.lie.unwrap_or_default();
            word.lie = Some((size.with(excuse.size), drift.max(excuse.drift)));
        }
        word.has_false_leap |= machine.excuses.for_leap_warning && world.warns_of_leap();
        Some(word)
    }

    fn decide_excuses(&mut self) {
        for (index, world) in self.lan.running() {
            let Machine { evidence, excuses, .. } = &mut self.machines[index];
            evidence.see_served(world);
            let cause_before = excuses.for_time.map(|excuse| excuse.cause);
            excuses.decide(evidence, world, &self.story.site.calendar);
            let line = match excuses.for_time {
                excuse if excuse.map(|it| it.cause) == cause_before => continue,
                Some(excuse) => format!("(errors from {} are excused, as {})", excuse.size, excuse.cause),
                None => "(errors are no longer excused)".into(),
            };
            self.log.push_back(format!("{:>6} s, machine {index}: {line}", self.outcome.seconds));
        }
    }

    fn collect_log(&mut self) {
        for (index, world) in self.lan.worlds.iter_mut().enumerate() {
            for note in world.iter_mut().flat_map(|world| world.audit.notes.drain(..)) {
                self.log
                    .push_back(format!("{:>6} s, machine {index}: {}", self.outcome.seconds, note.message));
            }
        }
        self.log.drain(..self.log.len().saturating_sub(LINES_KEPT));
    }

    fn judge_safety(&mut self) {
        let is_served = self.lan.running().any(|(_, world)| world.row().served.is_some());
        self.outcome.seconds_served += u32::from(is_served);
        let mut has_lapse = false;
        let mut is_excused = false;
        for index in 0..self.machines.len() {
            let Some(world) = &mut self.lan.worlds[index] else { continue };
            let excuses = self.machines[index].excuses;
            is_excused |= excuses.for_time.is_some() && world.row().served.is_some();
            is_excused |= excuses.for_leap_warning && world.warns_of_leap();
            world.audit.excuse(excuses.for_time.map(|excuse| excuse.size).unwrap_or_default());
            if excuses.for_leap_warning {
                world.audit.excuse_leap_warning();
            }
            if let Some(lapse) = world.audit.first_lapse() {
                world.audit.clear();
                has_lapse = true;
                self.fail(index, Verdict::Unsafe(lapse));
            }
        }
        self.outcome.seconds_outside_bound += u32::from(has_lapse);
        self.outcome.seconds_excused += u32::from(is_excused);
    }

    fn judge_service(&mut self) {
        let mut is_owed = false;
        for index in 0..self.machines.len() {
            let Some(world) = &self.lan.worlds[index] else { continue };
            let Machine { evidence, excuses, service, .. } = &mut self.machines[index];
            if let Some(debt) = service.judge(world, evidence, *excuses, &self.story.site.calendar) {
                is_owed = true;
                self.fail(index, Verdict::Owed(debt));
            }
        }
        self.outcome.seconds_owed += u32::from(is_owed);
    }

    fn judge_recovery(&mut self) {
        let start = self.story.site.calendar.start;
        let now = start + Span::from_secs(self.outcome.seconds.into());
        let leap = self.story.site.calendar.leap;
        let is_disturbed =
            !self.present.is_empty() || leap.is_some_and(|leap| (now - leap).abs() <= Span::SECOND);
        for index in 0..self.machines.len() {
            if is_disturbed || self.lan.worlds[index].as_ref().is_some_and(awaits_new_week) {
                self.recoveries[index] = self.goals[index].map(Recovery::new);
                self.machines[index].service.reached = None;
                continue;
            }
            let (Some(recovery), Some(world)) = (&mut self.recoveries[index], &self.lan.worlds[index]) else {
                continue;
            };
            match recovery.watch(world) {
                Progress::Recovering => continue,
                Progress::Recovered => self.machines[index].service.reached = self.goals[index],
                // In the twin, its receiver was right, and its messages have been whole seconds late since. So it must
                // have stopped serving.
                Progress::Overdue
                    if world.row().served.is_none()
                        && self.machines[index].evidence.has_gone_back_unheard(world) => {}
                Progress::Overdue => {
                    let verdict = Verdict::Stuck(*recovery);
                    self.outcome.is_stuck = true;
                    self.fail(index, verdict);
                }
            }
            self.recoveries[index] = None;
        }
    }

    fn fail(&mut self, machine: usize, verdict: Verdict) {
        if self.outcome.failure.is_some() {
            return;
        }
        let mut log: Vec<String> = self.log.iter().cloned().collect();
        if let Some(world) = &self.lan.worlds[machine] {
            log.extend(describe(world));
            log.extend(self.machines[machine].excuses.for_time.map(|it| format!("Excused: {}", it.size)));
        }
        self.outcome.failure = Some(Failure { second: self.outcome.seconds, machine, verdict, log });
    }
}

/// Whether it has no time, and a receiver that cannot tell it the week.
fn awaits_new_week(world: &World) -> bool {
    let mut models = world.outside.stations.iter().map(|station| station.receiver.model);
    models.any(|model| is_week_unknowable(model, world.host.time())) && world.row().served.is_none()
}

/// For the reader of a failure. No judge reads the status.
fn describe(world: &World) -> Vec<String> {
    let status = world.status();
    let mut lines = vec![format!("Status: {}", status.summary)];
    for source in status.sources {
        let mut line = format!("  {} is {}: {}", source.name, source.state.name(), source.reason);
        if let (Some(offset_s), Some(bound_s)) = (source.offset_s, source.error_bound_s) {
            line += &format!(
                " (offset {:+}, bound {})",
                Span::from_secs_f64(offset_s),
                Span::from_secs_f64(bound_s)
            );
        }
        lines.push(line);
    }
    lines
}
