//! What can go wrong with the computer itself, and with its link to the other members.

use std::fmt;

use skytick_time::Span;

use crate::random::dice::Dice;
use crate::random::oscillator::{LARGEST_HEATING, LARGEST_STEP};
use crate::random::site::draw_boot_error;

#[derive(Clone, Copy, Debug)]
pub enum MachineFault {
    Down(Outage),
    /// Another program steps the system clock.
    ForeignStep(Span),
    /// Another program slews it at this rate.
    ForeignSlew(f64),
    /// The frequency changes at once, as with the supply voltage.
    FrequencyStep(f64),
    /// The frequency changes over minutes, as with the processor's load.
    Heating(f64),
    /// It cannot reach the other members.
    Partition,
    /// It cannot reach them in this share of the seconds.
    LanLoss(f64),
}

/// Ways in which the daemon can be out of action.
#[derive(Clone, Copy, Debug)]
pub enum Outage {
    /// It gets SIGTERM.
    Restart,
    /// It gets SIGKILL.
    Crash,
    /// The machine boots again with its system clock this far ahead.
    PowerCut(Span),
    /// The RTC measures the suspend this much too long.
    Suspend(Span),
}

impl MachineFault {
    pub fn draw(dice: &mut Dice, is_member: bool) -> Self {
        match dice.index(if is_member { 15 } else { 10 }) {
            0 | 1 => Self::Down(Outage::Restart),
            2 => Self::Down(Outage::Crash),
            3 | 4 => Self::Down(Outage::PowerCut(draw_boot_error(dice))),
            5 => Self::Down(Outage::Suspend(dice.span_or_zero(0.001..=0.9).scaled(dice.sign()))),
            6 => Self::ForeignStep(dice.span(10e-6..=3600.0).scaled(dice.sign())),
            7 => Self::ForeignSlew(dice.sign() * dice.scale(1e-6..=400e-6)),
            8 => Self::FrequencyStep(dice.scale(0.01e-6..=LARGEST_STEP)),
            9 => Self::Heating(dice.scale(0.05e-6..=LARGEST_HEATING)),
            10..=12 => Self::Partition,
            _ => Self::LanLoss(dice.scale(0.05..=0.9)),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Down(Outage::Restart) => "restart",
            Self::Down(Outage::Crash) => "crash",
            Self::Down(Outage::PowerCut(_)) => "power-cut",
            Self::Down(Outage::Suspend(_)) => "suspend",
            Self::ForeignStep(_) => "foreign-step",
            Self::ForeignSlew(_) => "foreign-slew",
            Self::FrequencyStep(_) => "frequency-step",
            Self::Heating(_) => "heating",
            Self::Partition => "partition",
            Self::LanLoss(_) => "lan-loss",
        }
    }

    /// How long it lasts, where that is not a matter of chance.
    pub fn own_length_s(self) -> Option<u32> {
        matches!(self, Self::ForeignStep(_)).then_some(1)
    }
}

/// The details that its name leaves out.
impl fmt::Display for MachineFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Down(Outage::Restart | Outage::Crash) | Self::Partition => Ok(()),
            Self::Down(Outage::PowerCut(error) | Outage::Suspend(error)) => {
                write!(f, "the system clock comes back {error:+} off")
            }
            Self::ForeignStep(by) => write!(f, "{by:+}"),
            Self::ForeignSlew(rate) | Self::FrequencyStep(rate) | Self::Heating(rate) => {
                write!(f, "{:+.2} ppm", rate * 1e6)
            }
            Self::LanLoss(share) => write!(f, "{:.0}%", share * 100.0),
        }
    }
}
