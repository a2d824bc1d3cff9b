//! Names for satellites.

use std::fmt;

/// A constellation. The solver uses GPS and Galileo; the others only appear in the sky view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum System {
    Gps,
    Galileo,
    Glonass,
    Beidou,
    Qzss,
    Navic,
    Sbas,
}

impl System {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gps => "gps",
            Self::Galileo => "galileo",
            Self::Glonass => "glonass",
            Self::Beidou => "beidou",
            Self::Qzss => "qzss",
            Self::Navic => "navic",
            Self::Sbas => "sbas",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Satellite {
    pub system: System,
    pub number: u8,
}

impl Satellite {
    pub fn gps(number: u8) -> Self {
        Self { system: System::Gps, number }
    }

    /// Whether the solver knows this satellite's signals. It also bounds every table keyed by satellite.
    pub fn is_supported(self) -> bool {
        matches!((self.system, self.number), (System::Gps, 1..=32) | (System::Galileo, 1..=36))
    }
}

/// As RINEX writes it: `G05`, `E11`.
impl fmt::Display for Satellite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = ['G', 'E', 'R', 'C', 'J', 'I', 'S'][self.system as usize];
        write!(f, "{letter}{:02}", self.number)
    }
}
