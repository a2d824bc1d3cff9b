//! Positions on the WGS 84 ellipsoid.

use nalgebra::{Matrix3, Vector3};

const SEMI_MAJOR_AXIS_M: f64 = 6_378_137.0;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const ECCENTRICITY_SQUARED: f64 = FLATTENING * (2.0 - FLATTENING);

/// Earth-centred, Earth-fixed metres.
pub type Ecef = Vector3<f64>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Geodetic {
    pub latitude_deg: f64,
    pub longitude_deg: f64,
    /// Above the ellipsoid, not the sea.
    pub height_m: f64,
}

/// A direction from the antenna, in radians. Azimuth runs clockwise from north.
#[derive(Clone, Copy, Debug)]
pub struct Look {
    pub elevation: f64,
    pub azimuth: f64,
}

impl Look {
    /// `local_axes` are those of the antenna.
    pub fn along(local_axes: &Matrix3<f64>, unit: Ecef) -> Self {
        let local = local_axes * unit;
        Self {
            elevation: local.z.clamp(-1.0, 1.0).asin(),
            azimuth: local.x.atan2(local.y).rem_euclid(std::f64::consts::TAU),
        }
    }
}

fn prime_vertical_m(sin_latitude: f64) -> f64 {
    SEMI_MAJOR_AXIS_M / (1.0 - ECCENTRICITY_SQUARED * sin_latitude * sin_latitude).sqrt()
}

impl Geodetic {
    pub fn from_ecef(position: Ecef) -> Self {
        let from_axis = position.x.hypot(position.y);
        // `z` is measured from where the normal meets the axis. Each round gains two digits.
        let mut z = position.z;
        let mut normal = SEMI_MAJOR_AXIS_M;
        for _ in 0..5 {
            let sin_latitude = z / (from_axis * from_axis + z * z).sqrt().max(1.0);
            normal = prime_vertical_m(sin_latitude);
            z = position.z + normal * ECCENTRICITY_SQUARED * sin_latitude;
        }
        Self {
            latitude_deg: z.atan2(from_axis).to_degrees(),
            longitude_deg: position.y.atan2(position.x).to_degrees(),
            height_m: from_axis.hypot(z) - normal,
        }
    }

    pub fn to_ecef(self) -> Ecef {
        let up = self.local_axes().row(2).transpose();
        let normal = prime_vertical_m(up.z);
        up * (normal + self.height_m) - Ecef::z() * normal * ECCENTRICITY_SQUARED * up.z
    }

    /// Turns an ECEF direction into east, north and up.
    #[rustfmt::skip]
    pub fn local_axes(self) -> Matrix3<f64> {
        let (sin_lat, cos_lat) = self.latitude_deg.to_radians().sin_cos();
        let (sin_lon, cos_lon) = self.longitude_deg.to_radians().sin_cos();
        Matrix3::new(
            -sin_lon, cos_lon, 0.0,
            -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat,
            cos_lat * cos_lon, cos_lat * sin_lon, sin_lat,
        )
    }

    /// Whether an antenna could be here. False for NaN.
    pub fn is_plausible(self) -> bool {
        self.latitude_deg.abs() <= 90.0
            && self.longitude_deg.abs() <= 180.0
            && (-2_000.0..100_000.0).contains(&self.height_m)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pole_lies_on_the_semi_minor_axis() {
        let pole = Geodetic { latitude_deg: 90.0, longitude_deg: 0.0, height_m: 0.0 }.to_ecef();
        assert!((pole - Ecef::new(0.0, 0.0, 6_356_752.314_2)).norm() < 1e-3);
    }

    #[test]
    fn conversion_goes_there_and_back_everywhere() {
        for latitude_deg in [-90.0, -35.3, 0.0, 55.5, 89.99] {
            let there = Geodetic { latitude_deg, longitude_deg: -122.1, height_m: 812.0 }.to_ecef();
            assert!((Geodetic::from_ecef(there).to_ecef() - there).norm() < 1e-3);
        }
    }
}
