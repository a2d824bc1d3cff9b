//! A map of each receiver's sky: the mean signal strength by direction. A roof or a tree shows as a shadow.
//!
//! A site is rated by the share of its higher sky that gives a strong signal, and by its four strongest signals. The
//! rating warns when those fall well below their month's mean. The thresholds below are rules of thumb.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use skytick_engine::{SiteStatus, StateFileError, Status, parse_versioned};
use skytick_source::ReceiverStatus;

use crate::point::signal_dbhz;
use crate::simulated::RECEIVER;

const VERSION: u32 = 1;
/// The side of a cell.
const CELL_DEG: u16 = 10;
/// A cell's mean is over at most so many minutes of a satellite in it. That is a week or more.
const CELL_MEMORY: u32 = 600;
/// With fewer, a cell is not judged.
const FEWEST: u32 = 5;
/// Below this, every site has weak signals.
const JUDGED_FROM_DEG: u16 = 20;
/// A signal that has come through a wall or a tree is weaker than this. One that is not heard counts as zero.
const OPEN_DBHZ: f32 = 28.0;
/// The satellites need this long to cross most of the sky.
const FIRST_RATING_MINUTES: u32 = 6 * 60;
const DAY_MINUTES: u32 = 1440;
const MONTH_MINUTES: u32 = 30 * DAY_MINUTES;
/// Half the power. Rain and the seasons cost less.
const NOTABLE_LOSS_DB: f32 = 3.0;
/// As many as there can be receivers.
const MOST_MAPS: usize = 16;

/// A mean that forgets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Mean {
    signal_dbhz: f32,
    minutes: u32,
}

impl Mean {
    fn add(&mut self, signal_dbhz: f32, memory: u32) {
        self.minutes = self.minutes.saturating_add(1).min(memory);
        self.signal_dbhz += (signal_dbhz - self.signal_dbhz) / self.minutes as f32;
    }
}

/// By its lower edges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Cell {
    azimuth_deg: u16,
    elevation_deg: u16,
    #[serde(flatten)]
    mean: Mean,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Map {
    /// Sorted by direction.
    cells: Vec<Cell>,
    /// Of the strongest satellites.
    last_day: Mean,
    last_month: Mean,
}

/// As JSON, this is both `sky.json` and `/api/v1/sky`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SkyMap {
    version: u32,
    cell_deg: u16,
    /// By each receiver's name.
    receivers: BTreeMap<String, Map>,
}

impl Default for SkyMap {
    fn default() -> Self {
        Self { version: VERSION, cell_deg: CELL_DEG, receivers: BTreeMap::new() }
    }
}

impl SkyMap {
    pub fn parse(bytes: &[u8]) -> Result<Self, StateFileError> {
        parse_versioned(bytes, VERSION)
    }

    /// A month at a site with a wall to the north-east, and a tree to the south-west.
    pub fn simulated() -> Self {
        let mut map = Map::default();
        for (azimuth, elevation) in
            (5..360).step_by(10).flat_map(|it| (5..90).step_by(10).map(move |up| (it, up)))
        {
            let open_dbhz = 33.0 + 14.0 * (elevation as f32).to_radians().sin();
            let signal_dbhz = match (azimuth, elevation) {
                // At Greenwich, no satellite crosses this part of the north.
                (..30 | 330.., 20..70) => continue,
                (30..110, ..50) => 12.0,
                (210..240, ..40) => open_dbhz - 13.0,
                _ => open_dbhz,
            };
            *map.cell(azimuth as f32, elevation as f32) = Mean { signal_dbhz, minutes: CELL_MEMORY };
        }
        map.last_day = Mean { signal_dbhz: 45.5, minutes: DAY_MINUTES };
        map.last_month = Mean { minutes: MONTH_MINUTES, ..map.last_day };
        Self { receivers: [(RECEIVER.into(), map)].into(), ..Self::default() }
    }

    /// Call it once a minute. Without a fix, the fault is not in any one direction.
    pub fn add(&mut self, status: &Status) {
        for source in &status.sources {
            let Some(receiver) = source.receiver.as_ref().filter(|receiver| receiver.has_fix) else {
                continue;
            };
            if self.receivers.len() >= MOST_MAPS {
                self.receivers.retain(|name, _| status.sources.iter().any(|source| source.name == *name));
            }
            self.receivers.entry(source.name.clone()).or_default().add(receiver);
        }
    }

    /// One for each of the status's receivers that has a map.
    pub fn sites(&self, status: &Status) -> Vec<SiteStatus> {
        let site =
            |name: &String| Some(self.receivers.get(name).filter(|it| !it.cells.is_empty())?.site(name));
        status.sources.iter().filter_map(|source| site(&source.name)).collect()
    }
}

impl Map {
    fn cell(&mut self, azimuth_deg: f32, elevation_deg: f32) -> &mut Mean {
        let edge = |angle_deg: f32| angle_deg as u16 / CELL_DEG * CELL_DEG;
        let (azimuth_deg, elevation_deg) =
            (edge(azimuth_deg.rem_euclid(360.0)) % 360, edge(elevation_deg.min(89.0)));
        let place = self
            .cells
            .binary_search_by_key(&(azimuth_deg, elevation_deg), |it| (it.azimuth_deg, it.elevation_deg));
        let index = place.unwrap_or_else(|index| {
            self.cells.insert(index, Cell { azimuth_deg, elevation_deg, mean: Mean::default() });
            index
        });
        &mut self.cells[index].mean
    }

    fn add(&mut self, receiver: &ReceiverStatus) {
        let Some(strongest_dbhz) = signal_dbhz(receiver) else { return };
        self.last_day.add(strongest_dbhz as f32, DAY_MINUTES);
        self.last_month.add(strongest_dbhz as f32, MONTH_MINUTES);
        for satellite in &receiver.satellites {
            let Some((azimuth_deg, elevation_deg)) = satellite.azimuth_deg.zip(satellite.elevation_deg)
            else {
                continue;
            };
            if elevation_deg >= 0.0 {
                let cell = self.cell(azimuth_deg as f32, elevation_deg as f32);
                cell.add(satellite.signal_dbhz.unwrap_or(0.0) as f32, CELL_MEMORY);
            }
        }
    }

    fn site(&self, name: &str) -> SiteStatus {
        let judged = || {
            self.cells.iter().filter(|it| it.elevation_deg >= JUDGED_FROM_DEG && it.mean.minutes >= FEWEST)
        };
        // Cells shrink toward the zenith.
        let area =
            |cell: &Cell| (f64::from(cell.elevation_deg) + f64::from(CELL_DEG) / 2.0).to_radians().cos();
        let open: f64 = judged().filter(|cell| cell.mean.signal_dbhz >= OPEN_DBHZ).map(area).sum();
        let is_rated = self.last_month.minutes >= FIRST_RATING_MINUTES && judged().next().is_some();
        let open_share = is_rated.then(|| open / judged().map(area).sum::<f64>());
        SiteStatus {
            receiver: name.into(),
            open_share,
            signal_dbhz: self.last_day.signal_dbhz.into(),
            usual_signal_dbhz: self.last_month.signal_dbhz.into(),
            rating: open_share
                .map_or("The map needs six hours before the site can be rated.".into(), |it| self.rating(it)),
        }
    }

    fn rating(&self, open_share: f64) -> String {
        let signal_dbhz = self.last_day.signal_dbhz;
        let (word, advice) = match (open_share, signal_dbhz) {
            (0.85.., 42.0..) => ("excellent", ""),
            (0.6.., 38.0..) => ("good", ""),
            (0.35.., 32.0..) => ("fair", " Expect a lost fix now and then. More sky would help."),
            _ => ("poor", " Move the antenna to where it sees more sky, and check its cable."),
        };
        let loss_db = self.last_month.signal_dbhz - signal_dbhz;
        let warning = (loss_db >= NOTABLE_LOSS_DB).then(|| {
            format!(" They are {loss_db:.0} dB weaker than usual. Look for snow, water in the cable, or interference.")
        });
        format!(
            "The site is {word}: {:.0}% of the sky above {JUDGED_FROM_DEG} degrees is open, \
             and the strongest signals have {signal_dbhz:.0} dB-Hz.{}{advice}",
            open_share * 100.0,
            warning.unwrap_or_default()
        )
    }
}
