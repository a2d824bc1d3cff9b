//! How much the atmosphere lengthens a range.

use std::f64::consts::{PI, TAU};

use skytick_time::GpsTime;

use super::{Geodetic, Look, SPEED_OF_LIGHT_M_S};

/// The ionosphere model that GPS broadcasts (IS-GPS-200, 20.3.3.5.2.5). It serves Galileo E1 too.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Klobuchar {
    pub alpha: [f64; 4],
    pub beta: [f64; 4],
}

/// Typical coefficients, for the 12.5 minutes until GPS sends its own. With none, the time is up to 40 ns off.
impl Default for Klobuchar {
    fn default() -> Self {
        Self {
            alpha: [0.1118e-7, -0.7451e-8, -0.5961e-7, 0.1192e-6],
            beta: [0.1167e6, -0.2294e6, -0.1311e6, 0.1049e7],
        }
    }
}

impl Klobuchar {
    /// Whether the broadcast could have held these, and they are not blank.
    pub fn is_plausible(&self) -> bool {
        self.alpha != [0.0; 4]
            && self.alpha.iter().all(|alpha| alpha.abs() < 1e-5)
            && self.beta.iter().all(|beta| beta.abs() < 1e7)
    }

    pub fn delay_m(&self, time: GpsTime, antenna: Geodetic, look: Look) -> f64 {
        // The model's angles are in semicircles.
        let elevation = look.elevation.max(0.0) / PI;
        let earth_angle = 0.0137 / (elevation + 0.11) - 0.022;
        let latitude = (antenna.latitude_deg / 180.0 + earth_angle * look.azimuth.cos()).clamp(-0.416, 0.416);
        let longitude =
            antenna.longitude_deg / 180.0 + earth_angle * look.azimuth.sin() / (latitude * PI).cos();
        let magnetic = latitude + 0.064 * ((longitude - 1.617) * PI).cos();
        let local_s = (43_200.0 * longitude + time.time_of_week().secs_f64()).rem_euclid(86_400.0);
        let cubic = |terms: [f64; 4]| terms.iter().rfold(0.0, |sum, term| sum * magnetic + term);
        let phase = TAU * (local_s - 50_400.0) / cubic(self.beta).max(72_000.0);
        let daylight =
            if phase.abs() < 1.57 { 1.0 - phase.powi(2) / 2.0 + phase.powi(4) / 24.0 } else { 0.0 };
        let slant = 1.0 + 16.0 * (0.53 - elevation).powi(3);
        SPEED_OF_LIGHT_M_S * slant * (5e-9 + cubic(self.alpha).max(0.0) * daylight)
    }
}

/// Saastamoinen's model in a standard atmosphere, straight up.
pub fn troposphere_zenith_m(antenna: Geodetic) -> f64 {
    const HUMIDITY: f64 = 0.7;
    // The standard lapse rate ends at the tropopause.
    let height_m = antenna.height_m.clamp(0.0, 11_000.0);
    let pressure_hpa = 1013.25 * (1.0 - 2.2557e-5 * height_m).powf(5.2568);
    let kelvin = 288.15 - 6.5e-3 * height_m;
    let vapour_hpa = 6.108 * HUMIDITY * ((17.15 * kelvin - 4684.0) / (kelvin - 38.45)).exp();
    let gravity = 1.0 - 0.00266 * (2.0 * antenna.latitude_deg.to_radians()).cos() - 2.8e-7 * height_m;
    0.002_276_8 * pressure_hpa / gravity + 0.002_277 * (1255.0 / kelvin + 0.05) * vapour_hpa
}

/// The slant delay over the zenith delay, by Black and Eisner (RTCA DO-229, A.4.2.4). One over the sine takes the
/// Earth to be flat, and at 15 degrees that is 13 cm too long.
pub fn troposphere_slant(look: Look) -> f64 {
    1.001 / (0.002_001 + look.elevation.sin().powi(2)).sqrt()
}

#[cfg(test)]
mod tests {
    use skytick_time::Span;

    use super::*;

    #[test]
    fn the_ionosphere_gives_the_worked_example_of_klobuchars_paper() {
        let model =
            Klobuchar { alpha: [3.82e-8, 1.49e-8, -1.79e-7, 0.0], beta: [1.43e5, 0.0, -3.28e5, 1.13e5] };
        let antenna = Geodetic { latitude_deg: 40.0, longitude_deg: -100.0, height_m: 0.0 };
        let look = Look { elevation: 20_f64.to_radians(), azimuth: 210_f64.to_radians() };
        let delay = model.delay_m(GpsTime::from_week(0, Span::from_secs(593_100)), antenna, look);
        assert!((delay - 23.78).abs() < 0.02, "{delay}");
    }

    #[test]
    fn the_troposphere_adds_two_and_a_half_metres_at_sea_level() {
        let delay = troposphere_zenith_m(Geodetic { latitude_deg: 45.0, longitude_deg: 0.0, height_m: 0.0 });
        assert!((delay - 2.43).abs() < 0.01, "{delay}");
    }
}
