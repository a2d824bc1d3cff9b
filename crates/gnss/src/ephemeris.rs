//! A satellite's orbit and clock, from its broadcast ephemeris (IS-GPS-200, 20.3.3.3.3 and table 20-IV).

use skytick_time::{GpsTime, Span};

use super::parameters::Parameter::*;
use super::parameters::Parameters;
use super::{Ecef, SPEED_OF_LIGHT_M_S, Satellite, System};

/// The WGS 84 value.
pub const EARTH_ROTATION_RAD_S: f64 = 7.292_115_146_7e-5;

#[derive(Clone, Debug, PartialEq)]
pub struct Ephemeris {
    pub satellite: Satellite,
    /// The time of ephemeris. GPS sends its week modulo 1024, so it is right only to a rollover.
    pub reference: GpsTime,
    /// The week may be that of transmission, and so one off.
    pub week_in_doubt: bool,
    /// None if the satellite is not to be used.
    pub accuracy_m: Option<f64>,
    parameters: Parameters,
}

/// A satellite at the moment it sent a signal.
#[derive(Clone, Copy, Debug)]
pub struct Emission {
    /// In the Earth-fixed frame of that moment.
    pub position: Ecef,
    /// How far its L1 signal's clock is ahead of system time, relativity and group delay included.
    pub clock_s: f64,
}

impl Ephemeris {
    /// `near` is any time within days of the time of ephemeris. None if this can be no GPS or Galileo orbit.
    pub fn new(satellite: Satellite, parameters: Parameters, near: GpsTime) -> Option<Self> {
        let p = &parameters;
        let plausible = satellite.is_supported()
            && p.are_finite()
            && (5000.0..5600.0).contains(&p[SqrtA])
            && (0.0..0.3).contains(&p[Eccentricity])
            && p[Af0].abs() < 0.1
            && [Toe, Toc].iter().all(|&time| (0.0..=GpsTime::WEEK.secs_f64()).contains(&p[time]));
        let is_healthy = p[Health] == 0.0 && p[Validity] == 0.0;
        plausible.then(|| Self {
            satellite,
            reference: GpsTime::from_week(0, Span::from_secs_f64(p[Toe])).nearest_to(near, GpsTime::WEEK),
            week_in_doubt: false,
            accuracy_m: if is_healthy { p.accuracy_m(satellite.system) } else { None },
            parameters,
        })
    }

    /// The time since the time of ephemeris, if that is within its fit interval (IS-GPS-200, 20.3.4.4).
    /// The week is not looked at.
    pub fn age_in_week(&self, time: GpsTime) -> Option<Span> {
        let age = time - self.reference.nearest_to(time, GpsTime::WEEK);
        // GPS fits four hours round its reference time; Galileo's runs forward from it.
        let minutes = if self.satellite.system == System::Galileo { (-20, 240) } else { (-122, 122) };
        (Span::MINUTE * minutes.0..=Span::MINUTE * minutes.1).contains(&age).then_some(age)
    }

    /// The same, if the week agrees too.
    pub fn age(&self, time: GpsTime) -> Option<Span> {
        let age = self.age_in_week(time)?;
        let weeks_off = (time - age - self.reference.nearest_to(time, GpsTime::ROLLOVER)).abs();
        (weeks_off <= GpsTime::WEEK * i64::from(self.week_in_doubt)).then_some(age)
    }

    pub fn mean_motion_rad_s(system: System, sqrt_a: f64) -> f64 {
        let gravity_m3_s2: f64 = if system == System::Galileo { 3.986_004_418e14 } else { 3.986_005e14 };
        gravity_m3_s2.sqrt() / sqrt_a.powi(3)
    }

    /// For the signal that a receiver tagged `tag` and measured as `pseudorange_m`.
    /// Their difference is the satellite's own clock at transmission, whatever the receiver's bias.
    pub fn emission(&self, tag: GpsTime, pseudorange_m: f64) -> Emission {
        let p = &self.parameters;
        let since = |seconds| {
            let then = GpsTime::from_week(0, Span::from_secs_f64(seconds)).nearest_to(tag, GpsTime::WEEK);
            (tag - then).secs_f64() - pseudorange_m / SPEED_OF_LIGHT_M_S
        };
        let polynomial = |t: f64| p[Af0] + t * (p[Af1] + t * p[Af2]);
        let clock_s = polynomial(since(p[Toc]) - polynomial(since(p[Toc])));
        let t = since(p[Toe]) - clock_s;

        let a = p[SqrtA] * p[SqrtA];
        let e = p[Eccentricity];
        let motion = Self::mean_motion_rad_s(self.satellite.system, p[SqrtA]);
        let mean_anomaly = p[M0] + (motion + p[DeltaN]) * t;
        // Newton's method on Kepler's equation doubles its digits each round.
        let eccentric_anomaly =
            (0..4).fold(mean_anomaly, |x, _| x - (x - e * x.sin() - mean_anomaly) / (1.0 - e * x.cos()));
        let (sin_e, cos_e) = eccentric_anomaly.sin_cos();
        let argument_of_latitude = ((1.0 - e * e).sqrt() * sin_e).atan2(cos_e - e) + p[Perigee];
        let (sin_2, cos_2) = (2.0 * argument_of_latitude).sin_cos();
        let (sin_u, cos_u) = (argument_of_latitude + p[Cus] * sin_2 + p[Cuc] * cos_2).sin_cos();
        let radius = a * (1.0 - e * cos_e) + p[Crs] * sin_2 + p[Crc] * cos_2;
        let (sin_i, cos_i) = (p[I0] + p[IDot] * t + p[Cis] * sin_2 + p[Cic] * cos_2).sin_cos();
        let (sin_n, cos_n) = (p[Omega0] + p[OmegaDot] * t - EARTH_ROTATION_RAD_S * (t + p[Toe])).sin_cos();
        let direction = Ecef::new(
            cos_u * cos_n - sin_u * cos_i * sin_n,
            cos_u * sin_n + sin_u * cos_i * cos_n,
            sin_u * sin_i,
        );
        let relativity_s = -2.0 * motion * a * a * e * sin_e / (SPEED_OF_LIGHT_M_S * SPEED_OF_LIGHT_M_S);
        Emission { position: direction * radius, clock_s: clock_s + relativity_s - p[GroupDelay] }
    }
}

impl Emission {
    /// The path to `receiver`, and the direction to the satellite. The path includes the Sagnac correction, for the
    /// Earth's rotation during the flight.
    pub fn path_to(&self, receiver: &Ecef) -> (f64, Ecef) {
        let line = self.position - receiver;
        let distance = line.norm();
        let cross_product = self.position.x * receiver.y - self.position.y * receiver.x;
        (distance + cross_product * EARTH_ROTATION_RAD_S / SPEED_OF_LIGHT_M_S, line / distance)
    }
}
