//! A random GPIO whose level can be polled.

use std::fmt;

use skytick_time::Span;

use super::dice::Dice;
use crate::Station;
use crate::poller::{Poller, Shows};

#[derive(Clone, Debug)]
pub struct Pin {
    shows: Shows,
    reading: Span,
    preempted: f64,
    overslept: f64,
    seed: u64,
}

impl Pin {
    pub fn draw(dice: &mut Dice) -> Self {
        Self {
            shows: if dice.chance(0.8) {
                Shows::ThePulse
            } else {
                dice.pick(&[Shows::Nothing, Shows::Noise])
            },
            reading: dice.span(50e-9..=2e-6),
            preempted: dice.scale_or_zero(0.001..=1.0),
            overslept: dice.scale_or_zero(0.001..=1.0),
            seed: dice.index(usize::MAX) as u64,
        }
    }

    pub fn wire_to(&self, station: &mut Station) {
        let mut poller = Poller::new(self.seed);
        poller.shows = self.shows;
        poller.reading = self.reading;
        poller.preempted = self.preempted;
        poller.overslept = self.overslept;
        station.pulse.poller = Some(poller);
        // The name that a Pi gives the PPS device of GPIO 18.
        station.pulse.device.name = "pps@12.-1".into();
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "polled in a register that shows {:?} and is read in {}", self.shows, self.reading)?;
        write!(f, ", {:.1}% preempted, {:.1}% overslept", self.preempted * 100.0, self.overslept * 100.0)
    }
}
