//! The judge of recovery: once the faults are over, the server must return to its best source and to a tight bound.

use std::fmt;

use skytick_config::{Config, Receiver};
use skytick_source::{CARD_PPS_ERROR, PulseChoice, UNCALIBRATED_PPS_ERROR, USB_PPS_ERROR};
use skytick_time::{Span, State};

use super::{Lan, Station, World};

/// For finding devices, a dispute, a falseticker's probation, and the slew that follows.
pub(super) const SETTLING: Span = Span::from_secs(360);
/// A receiver may need this long to hear the leap-second count (IS-GPS-200, section 20.3.2).
pub(super) const PAGE_CYCLE: Span = Span::from_secs(750);
/// A falseticker's probation takes two polls of every server, and may have to wait for the first two.
pub(super) const POLLS_TO_SETTLE: i64 = 4;
/// The longest poll interval on the Internet, by default.
const DEFAULT_MAX_POLL: Span = Span::from_secs(1024);
/// It has recovered when it has been locked and right for this many seconds in a row. Its bound must reach the goal in
/// that time, and stay within this many times the goal.
const STEADY_S: u32 = 30;
const STEADY_FACTOR: i64 = 2;
/// What a pulse's bound may exceed its allowance by: this much, and this many times its noise.
const PPS_MARGIN: Span = Span::from_micros(10);
const PPS_NOISE_FACTOR: i64 = 12;
/// The bound on time messages alone.
pub(super) const SERIAL_BOUND: Span = Span::from_millis(920);
/// How fast the bound on a server may grow between polls: four times RFC 5905's PHI.
pub(super) const GROWTH: f64 = 60e-6;
/// A system clock that is far off must close in by at least this much each second.
const LEAST_SLEW: Span = Span::from_millis(40);

/// What a server must get back to, and how long it may take.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub bound: Span,
    pub within: Span,
}

impl Goal {
    /// From the machine's own sources. Nothing if none of them is well within `max_error_s`.
    pub fn of(world: &World) -> Option<Self> {
        let config = &world.config;
        let limit = Span::from_secs_f64(config.clock.max_error_s);
        let receivers = || world.outside.stations.iter().zip(&config.receivers);
        let pps = receivers().filter_map(|(station, settings)| pulse_bound(station, settings)).min();
        let bound = pps.filter(|&bound| bound < limit).or_else(|| coarse_bound(world, limit))?;
        let leap_count_wait = if config.receivers.is_empty() { Span::ZERO } else { PAGE_CYCLE };
        Some(Self { bound, within: SETTLING + leap_count_wait + longest_poll(config) * POLLS_TO_SETTLE })
    }

    /// For a member that can follow one with this goal, over a network with this round trip.
    fn through_member(self, round_trip: Span) -> Self {
        Self { bound: (self.bound + round_trip) * 3 + Span::from_millis(1), within: self.within + SETTLING }
    }
}

impl Lan {
    /// For each machine: the best that its own sources or another member can give.
    pub(super) fn goals(&self) -> Vec<Option<Goal>> {
        let own: Vec<Option<Goal>> = self.worlds.iter().map(|world| Goal::of(world.as_ref()?)).collect();
        let (least, queueing) = self.delay;
        let within = own.iter().flatten().map(|goal| goal.within).max().unwrap_or_default();
        let widest = own.iter().flatten().map(|goal| goal.bound).max();
        let shared = widest.map(|bound| Goal { bound, within }.through_member((least + queueing * 2) * 2));
        let goal_of = |(world, own): (&Option<World>, Option<Goal>)| {
            let limit = Span::from_secs_f64(world.as_ref()?.config.clock.max_error_s);
            match own {
                Some(goal) if self.worlds.len() == 1 || world.as_ref()?.has_pps() => Some(goal),
                // Its servers vote too, and the bound must hold what a majority of all allows.
                None if world.as_ref()?.outside.servers.iter().any(|it| it.root_distance() < limit) => {
                    shared.filter(|goal| goal.bound < limit).map(|goal| Goal { bound: limit, ..goal })
                }
                // Members with no better source than its own must not cost it its service.
                Some(_) => shared.map(|goal| Goal { bound: goal.bound.min(limit), ..goal }),
                None => shared.filter(|goal| goal.bound < limit),
            }
        };
        self.worlds.iter().zip(own).map(goal_of).collect()
    }
}

impl World {
    fn has_pps(&self) -> bool {
        self.outside.stations.iter().any(|station| station.pulse.exists)
    }
}

/// By a PPS device or by a network card. Nothing if neither has its pulse.
pub(super) fn pulse_bound(station: &Station, settings: &Receiver) -> Option<Span> {
    pps_bound(station, settings).into_iter().chain(card_bound(station)).min()
}

/// Nothing if it has no pulse.
fn pps_bound(station: &Station, settings: &Receiver) -> Option<Span> {
    let pulse = &station.pulse;
    if !pulse.exists || settings.pps == PulseChoice::None {
        return None;
    }
    let default = if pulse.device.port.is_some() { USB_PPS_ERROR } else { UNCALIBRATED_PPS_ERROR };
    let allowance = settings.pps_delay_error_s.map_or(default, Span::from_secs_f64);
    // A pulse that is up to twice as good does not take over from the one that is being followed.
    Some((allowance + pulse.level + (pulse.jitter + pulse.latency) * PPS_NOISE_FACTOR) * 2 + PPS_MARGIN)
}

/// Nothing if no card stamps its pulse. A reading's window can be a tenth longer than the bracket.
fn card_bound(station: &Station) -> Option<Span> {
    let card = station.card.as_ref()?;
    Some((CARD_PPS_ERROR + card.bracket.scaled(1.1) + card.jitter * PPS_NOISE_FACTOR) * 2 + PPS_MARGIN)
}

/// Beside an authenticated server, one that is not has no vote.
pub(super) fn may_vote(world: &World, server: usize) -> bool {
    world.config.upstreams[server].settings().is_authenticated() || !world.config.has_authenticated_upstream()
}

/// Without a pulse, the bound must hold whatever a majority of the voters allows.
fn coarse_bound(world: &World, limit: Span) -> Option<Span> {
    let config = &world.config;
    let growth = longest_poll(config).scaled(GROWTH);
    let servers = world.outside.servers.iter().take(config.upstreams.len()).enumerate();
    let voting = servers.filter(|&(index, _)| may_vote(world, index));
    let mut bounds: Vec<Span> = voting.map(|(_, server)| server.root_distance() + growth).collect();
    bounds.extend(config.receivers.iter().map(|_| SERIAL_BOUND));
    bounds.sort();
    // A majority's interval lies within that of one of its members, and the estimate can be at its far end.
    let median = *bounds.get(bounds.len().checked_sub(1)? / 2)?;
    let has_only_messages = bounds[0] == SERIAL_BOUND && SERIAL_BOUND < limit;
    let is_usable = has_only_messages || median * 3 < limit;
    is_usable.then_some(median * 3)
}

pub fn longest_poll(config: &Config) -> Span {
    let polls = config.upstream_settings().into_iter().map(|it| it.max_poll.unwrap_or(DEFAULT_MAX_POLL));
    polls.max().unwrap_or_default()
}

/// Watches one server, once a second, from the end of the last fault.
#[derive(Clone, Copy, Debug)]
pub struct Recovery {
    goal: Goal,
    elapsed: Span,
    steady_s: u32,
    /// The tightest bound of those steady seconds.
    tightest: Span,
    last_system_error: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Recovering,
    Recovered,
    Overdue,
}

impl Recovery {
    pub fn new(goal: Goal) -> Self {
        Self { goal, elapsed: Span::ZERO, steady_s: 0, tightest: Span::MAX, last_system_error: Span::ZERO }
    }

    pub fn watch(&mut self, world: &World) -> Progress {
        let row = world.row();
        let system_error = row.system_error.abs();
        let is_closing_in = system_error + LEAST_SLEW <= self.last_system_error;
        self.last_system_error = system_error;
        self.elapsed += Span::SECOND;
        let is_steered = |bound: Span| !world.config.clock.steer || is_closing_in || system_error <= bound;
        let is_steady = |bound: Span| row.state == State::Locked && bound <= self.goal.bound * STEADY_FACTOR;
        match row.served {
            Some((error, bound)) if is_steady(bound) && error.abs() <= bound && is_steered(bound) => {
                self.steady_s += 1;
                self.tightest = self.tightest.min(bound);
            }
            _ => {
                self.steady_s = 0;
                self.tightest = Span::MAX;
            }
        }
        if self.steady_s >= STEADY_S && self.tightest <= self.goal.bound {
            Progress::Recovered
        } else if self.elapsed > self.goal.within {
            Progress::Overdue
        } else {
            Progress::Recovering
        }
    }
}

impl fmt::Display for Recovery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} after the last fault, it is not steadily locked within {}",
            self.elapsed, self.goal.bound
        )
    }
}
