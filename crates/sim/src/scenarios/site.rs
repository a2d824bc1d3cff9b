//! Several machines in one group, for the scenarios.

use skytick_config::group::Group;

use super::*;
use crate::Lan;
use crate::receiver::Fix;
use crate::recovery::Recovery;

/// What each oscillator does once nobody is watching: they end up a part per million apart.
pub const WANDER: [f64; 5] = [-0.4e-6, -0.15e-6, 0.1e-6, 0.35e-6, 0.6e-6];

pub struct Site {
    pub lan: Lan,
    pub time: Tai,
    pub config: Config,
}

/// Whole settings, or only their `[group]`.
pub trait Settings {
    fn into_config(self) -> Config;
}

impl Settings for Config {
    fn into_config(self) -> Config {
        self
    }
}

impl Settings for Group {
    fn into_config(self) -> Config {
        Config { group: Some(self), ..Config::default() }
    }
}

impl Site {
    /// The first `with_receivers` machines have one.
    pub fn new(machines: usize, with_receivers: usize, config: impl Settings) -> Self {
        let mut site = Self { lan: Lan::new(machines), time: START, config: config.into_config() };
        (0..machines).for_each(|machine| site.boot(machine, machine < with_receivers));
        site
    }

    /// A machine for each plan. They all start at the first plan's time.
    pub(super) fn of<const MACHINES: usize>(plans: [Plan; MACHINES]) -> Self {
        let mut site =
            Self { lan: Lan::new(MACHINES), time: plans[0].time, config: Group::default().into_config() };
        for (machine, plan) in plans.into_iter().enumerate() {
            site.lan.boot(machine, plan.outside, plan.config, site.time, plan.ahead);
        }
        site
    }

    pub fn boot(&mut self, machine: usize, has_receiver: bool) {
        let outside = Surroundings::new(
            Vec::from_iter(has_receiver.then(|| Station::new(Model::Minimal, machine))),
            Vec::new(),
        );
        let config = Config { receivers: outside.config().receivers, ..self.config.clone() };
        self.lan.boot(machine, outside, config, self.time, Span::from_secs(machine as i64 * 7 + 1));
        self.world(machine).host.frequency = (machine as f64 - 2.0) * 9e-6;
    }

    /// Five that have been locked for a quarter of an hour, and have just lost the sky.
    pub fn without_sky(config: impl Settings) -> Self {
        let mut site = Self::new(5, 5, config);
        site.run_for(minutes(15));
        site.set_fix(Fix::Lost);
        site.worlds().zip(WANDER).for_each(|(world, wander)| world.host.frequency += wander);
        site
    }

    pub fn world(&mut self, machine: usize) -> &mut World {
        self.lan.worlds[machine].as_mut().unwrap()
    }

    pub fn worlds(&mut self) -> impl Iterator<Item = &mut World> {
        self.lan.worlds.iter_mut().flatten()
    }

    pub fn set_fix(&mut self, fix: Fix) {
        self.worlds()
            .flat_map(|world| &mut world.outside.stations)
            .for_each(|station| station.receiver.fix = fix);
    }

    /// Returns the widest that the served times of the `watched` machines were apart.
    pub fn run_watching(&mut self, seconds: u32, watched: &[usize]) -> Span {
        let mut widest = Span::ZERO;
        for _ in 0..seconds {
            self.time += Span::SECOND;
            self.lan.run_until(self.time);
            let errors =
                || watched.iter().filter_map(|&machine| Some(error_of(self.lan.worlds[machine].as_ref()?)));
            widest = widest.max(errors().max().unwrap_or_default() - errors().min().unwrap_or_default());
        }
        widest
    }

    pub fn run_for(&mut self, seconds: u32) -> Span {
        self.run_watching(seconds, &Vec::from_iter(0..self.lan.worlds.len()))
    }

    pub fn coordinators(&mut self) -> Vec<usize> {
        let coordinates = |world: &World| world.status().group.unwrap().is_coordinator;
        (0..self.lan.worlds.len())
            .filter(|&machine| self.lan.worlds[machine].as_ref().is_some_and(coordinates))
            .collect()
    }

    #[track_caller]
    pub fn assert_honest(&mut self) {
        for world in self.worlds() {
            world.assert_honest();
            assert_eq!(world.audit.record.steps.len(), 1);
        }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        self.worlds().for_each(|world| world.assert_honest());
        self.worlds().for_each(World::mend);
        self.lan.sides.fill(0);
        let mut recoveries: Vec<_> =
            self.lan.goals().into_iter().map(|goal| goal.map(Recovery::new)).collect();
        while recoveries.iter().any(Option::is_some) {
            self.run_for(1);
            for (machine, world) in self.lan.running() {
                recoveries[machine].take_if(|recovery| world.has_recovered(recovery));
            }
        }
    }
}

/// Whether or not it says that it is synchronised.
pub fn error_of(world: &World) -> Span {
    world.engine.timescale().tai_at(world.host.clocks.raw) - world.host.time()
}
