//! The operator of a group, who runs `skytick maintain` on its machines at random, and the judges of the lock.

use std::fmt;

use skytick_source::group::lock_interface::{Answer, Call, Ticket};
use skytick_time::{Span, State};

use super::dice::Dice;
use super::fault::Outage;
use crate::{Lan, World};

const TICKET: Ticket = 1;
/// While every member can spare another and no command runs, a request must be granted within this many seconds.
const LONGEST_WAIT_S: u32 = 30;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Command {
    None,
    /// With whether the daemon that now runs has been asked.
    Waiting {
        has_asked: bool,
    },
    Running {
        left_s: u32,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum LockFailure {
    TwoHolders,
    NotGranted,
}

impl fmt::Display for LockFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TwoHolders => f.write_str("it runs a command under the lock while another machine does"),
            Self::NotGranted => write!(f, "all is well, and its request has waited for {LONGEST_WAIT_S} s"),
        }
    }
}

pub struct Operator {
    /// One for each machine.
    commands: Vec<Command>,
    /// The chance that a machine is asked in any one second.
    eagerness: f64,
    needless_wait_s: u32,
    dice: Dice,
}

impl Operator {
    pub fn new(machines: usize, mut dice: Dice) -> Self {
        let eagerness = if machines > 1 { dice.scale(0.002..=0.5) } else { 0.0 };
        Self { commands: vec![Command::None; machines], eagerness, needless_wait_s: 0, dice }
    }

    /// A command outlasts its daemon, but not its machine.
    pub fn note_outage(&mut self, machine: usize, outage: Outage) {
        if matches!(outage, Outage::PowerCut(_)) {
            self.commands[machine] = Command::None;
        }
    }

    pub fn note_new_daemon(&mut self, machine: usize, world: &mut World) {
        world.answers.clear();
        match &mut self.commands[machine] {
            Command::None => {}
            Command::Waiting { has_asked } => *has_asked = false,
            Command::Running { .. } => world.call(Call::Inherit(TICKET)),
        }
    }

    /// Plays one second. New commands are started only if `may_start`.
    pub fn act(&mut self, lan: &mut Lan, may_start: bool) {
        for (command, world) in self.commands.iter_mut().zip(&mut lan.worlds) {
            let Some(world) = world else { continue };
            let is_granted = world.answers.drain(..).any(|(_, answer)| answer == Answer::Granted);
            *command = match *command {
                Command::None if may_start && self.dice.chance(self.eagerness) => {
                    Command::Waiting { has_asked: false }
                }
                Command::Waiting { has_asked: false } => {
                    world.call(Call::Acquire { ticket: TICKET, command: "upgrade".into() });
                    Command::Waiting { has_asked: true }
                }
                Command::Waiting { .. } if is_granted => {
                    Command::Running { left_s: self.dice.scale(1.0..=120.0) as u32 }
                }
                // Its `--timeout` is up.
                Command::Waiting { .. } if may_start && self.dice.chance(0.01) => release(world),
                Command::Running { left_s: 0 } => release(world),
                Command::Running { left_s } => Command::Running { left_s: left_s - 1 },
                unchanged => unchanged,
            };
        }
    }

    /// Returns the machine that fails, if one does. `is_calm` tells that no fault is under way.
    pub fn judge(&mut self, lan: &Lan, is_calm: bool) -> Option<(usize, LockFailure)> {
        let is_running = |&machine: &usize| matches!(self.commands[machine], Command::Running { .. });
        let running: Vec<usize> = (0..self.commands.len()).filter(is_running).collect();
        if let [_, second, ..] = running[..] {
            return Some((second, LockFailure::TwoHolders));
        }
        let waiting = self.commands.iter().position(|command| matches!(command, Command::Waiting { .. }));
        let is_needless = waiting.is_some() && running.is_empty() && is_calm && can_all_spare_one(lan);
        self.needless_wait_s = if is_needless { self.needless_wait_s + 1 } else { 0 };
        if self.needless_wait_s <= LONGEST_WAIT_S {
            return None;
        }
        self.commands.fill(Command::None);
        Some((waiting?, LockFailure::NotGranted))
    }

    /// Whether nothing is left that the lock should still grant.
    pub fn is_done(&self, lan: &Lan) -> bool {
        self.commands.iter().all(|&command| command == Command::None) || !can_all_spare_one(lan)
    }
}

fn release(world: &mut World) -> Command {
    world.call(Call::Release(TICKET));
    Command::None
}

/// Each is locked, and its bound would stay far from its limit for an hour alone.
fn can_all_spare_one(lan: &Lan) -> bool {
    lan.worlds.iter().all(|world| {
        let Some(world) = world else { return false };
        let timescale = &world.published;
        let in_an_hour = timescale.bound + Span::HOUR.scaled(timescale.growth);
        timescale.state == State::Locked && in_an_hour < timescale.limit / 2
    })
}
