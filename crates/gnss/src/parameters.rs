//! The numbers of a broadcast ephemeris, and how they are packed in bits.
//!
//! GPS LNAV, Galileo I/NAV and RTCM 3 send the same numbers at the same scales in different orders, so each
//! format is only a [`Layout`]. Scales: IS-GPS-200, tables 20-I and 20-III; Galileo OS SIS ICD, 5.1.1 to 5.1.5.

use std::f64::consts::PI;
use std::ops::Index;

use super::System;
use super::bits::{BitWriter, Bits};

/// Named as in the specifications. Units are seconds, metres and radians.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parameter {
    Af0,
    Af1,
    Af2,
    Toc,
    /// TGD, or Galileo's BGD(E1, E5b).
    GroupDelay,
    Toe,
    SqrtA,
    Eccentricity,
    M0,
    DeltaN,
    Perigee,
    Omega0,
    OmegaDot,
    I0,
    IDot,
    Cuc,
    Cus,
    Crc,
    Crs,
    Cic,
    Cis,
    Week,
    Issue,
    /// The index of URA or SISA.
    Accuracy,
    /// Zero is healthy.
    Health,
    /// Galileo's data validity status. Zero is valid.
    Validity,
    /// Bits that are of no use here.
    Spare,
}

/// Parameters in order, each with its width in bits.
pub type Layout = &'static [(Parameter, usize)];

impl Parameter {
    /// Whether it is signed, and its scale factor.
    fn format(self, system: System) -> (bool, f64) {
        let by_system = |gps, galileo| if system == System::Galileo { galileo } else { gps };
        let (signed, exponent, unit) = match self {
            Self::Af0 => (true, by_system(-31, -34), 1.0),
            Self::Af1 => (true, by_system(-43, -46), 1.0),
            Self::Af2 => (true, by_system(-55, -59), 1.0),
            Self::GroupDelay => (true, by_system(-31, -32), 1.0),
            Self::Toc | Self::Toe => (false, 0, by_system(16, 60).into()),
            Self::SqrtA => (false, -19, 1.0),
            Self::Eccentricity => (false, -33, 1.0),
            Self::M0 | Self::Perigee | Self::Omega0 | Self::I0 => (true, -31, PI),
            Self::DeltaN | Self::OmegaDot | Self::IDot => (true, -43, PI),
            Self::Cuc | Self::Cus | Self::Cic | Self::Cis => (true, -29, 1.0),
            Self::Crc | Self::Crs => (true, -5, 1.0),
            Self::Week | Self::Issue | Self::Accuracy | Self::Health | Self::Validity | Self::Spare => {
                (false, 0, 1.0)
            }
        };
        (signed, unit * 2_f64.powi(exponent))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Parameters([f64; Parameter::Spare as usize]);

impl Index<Parameter> for Parameters {
    type Output = f64;
    fn index(&self, parameter: Parameter) -> &f64 {
        self.0.get(parameter as usize).unwrap_or(&0.0)
    }
}

impl Parameters {
    pub fn set(&mut self, parameter: Parameter, value: f64) {
        if let Some(slot) = self.0.get_mut(parameter as usize) {
            *slot = value;
        }
    }

    pub fn read(&mut self, system: System, layout: Layout, bits: &mut Bits<'_>) {
        for &(parameter, width) in layout {
            let (signed, scale) = parameter.format(system);
            let count = if signed { bits.signed(width) as f64 } else { bits.unsigned(width) as f64 };
            self.set(parameter, count * scale);
        }
    }

    /// Angles and the week wrap round to fit.
    pub fn write(&self, system: System, layout: Layout, bits: &mut BitWriter) {
        for &(parameter, width) in layout {
            bits.put(width, (self[parameter] / parameter.format(system).1).round() as i64);
        }
    }

    pub fn are_finite(&self) -> bool {
        self.0.iter().all(|value| value.is_finite())
    }

    /// The range error that the accuracy index stands for. None means "use at your own risk".
    pub fn accuracy_m(&self, system: System) -> Option<f64> {
        let index = self[Parameter::Accuracy];
        match (system, index as u8) {
            // Galileo OS SIS ICD, 5.1.12.
            (System::Galileo, ..50) => Some(index * 0.01),
            (System::Galileo, ..75) => Some(0.5 + (index - 50.0) * 0.02),
            (System::Galileo, ..100) => Some(1.0 + (index - 75.0) * 0.04),
            (System::Galileo, ..126) => Some(2.0 + (index - 100.0) * 0.16),
            // The nominal values of IS-GPS-200, 20.3.3.3.1.3.
            (System::Gps, ..7) => Some((1.0 + index / 2.0).exp2()),
            (System::Gps, ..15) => Some((index - 2.0).exp2()),
            _ => None,
        }
    }
}
