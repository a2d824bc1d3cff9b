//! The records of a RINEX navigation file (RINEX 3.05, tables A5, A6 and A8; RINEX 4.00, section 5.4).

use skytick_gnss::atmosphere::Klobuchar;
use skytick_gnss::parameters::Parameter::{self, *};
use skytick_gnss::parameters::Parameters;
use skytick_gnss::{Ephemeris, NavData, Satellite, System};
use skytick_time::GpsTime;

use super::error::{Damage, Error};
use super::line::Line;
use crate::Report;

/// The first lines of a record, four fields to a line. The first field is the time of clock.
#[rustfmt::skip]
const ORBIT: [Parameter; 21] = [
    Spare, Af0, Af1, Af2,
    Issue, Crs, DeltaN, M0,
    Cuc, Eccentricity, Cus, SqrtA,
    Toe, Cic, Omega0, Cis,
    I0, Crc, Perigee, OmegaDot,
    IDot,
];
// Places among a record's fields, counted from its time of clock, four to a line.
const DATA_SOURCES: usize = 21;
const ACCURACY: usize = 24;
const HEALTH: usize = 25;
const GPS_GROUP_DELAY: usize = 26;
/// That between E5b and E1, which goes with the clock of I/NAV. The field before it is for F/NAV.
const GALILEO_GROUP_DELAY: usize = 27;
/// The eighth line holds nothing that is needed.
const FIELDS: usize = 28;
const WIDTH: usize = 19;

/// What the lines that follow are. RINEX 4 says so before each record.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    Ephemerides,
    /// GPS's coefficients of the ionosphere.
    Klobuchar,
    /// Other signals' ephemerides, time offsets and the Earth's orientation.
    Other,
}

pub struct Reader {
    content: Content,
    is_version_2: bool,
    alpha: Option<[f64; 4]>,
    beta: Option<[f64; 4]>,
    record: Option<(Satellite, GpsTime)>,
    fields: Vec<Option<f64>>,
}

impl Reader {
    pub fn new(is_version_2: bool) -> Self {
        Self {
            content: Content::Ephemerides,
            is_version_2,
            alpha: None,
            beta: None,
            record: None,
            fields: Vec::new(),
        }
    }

    pub(super) fn header(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        let (row, start) = match (line.label(), line.text(0, 4)) {
            ("ION ALPHA", _) => (&mut self.alpha, 2),
            ("ION BETA", _) => (&mut self.beta, 2),
            ("IONOSPHERIC CORR", "GPSA") => (&mut self.alpha, 5),
            ("IONOSPHERIC CORR", "GPSB") => (&mut self.beta, 5),
            _ => return Ok(()),
        };
        let values: Option<Vec<f64>> = (0..4).map(|index| line.number(start + 12 * index, 12)).collect();
        let values = values.and_then(|values| values.try_into().ok());
        *row = Some(values.ok_or(Damage::Ionosphere)?);
        if let Some((alpha, beta)) = self.alpha.zip(self.beta) {
            out.push(Report::Navigation(NavData::Ionosphere(Klobuchar { alpha, beta })));
        }
        Ok(())
    }

    pub(super) fn record(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        if line.0.starts_with(b">") {
            return self.start_version_4(line);
        }
        match self.content {
            Content::Ephemerides => self.ephemeris_line(line, out),
            Content::Klobuchar => self.klobuchar_line(line, out),
            Content::Other => Ok(()),
        }
    }

    /// Takes a line such as `> EPH G02 LNAV`.
    fn start_version_4(&mut self, line: Line<'_>) -> Result<(), Error> {
        self.content = match (line.text(2, 3), line.text(6, 1), line.text(10, 4)) {
            ("EPH", "G", "LNAV") | ("EPH", "E", "INAV") => Content::Ephemerides,
            ("ION", "G", "LNAV") => Content::Klobuchar,
            _ => Content::Other,
        };
        self.fields.clear();
        if self.record.take().is_some() { Err(Damage::RecordCutShort.into()) } else { Ok(()) }
    }

    /// The record has a time, and then the eight coefficients.
    fn klobuchar_line(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        self.fields.extend((0..4).map(|index| line.number(4 + WIDTH * index, WIDTH)));
        let Some(values) = self.fields.get(1..9) else { return Ok(()) };
        self.content = Content::Other;
        let values: Vec<f64> = values.iter().copied().collect::<Option<_>>().ok_or(Damage::Ionosphere)?;
        let [alpha, beta] = [0, 4].map(|start| std::array::from_fn(|index| values[start + index]));
        out.push(Report::Navigation(NavData::Ionosphere(Klobuchar { alpha, beta })));
        Ok(())
    }

    fn ephemeris_line(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        let indent = if self.is_version_2 { 3 } else { 4 };
        let mut cut_short = false;
        if !line.text(0, 3).is_empty() {
            cut_short = self.record.take().is_some();
            self.fields.clear();
            let satellite = if self.is_version_2 {
                Some(Satellite::gps(line.text(0, 2).parse().map_err(|_| Damage::NoRecord)?))
            } else {
                line.satellite(0)
            };
            if let Some(satellite) = satellite.filter(|satellite| satellite.is_supported()) {
                let time = line.time(indent - 1, WIDTH + 1).ok_or(Damage::NoTime)?;
                self.record = Some((satellite, time));
            }
        }
        if let Some((satellite, time)) = self.record
            && !line.is_blank()
        {
            self.fields.extend((0..4).map(|index| line.number(indent + WIDTH * index, WIDTH)));
            if self.fields.len() == FIELDS {
                self.record = None;
                if !self.is_fnav(satellite) {
                    let ephemeris = self.ephemeris(satellite, time).ok_or(Damage::Ephemeris)?;
                    out.push(Report::Navigation(NavData::Ephemeris(Box::new(ephemeris))));
                }
            }
        }
        if cut_short { Err(Damage::RecordCutShort.into()) } else { Ok(()) }
    }

    /// Whether the record is from Galileo's F/NAV, whose clock and health are not those of E1.
    fn is_fnav(&self, satellite: Satellite) -> bool {
        const FNAV: u32 = 0x002;
        const CLOCK_FOR_E5B_AND_E1: u32 = 0x200;
        let sources = self.fields[DATA_SOURCES].unwrap_or(0.0) as u32;
        satellite.system == System::Galileo && sources & (FNAV | CLOCK_FOR_E5B_AND_E1) == FNAV
    }

    fn ephemeris(&self, satellite: Satellite, time_of_clock: GpsTime) -> Option<Ephemeris> {
        const E1_HEALTH: u32 = 0x07;
        let mut parameters = Parameters::default();
        for (&parameter, &value) in ORBIT.iter().zip(&self.fields).skip(1) {
            parameters.set(parameter, value?);
        }
        let field = |index: usize| self.fields[index].unwrap_or(0.0);
        let is_galileo = satellite.system == System::Galileo;
        parameters.set(Toc, time_of_clock.time_of_week().secs_f64());
        parameters.set(GroupDelay, field(if is_galileo { GALILEO_GROUP_DELAY } else { GPS_GROUP_DELAY }));
        parameters
            .set(Health, if is_galileo { (field(HEALTH) as u32 & E1_HEALTH).into() } else { field(HEALTH) });
        let mut ephemeris = Ephemeris::new(satellite, parameters, time_of_clock)?;
        // An unhealthy satellite has no accuracy already. RINEX gives metres where the signal gives an index. The
        // largest prediction is under 6144 m, and writers put -1 or 8192 for none.
        ephemeris.accuracy_m =
            ephemeris.accuracy_m.and(Some(field(ACCURACY)).filter(|m| (0.0..6144.0).contains(m)));
        Some(ephemeris)
    }
}
