//! The records of a RINEX observation file (RINEX 2.11, table A2; RINEX 3.05, table A3).

use skytick_gnss::{Measurements, Observation, Satellite, System, WAVELENGTH_M};
use skytick_time::{GpsTime, Raw};

use super::error::{Damage, Error, Unsupported};
use super::line::{Line, VERSION_2_PER_LINE, VERSION_2_SATELLITES_PER_LINE, epoch_flag_column};
use crate::Report;

/// A value of 14 columns, a loss-of-lock digit and a strength digit.
const WIDTH: usize = 16;
/// More than the format can count.
const MOST_TYPES: usize = 1000;

/// The observation types of one system, and where the code, carrier and strength of L1 or E1 are among them.
#[derive(Default)]
struct Types {
    names: Vec<String>,
    columns: [Option<usize>; 3],
}

impl Types {
    fn extend(&mut self, is_first_line: bool, names: &str) {
        if is_first_line {
            self.names.clear();
        }
        self.names.extend(names.split_ascii_whitespace().map(str::to_owned));
        self.names.truncate(MOST_TYPES);
        let find = |name: String| self.names.iter().position(|listed| *listed == name);
        // Version 2 has no third letter. GPS's signals other than C/A are a last resort.
        let signal = ["1C", "1", "1X", "1B", "1W", "1P"]
            .into_iter()
            .find(|signal| find(format!("C{signal}")).is_some())
            .unwrap_or("1");
        self.columns = ['C', 'L', 'S'].map(|kind| find(format!("{kind}{signal}")));
        self.columns[0] = self.columns[0].or_else(|| find("P1".into()));
    }
}

enum State {
    /// `quiet` after an error, so that the rest of a damaged record is not reported line by line.
    Between {
        quiet: bool,
    },
    /// Lines of header or comment inside the file.
    Event {
        lines: usize,
    },
    Epoch(Epoch),
}

struct Epoch {
    measurements: Measurements,
    /// Flag 6 lists cycle slips in the form of an epoch.
    is_real: bool,
    count: usize,
    /// Version 2 lists the satellites first.
    listed: Vec<Option<Satellite>>,
    lines: usize,
    /// Code, carrier and strength of the satellite in hand.
    values: [Option<f64>; 3],
    slipped: bool,
}

pub struct Reader {
    is_version_2: bool,
    /// GPS and Galileo. Version 2 has one list for all.
    types: [Types; 2],
    listing: Option<usize>,
    state: State,
}

impl Reader {
    pub fn new(is_version_2: bool) -> Self {
        Self {
            is_version_2,
            types: Default::default(),
            listing: None,
            state: State::Between { quiet: false },
        }
    }

    pub(super) fn header(&mut self, line: Line<'_>) -> Result<(), Error> {
        let is_first_line = !line.text(0, 6).is_empty();
        match line.label() {
            "# / TYPES OF OBSERV" => {
                self.types.iter_mut().for_each(|types| types.extend(is_first_line, line.text(6, 54)))
            }
            "SYS / # / OBS TYPES" => {
                if is_first_line {
                    self.listing = ["G", "E"].iter().position(|letter| *letter == line.text(0, 1));
                }
                if let Some(index) = self.listing {
                    self.types[index].extend(is_first_line, line.text(6, 54));
                }
            }
            "SYS / SCALE FACTOR" if matches!(line.text(0, 1), "G" | "E") && line.text(2, 4) != "1" => {
                return Err(Unsupported::Scaled.into());
            }
            "TIME OF FIRST OBS" if !matches!(line.text(48, 3), "" | "GPS" | "GAL" | "QZS") => {
                return Err(Unsupported::TimeSystem(line.text(48, 3).into()).into());
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn record(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Result<(), Error> {
        match std::mem::replace(&mut self.state, State::Between { quiet: false }) {
            State::Between { quiet } => {
                let started = self.start(line, out).is_some();
                if !started {
                    self.state = State::Between { quiet: quiet || !line.is_blank() };
                }
                if started || quiet || line.is_blank() { Ok(()) } else { Err(Damage::NoEpoch.into()) }
            }
            State::Event { lines } => {
                if lines > 1 {
                    self.state = State::Event { lines: lines - 1 };
                }
                self.header(line)
            }
            State::Epoch(_) if self.epoch_time(line).is_some() => {
                self.start(line, out);
                Err(Damage::EpochCutShort.into())
            }
            State::Epoch(epoch) => {
                self.go_on(epoch, line, out);
                Ok(())
            }
        }
    }

    fn epoch_time(&self, line: Line<'_>) -> Option<GpsTime> {
        match self.is_version_2 {
            true if line.0.get(18) == Some(&b'.') => line.time(0, 26),
            false if line.0.starts_with(b">") => line.time(1, 28),
            _ => None,
        }
    }

    fn start(&mut self, line: Line<'_>, out: &mut Vec<Report>) -> Option<()> {
        let flag_at = epoch_flag_column(self.is_version_2);
        let count: usize = line.text(flag_at + 1, 3).parse().ok()?;
        let flag = line.text(flag_at - 2, 3);
        if matches!(flag, "2" | "3" | "4" | "5") && (self.is_version_2 || line.0.starts_with(b">")) {
            if count > 0 {
                self.state = State::Event { lines: count };
            }
            return Some(());
        }
        let time = self.epoch_time(line)?;
        let measurements = Measurements {
            week: Some(time.week()),
            time_of_week: time.time_of_week(),
            ..Measurements::default()
        };
        let epoch = Epoch {
            measurements,
            is_real: flag != "6",
            count,
            listed: Vec::new(),
            lines: 0,
            values: [None; 3],
            slipped: false,
        };
        if count > 0 && self.is_version_2 {
            self.go_on(epoch, line, out);
        } else if count > 0 {
            self.state = State::Epoch(epoch);
        }
        Some(())
    }

    fn go_on(&mut self, mut epoch: Epoch, line: Line<'_>, out: &mut Vec<Report>) {
        let lines_each =
            if self.is_version_2 { self.types[0].names.len().div_ceil(VERSION_2_PER_LINE).max(1) } else { 1 };
        if self.is_version_2 && epoch.listed.len() < epoch.count {
            let on_line = VERSION_2_SATELLITES_PER_LINE.min(epoch.count - epoch.listed.len());
            epoch.listed.extend((0..on_line).map(|index| line.satellite(32 + 3 * index)));
        } else if self.is_version_2 || !line.is_blank() {
            let index = epoch.lines / lines_each;
            let part = epoch.lines % lines_each;
            epoch.lines += 1;
            let satellite = if self.is_version_2 {
                epoch.listed.get(index).copied().flatten()
            } else {
                line.satellite(0)
            };
            if let Some(satellite) = satellite {
                self.take_values(&mut epoch, satellite.system, part, line);
                if part + 1 == lines_each {
                    epoch.end_satellite(satellite);
                }
            }
        }
        if epoch.lines < epoch.count * lines_each {
            self.state = State::Epoch(epoch);
        } else if epoch.is_real {
            out.push(Report::Measurements { arrived: Raw::default(), measurements: epoch.measurements });
        }
    }

    fn take_values(&self, epoch: &mut Epoch, system: System, part: usize, line: Line<'_>) {
        const CARRIER: usize = 1;
        let (indent, per_line) = if self.is_version_2 { (0, VERSION_2_PER_LINE) } else { (3, MOST_TYPES) };
        for (kind, column) in
            self.types[usize::from(system == System::Galileo)].columns.into_iter().enumerate()
        {
            let Some(column) = column.filter(|column| column / per_line == part) else { continue };
            let start = indent + WIDTH * (column % per_line);
            epoch.values[kind] = line.number(start, 14).filter(|value| *value != 0.0);
            epoch.slipped |= kind == CARRIER && matches!(line.text(start + 14, 1), "1" | "3" | "5" | "7");
        }
    }
}

impl Epoch {
    fn end_satellite(&mut self, satellite: Satellite) {
        let [code, carrier, strength] = std::mem::take(&mut self.values);
        let slipped = std::mem::take(&mut self.slipped);
        self.measurements.observations.extend(code.map(|pseudorange_m| Observation {
            satellite,
            pseudorange_m,
            carrier_m: carrier.map(|cycles| cycles * WAVELENGTH_M),
            slipped,
            // Version 2 allows any unit, and old receivers' own ones are small numbers.
            strength_dbhz: strength.filter(|dbhz| (20.0..70.0).contains(dbhz)).map(|dbhz| dbhz as f32),
        }));
    }
}
