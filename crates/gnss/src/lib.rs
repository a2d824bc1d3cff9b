//! Solves for position and time from GPS and Galileo, as a check on the receiver.
//!
//! [`Navigator`] is the way in. The rest is navigation messages, orbits, the atmosphere, least squares, RAIM and the survey.

mod alarm;
pub mod atmosphere;
pub mod bits;
pub mod broadcast;
mod clock_monitor;
mod constants;
mod ephemeris;
mod geodesy;
mod least_squares;
mod measurement;
mod monitor;
mod navigator;
pub mod parameters;
mod raim;
mod satellite;
mod smoothing;
mod solution;
mod store;
mod survey;

pub use alarm::IntegrityAlarm;
pub use constants::{MILLISECOND_M, SPEED_OF_LIGHT_M_S, WAVELENGTH_M};
pub use ephemeris::{EARTH_ROTATION_RAD_S, Ephemeris};
pub use geodesy::{Ecef, Geodetic, Look};
pub use measurement::{Measurements, NavData, Observation};
pub use monitor::Claim;
pub use navigator::{Navigator, Settings};
pub use satellite::{Satellite, System};
pub use solution::{Dop, Mode, NoSolution, SatelliteFit, Solution};
pub use survey::Survey;
