//! A ring of points for each range, placed by UTC so that they outlive a restart.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use skytick_engine::Status;

use super::point::Point;

/// About as many as a chart has pixels.
const POINTS_PER_RANGE: usize = 720;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Range {
    Hour,
    Day,
    Week,
    Month,
}

impl Range {
    pub const ALL: [Self; 4] = [Self::Hour, Self::Day, Self::Week, Self::Month];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|range| range.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Hour => "1h",
            Self::Day => "24h",
            Self::Week => "7d",
            Self::Month => "30d",
        }
    }

    fn length_s(self) -> i64 {
        match self {
            Self::Hour => 3600,
            Self::Day => 86_400,
            Self::Week => 7 * 86_400,
            Self::Month => 30 * 86_400,
        }
    }

    /// The interval that one point sums up.
    pub fn spacing_s(self) -> i64 {
        self.length_s() / POINTS_PER_RANGE as i64
    }
}

/// Each ring is in the order of writing, and loses a point only to make room for one. So a spell with a wrong date
/// costs no more of the history than its own length.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Series([VecDeque<Point>; Range::ALL.len()]);

impl Series {
    /// In the order of `Range::ALL`. A range without a ring is empty.
    pub(super) fn from_rings(mut rings: impl Iterator<Item = VecDeque<Point>>) -> Self {
        Self(std::array::from_fn(|_| rings.next().unwrap_or_default()))
    }

    /// While the time is not known there is no place for a point, and the history has a gap.
    pub fn add(&mut self, status: &Status) {
        let Some(time_s) = status.unix_time_s.map(|time_s| time_s as i64) else { return };
        for (ring, range) in self.0.iter_mut().zip(Range::ALL) {
            let slot = |time_s: i64| time_s.div_euclid(range.spacing_s());
            match ring.back_mut() {
                Some(last) if slot(last.unix_time_s) == slot(time_s) => last.add(status),
                _ => {
                    ring.drain(..ring.len().saturating_sub(POINTS_PER_RANGE));
                    ring.push_back(Point::new(time_s, status));
                }
            }
        }
    }

    /// The points of the range that ends at `now_s`, oldest first. Without that time it ends at the last point.
    pub fn points(&self, range: Range, now_s: Option<f64>) -> Vec<Point> {
        let ring = &self.0[range as usize];
        let end_s = now_s.map(|now_s| now_s as i64).or(ring.back().map(|last| last.unix_time_s)).unwrap_or(0);
        let window = end_s.saturating_sub(range.length_s())..=end_s.saturating_add(1);
        let mut points: Vec<_> =
            ring.iter().filter(|point| window.contains(&point.unix_time_s)).cloned().collect();
        points.sort_by_key(|point| point.unix_time_s);
        points
    }
}
