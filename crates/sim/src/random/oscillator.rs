//! A random crystal, and the temperature that moves it.

use std::f64::consts::TAU;
use std::fmt;

use super::dice::Dice;

/// The largest sudden change of frequency, and the largest that comes over a minute or more while a source is followed.
pub const LARGEST_STEP: f64 = 1.5e-6;
pub const LARGEST_HEATING: f64 = 2.5e-6;
/// The same in holdover, as when a Pi's fan starts: RFC 5905's PHI.
pub const LARGEST_HEATING_IN_HOLDOVER: f64 = 15e-6;
const HEATING_S: f64 = 90.0;
/// A thermostat moves the frequency by this much a second at most, and by this much in all.
const STEEPEST_CYCLE: f64 = 3e-9;
const WIDEST_CYCLE: f64 = 0.5e-6;
/// The random walk returns toward its mean over this long.
const WALK_MEMORY_S: f64 = 86_400.0;
const USUAL_C: f64 = 48.0;
/// The sensor is a processor's, which reads in coarse steps.
const SENSOR_NOISE_C: f64 = 0.3;

#[derive(Clone, Debug)]
pub struct Oscillator {
    /// The fractional frequency error; positive is fast.
    offset: f64,
    cycle: f64,
    cycle_s: f64,
    /// The standard deviation of each second's step of a random walk.
    walk_step: f64,
    /// The change of frequency for each degree, if the machine has a sensor.
    per_c: Option<f64>,
    walk: f64,
    heating: f64,
    dice: Dice,
}

impl Oscillator {
    pub fn draw(dice: &mut Dice) -> Self {
        let cycle_s = dice.scale(300.0..=86_400.0);
        let widest = WIDEST_CYCLE.min(STEEPEST_CYCLE * cycle_s / TAU);
        Self {
            offset: dice.sign() * dice.scale_or_zero(0.05e-6..=300e-6),
            cycle: dice.scale_or_zero(1e-9..=widest),
            cycle_s,
            walk_step: dice.scale_or_zero(1e-12..=1e-9),
            per_c: dice.chance(0.6).then(|| dice.sign() * dice.scale(0.1e-6..=0.5e-6)),
            walk: 0.0,
            heating: 0.0,
            dice: dice.fork(),
        }
    }

    /// Moves on by a second. Returns the frequency, and the sensor's reading. The crystal warms up toward `heating`.
    pub fn advance(&mut self, second: u32, heating: f64) -> (f64, Option<f64>) {
        self.walk += self.walk_step * self.dice.normal() - self.walk / WALK_MEMORY_S;
        self.heating += (heating - self.heating) / HEATING_S;
        let thermal = self.heating + self.cycle * (TAU * f64::from(second) / self.cycle_s).sin();
        let reading = self.per_c.map(|per_c| USUAL_C + thermal / per_c + SENSOR_NOISE_C * self.dice.normal());
        (self.offset + self.walk + thermal, reading)
    }
}

impl fmt::Display for Oscillator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:+.2} ppm, a cycle of {:.3} ppm over {:.0} s, a random walk of {:.3} ppb a second, {} sensor",
            self.offset * 1e6,
            self.cycle * 1e6,
            self.cycle_s,
            self.walk_step * 1e9,
            if self.per_c.is_some() { "a" } else { "no" }
        )
    }
}
