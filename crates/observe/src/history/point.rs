//! One point of the history: the least, the mean and the greatest of each quantity over an interval.

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};
use skytick_engine::{Health, Status};
use skytick_source::Standing;
use skytick_time::State;

/// The names of each quantity's mean, minimum and maximum. The stored format has the quantities in this order.
const NAMES: [[&str; 3]; 5] = [
    ["offset_s", "offset_min_s", "offset_max_s"],
    ["frequency_ppm", "frequency_min_ppm", "frequency_max_ppm"],
    ["error_bound_s", "error_bound_min_s", "error_bound_max_s"],
    ["temperature_c", "temperature_min_c", "temperature_max_c"],
    ["satellites_used", "satellites_used_min", "satellites_used_max"],
];

/// The values of `NAMES`, where they are known.
fn quantities(status: &Status) -> [Option<f64>; NAMES.len()] {
    let selected = status.sources.iter().filter(|source| source.state == Standing::Selected);
    let receiver = selected.chain(&status.sources).find_map(|source| source.receiver.as_ref());
    let satellites = receiver.and_then(|receiver| receiver.satellites_used).map(f64::from);
    [status.offset_s, status.frequency_ppm, status.error_bound_s, status.temperature_c, satellites]
}

/// Stored as `[mean, minimum, maximum, count]`, to seven digits.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "(f32, f32, f32, u32)", into = "(f32, f32, f32, u32)")]
struct Summary {
    mean: f64,
    min: f32,
    max: f32,
    count: u32,
}

impl From<(f32, f32, f32, u32)> for Summary {
    fn from((mean, min, max, count): (f32, f32, f32, u32)) -> Self {
        Self { mean: mean.into(), min, max, count }
    }
}

impl From<Summary> for (f32, f32, f32, u32) {
    fn from(summary: Summary) -> Self {
        (summary.mean as f32, summary.min, summary.max, summary.count)
    }
}

impl Summary {
    fn add(&mut self, value: f64) {
        let rounded = value as f32;
        if !rounded.is_finite() {
            return;
        }
        if self.count == 0 {
            self.min = rounded;
            self.max = rounded;
        }
        self.count = self.count.saturating_add(1);
        self.mean += (value - self.mean) / f64::from(self.count);
        self.min = self.min.min(rounded);
        self.max = self.max.max(rounded);
    }

    /// In the order of `NAMES`.
    fn figures(self) -> [Option<f32>; 3] {
        [self.mean as f32, self.min, self.max].map(|figure| (self.count > 0).then_some(figure))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Point {
    /// When its first sample was taken.
    pub unix_time_s: i64,
    /// The worst of the interval, so that a short fault still shows in a month's chart.
    state: State,
    health: Health,
    summaries: [Summary; NAMES.len()],
}

fn severity(state: State) -> u8 {
    match state {
        State::Locked => 0,
        State::Holdover => 1,
        _ => 2,
    }
}

impl Point {
    pub fn new(unix_time_s: i64, status: &Status) -> Self {
        let mut point =
            Self { unix_time_s, state: status.state, health: status.health, summaries: Default::default() };
        point.add(status);
        point
    }

    pub fn add(&mut self, status: &Status) {
        self.state = std::cmp::max_by_key(self.state, status.state, |&state| severity(state));
        self.health = self.health.max(status.health);
        for (summary, value) in self.summaries.iter_mut().zip(quantities(status)) {
            if let Some(value) = value {
                summary.add(value);
            }
        }
    }

    fn figures(&self) -> impl Iterator<Item = (&'static str, Option<f32>)> {
        NAMES.into_iter().flatten().zip(self.summaries.iter().flat_map(|summary| summary.figures()))
    }

    pub fn csv_header() -> Vec<u8> {
        csv_line((["unix_time_s", "state", "health"], NAMES.as_flattened()))
    }

    /// What is unknown is an empty cell.
    pub fn to_csv(&self) -> Vec<u8> {
        let figures: Vec<_> = self.figures().map(|(_, figure)| figure.map(|it| it.to_string())).collect();
        csv_line((self.unix_time_s, self.state, self.health, figures))
    }
}

fn csv_line(cells: impl Serialize) -> Vec<u8> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    // Numbers and names always serialise, and memory takes every write.
    let _ = writer.serialize(cells);
    writer.into_inner().unwrap_or_default()
}

/// A point as `/api/v1/history` gives it, with the same names as the CSV.
pub struct NamedPoint(pub Point);

impl Serialize for NamedPoint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("unix_time_s", &self.0.unix_time_s)?;
        map.serialize_entry("state", &self.0.state)?;
        map.serialize_entry("health", &self.0.health)?;
        for (name, figure) in self.0.figures() {
            map.serialize_entry(name, &figure)?;
        }
        map.end()
    }
}
