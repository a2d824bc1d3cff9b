//! A synthetic GPS constellation that is valid at any date: six planes of five satellites.

use std::f64::consts::{PI, TAU};

use skytick_gnss::atmosphere::{Klobuchar, troposphere_slant, troposphere_zenith_m};
use skytick_gnss::parameters::Parameter::*;
use skytick_gnss::parameters::Parameters;
use skytick_gnss::{EARTH_ROTATION_RAD_S, Ephemeris, Geodetic, Look, SPEED_OF_LIGHT_M_S, Satellite, System};
use skytick_time::{GpsTime, Span};

const PLANES: u8 = 6;
const SATELLITES: u8 = 30;
/// Half a sidereal day's orbit, in a value that the broadcast holds exactly.
const SQRT_A: f64 = 5153.625;
const ISSUE_EVERY: Span = Span::from_secs(7200);
const HORIZON_DEG: f64 = 5.0;

/// Not the solver's default, so that a solver that misses the broadcast shows it.
pub const IONOSPHERE: Klobuchar = Klobuchar {
    alpha: [1.863e-8, 1.49e-8, -5.96e-8, -5.96e-8],
    beta: [114_688.0, 16_384.0, -196_608.0, -65_536.0],
};

pub struct Signal {
    pub number: u8,
    pub look: Look,
    pub pseudorange_m: f64,
    pub carrier_m: f64,
}

impl Signal {
    pub fn strength_dbhz(&self) -> u8 {
        (36.0 + 13.0 * self.look.elevation.sin()) as u8
    }
}

/// What a satellite broadcasts at `time`. Each issue describes the same orbit from a later reference time.
pub fn parameters(number: u8, time: GpsTime) -> Parameters {
    let issue = time.nanos().div_euclid(ISSUE_EVERY.nanos()) + 1;
    let reference = GpsTime::default() + ISSUE_EVERY * issue;
    let plane = f64::from(number % PLANES);
    let slot = f64::from(number / PLANES);
    let wrapped = |angle: f64| (angle + PI).rem_euclid(TAU) - PI;
    let travelled = Ephemeris::mean_motion_rad_s(System::Gps, SQRT_A) * reference.secs() as f64;
    let turned = EARTH_ROTATION_RAD_S * f64::from(reference.week()) * GpsTime::WEEK.secs_f64();
    let own = f64::from(number) - 15.0;
    let mut parameters = Parameters::default();
    for (parameter, value) in [
        (Week, time.week().into()),
        (Issue, issue.rem_euclid(256) as f64),
        (Toe, reference.time_of_week().secs_f64()),
        (Toc, reference.time_of_week().secs_f64()),
        (SqrtA, SQRT_A),
        (Eccentricity, 0.008 + own * 0.0004),
        (I0, 55_f64.to_radians()),
        (Omega0, wrapped(TAU * plane / f64::from(PLANES) - turned)),
        (Perigee, wrapped(own)),
        (M0, wrapped(TAU * (slot / 5.0 + plane / f64::from(SATELLITES)) - own + travelled)),
        (Af0, own / 65_536.0),
        (GroupDelay, own * 2_f64.powi(-31)),
    ] {
        parameters.set(parameter, value);
    }
    parameters
}

/// The signals at `antenna` at the true GPS time `time`, highest first. Without `exact`, only directions hold.
pub fn in_view(time: GpsTime, antenna: Geodetic, exact: bool) -> Vec<Signal> {
    let position = antenna.to_ecef();
    let axes = antenna.local_axes();
    let zenith_m = troposphere_zenith_m(antenna);
    let signal = |number: u8| {
        let ephemeris = Ephemeris::new(Satellite::gps(number), parameters(number, time), time)?;
        let trace = |pseudorange_m: f64| {
            let emission = ephemeris.emission(time, pseudorange_m);
            let (path_m, unit) = emission.path_to(&position);
            (path_m - emission.clock_s * SPEED_OF_LIGHT_M_S, unit)
        };
        let (rough_m, unit) = trace(23e6);
        let look = Some(Look::along(&axes, unit)).filter(|look| look.elevation.to_degrees() > HORIZON_DEG)?;
        let range_m = if exact { trace(rough_m).0 } else { rough_m } + zenith_m * troposphere_slant(look);
        // The ionosphere delays the code and advances the carrier.
        let ionosphere_m = IONOSPHERE.delay_m(time, antenna, look);
        Some(Signal {
            number,
            look,
            pseudorange_m: range_m + ionosphere_m,
            carrier_m: range_m - ionosphere_m,
        })
    };
    let mut signals: Vec<Signal> = (1..=SATELLITES).filter_map(signal).collect();
    signals.sort_by(|a, b| b.look.elevation.total_cmp(&a.look.elevation));
    signals
}
