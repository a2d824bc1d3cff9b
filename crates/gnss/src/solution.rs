//! What the solver makes of an epoch.

use nalgebra::Matrix4;
use skytick_time::{GpsTime, Span};

use super::{Ecef, SPEED_OF_LIGHT_M_S, Satellite};

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    /// The true time of the measurements: the receiver's tag minus its clock bias.
    pub time: GpsTime,
    pub position: Ecef,
    /// Receiver clock minus GPS time. From code phases it is known only modulo a millisecond.
    pub clock_bias_ns: f64,
    /// What Galileo's ranges show beyond that bias, when both systems are used.
    pub galileo_offset_ns: Option<f64>,
    pub mode: Mode,
    /// Every satellite with a range and a healthy ephemeris.
    pub satellites: Vec<SatelliteFit>,
    pub dop: Dop,
    /// Of x, y, z and the bias, in square metres.
    pub covariance: Matrix4<f64>,
    pub residual_rms_m: f64,
    /// The RAIM protection level: the error in `time` that one faulty satellite could cause unnoticed.
    /// None with no satellite to spare.
    pub time_protection: Option<Span>,
    /// The same for `position`, in three dimensions.
    pub position_protection_m: Option<f64>,
    /// As broadcast: the leap count and a few nanoseconds.
    pub gps_minus_utc: Option<Span>,
}

impl Solution {
    pub fn satellites_used(&self) -> usize {
        self.satellites.iter().filter(|fit| fit.used).count()
    }

    /// Whether RAIM vouches for the position.
    pub fn is_position_checked(&self) -> bool {
        /// 0.3 nautical miles, which aviation asks of RAIM for a non-precision approach.
        const ALERT_LIMIT_M: f64 = 556.0;
        self.position_protection_m.is_some_and(|metres| metres <= ALERT_LIMIT_M)
    }

    pub fn position_sigma_m(&self) -> f64 {
        self.covariance.fixed_view::<3, 3>(0, 0).trace().sqrt()
    }

    pub fn time_sigma_ns(&self) -> f64 {
        self.covariance[(3, 3)].sqrt() / SPEED_OF_LIGHT_M_S * 1e9
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Position and time.
    Free,
    /// Time alone, at a known position.
    Hold,
}

impl Mode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Hold => "hold",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SatelliteFit {
    pub satellite: Satellite,
    pub elevation_deg: f64,
    pub azimuth_deg: f64,
    pub strength_dbhz: Option<f32>,
    /// Measured minus predicted range.
    pub residual_m: f64,
    pub used: bool,
    /// Left out as faulty. A satellite that is neither used nor excluded is below the mask.
    pub excluded: bool,
}

/// Dilution of precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dop {
    pub position: f64,
    pub time: f64,
}

impl Dop {
    pub fn geometric(self) -> f64 {
        self.position.hypot(self.time)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoSolution {
    #[error("the receiver has no range to any satellite of the systems in use")]
    NoRanges,
    #[error("no satellite has a current, healthy ephemeris; one takes 30 s of good signal")]
    NoEphemeris,
    #[error("the ephemerides leave the week in doubt this close to its end")]
    WeekInDoubt,
    #[error("code phases need a rough position, and the receiver has given none")]
    NoRoughPosition,
    #[error("too few satellites with an ephemeris above the mask: {usable} of the {needed} needed")]
    TooFewSatellites { usable: usize, needed: usize },
    #[error("the satellites are too close together in the sky")]
    BadGeometry,
    #[error("the ranges fit no place on Earth")]
    Diverged,
    #[error("the ranges disagree by {rms_m:.0} m, and no faulty satellite can be singled out")]
    Inconsistent { rms_m: f64 },
}
