//! A search for harm: on three machines, `maintain` is suspended or killed and daemons restart, between any two steps.
//!
//! The engines, the keepers and the callers are the product's own. The judges see only when the commands ran.

mod machine;

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use skytick_config::group::Group;
use skytick_source::group::maintenance::Keeper;
use skytick_source::group::maintenance::caller::{Ending, run_by_force, run_in_turn};
use skytick_time::Raw;

use self::machine::{Command, Machine, Process};
use super::site::Site;
use super::*;
use crate::lan::start_with_keys;

const MACHINES: usize = 3;
const TICK: Span = Span::from_millis(100);
const STEPS_PER_TICK: u32 = 4;
/// The manual's promise.
const AFTER_SUCCESS: Span = Span::from_secs(15);
/// Two polls, and the second in which a grant may be used.
const NEWS_TAKES: Span = Span::from_millis(5500);

struct Caller {
    machine: usize,
    steps: Pin<Box<dyn Future<Output = ()>>>,
    resumes: Raw,
}

struct Outage {
    machine: usize,
    began: Raw,
    ends: Raw,
    /// Until it starts again.
    world: Option<World>,
}

struct Search {
    site: Site,
    now: Raw,
    machines: [Rc<RefCell<Machine>>; MACHINES],
    callers: Vec<Caller>,
    outages: Vec<Outage>,
    started: u32,
    random: fastrand::Rng,
}

impl Search {
    fn new(seed: u64) -> Self {
        let mut site = Site::new(MACHINES, MACHINES, Group::default());
        site.run_for(60);
        let machines: [Rc<RefCell<Machine>>; MACHINES] = Default::default();
        machines.iter().for_each(|machine| machine.borrow_mut().keeper = Some(Keeper::default()));
        let random = fastrand::Rng::with_seed(seed);
        Self {
            site,
            now: Raw::default(),
            machines,
            callers: Vec::new(),
            outages: Vec::new(),
            started: 0,
            random,
        }
    }

    /// From a tenth of a second to 50 s, with each factor as likely as the next.
    fn any_span(&mut self) -> Span {
        TICK.scaled(500_f64.powf(self.random.f64()))
    }

    fn chance(&mut self, chance: f64) -> bool {
        self.random.f64() < chance
    }

    fn start_caller(&mut self) {
        let machine = self.random.usize(..MACHINES);
        self.started += 1;
        let endings = [Ending::Exited(0), Ending::Exited(1), Ending::Killed(15)];
        let mut process = Process {
            id: self.started,
            machine: Rc::clone(&self.machines[machine]),
            connection: None,
            is_forced: self.chance(0.05),
            run_time: self.any_span(),
            ending: self.random.choice(endings).unwrap(),
        };
        let steps = async move {
            if process.is_forced {
                run_by_force(&mut process, String::new()).await;
            } else {
                let _ = run_in_turn(&mut process, String::new(), None).await;
            }
        };
        self.callers.push(Caller { machine, steps: Box::pin(steps), resumes: self.now });
    }

    fn stop_daemon(&mut self, machine: usize) {
        let Some(mut world) = self.site.lan.worlds[machine].take() else { return };
        world.stop();
        world.answers.clear();
        self.machines[machine].borrow_mut().stop_daemon();
        let ends = self.now + self.any_span();
        self.outages.push(Outage { machine, began: self.now, ends, world: Some(world) });
    }

    fn start_due_daemons(&mut self) {
        for outage in self.outages.iter_mut().filter(|outage| outage.ends <= self.now) {
            let Some(mut world) = outage.world.take() else { continue };
            let start = start_with_keys(&world.config, std::array::from_fn(|_| self.random.u8(..)));
            world.start_again(start, self.site.time);
            self.site.lan.worlds[outage.machine] = Some(world);
            self.machines[outage.machine].borrow_mut().keeper = Some(Keeper::default());
        }
    }

    fn tick(&mut self, has_mishaps: bool) {
        self.now += TICK;
        self.site.time += TICK;
        self.site.lan.run_until(self.site.time);
        self.start_due_daemons();
        for (machine, world) in self.machines.iter().zip(&mut self.site.lan.worlds) {
            machine.borrow_mut().now = self.now;
            world.iter_mut().for_each(|world| machine.borrow_mut().serve(world));
        }
        for _ in 0..STEPS_PER_TICK {
            let mut callers = std::mem::take(&mut self.callers);
            callers.retain_mut(|caller| self.now < caller.resumes || self.step(caller, has_mishaps));
            self.callers = callers;
        }
    }

    /// Returns whether the caller lives on.
    fn step(&mut self, caller: &mut Caller, has_mishaps: bool) -> bool {
        if caller.steps.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
            return false;
        }
        if !has_mishaps {
            return true;
        }
        // The few steps between a grant and its command are where a mishap matters most.
        let is_critical = self.machines[caller.machine].borrow().has_unused_grant();
        let risk = if is_critical { 0.04 } else { 0.0002 };
        if self.chance(2.0 * risk) {
            caller.resumes = self.now + self.any_span();
        }
        let is_suspended = self.now < caller.resumes;
        if self.chance(if is_suspended { 0.4 } else { risk / 2.0 }) {
            let other = self.random.usize(..MACHINES);
            let machine = if self.random.bool() { caller.machine } else { other };
            self.stop_daemon(machine);
        }
        !self.chance(risk / 2.0)
    }

    /// Returns how many commands ran under the lock.
    fn judge(&self, seed: u64) -> usize {
        let machines = self.machines.each_ref().map(|machine| machine.borrow());
        let commands: Vec<(usize, &Command)> =
            (0..MACHINES).flat_map(|at| machines[at].commands.values().map(move |it| (at, it))).collect();
        let in_turn = commands.iter().filter(|(_, command)| !command.is_forced);
        for &(machine, command) in in_turn.clone() {
            let when = format!("seed {seed}, machine {machine}, {:?}", command.began);
            for &(_, other) in commands.iter().filter(|(_, other)| !std::ptr::eq(*other, command)) {
                let is_known = if other.is_forced {
                    other.began + NEWS_TAKES < command.decided
                } else {
                    other.began <= command.began
                };
                let rest = if other.ending == Ending::Exited(0) { AFTER_SUCCESS } else { Span::ZERO };
                assert!(!is_known || command.began >= other.ends + rest, "{when}: it ran beside another");
            }
            let was_down = |it: &Outage| it.began + NEWS_TAKES < command.decided && command.decided < it.ends;
            assert!(!self.outages.iter().any(was_down), "{when}: it ran while a member was down");
        }
        in_turn.count()
    }
}

#[test]
fn commands_take_turns_wherever_maintain_is_suspended_or_killed_and_daemons_restart() {
    let mut commands = 0;
    for seed in 0..12 {
        let mut search = Search::new(seed);
        while search.now < Raw::default() + Span::HOUR {
            if search.callers.len() < 4 && search.chance(0.02) {
                search.start_caller();
            }
            search.tick(true);
        }
        let calm_until = search.now + Span::MINUTE * 10;
        while search.now < calm_until {
            search.tick(false);
        }
        assert_eq!(search.callers.len(), 0, "seed {seed}: a caller still waits");
        assert!(search.site.worlds().all(|world| world.status().group.unwrap().lock_holder.is_none()));
        commands += search.judge(seed);
    }
    assert!(commands > 200, "only {commands} commands ran");
}
