//! The clock's last 30 days, in fixed memory: the older, the coarser.

mod archive;
mod point;
mod recent;
mod series;
#[cfg(test)]
mod tests;

pub use self::archive::{Archive, ArchiveError};
pub use self::point::{NamedPoint, Point};
use self::recent::{Recent, RecentPoint};
pub use self::series::Range;
use skytick_engine::Status;

use self::series::Series;

#[derive(Default)]
pub struct History {
    recent: Recent,
    series: Series,
}

impl History {
    /// Goes on from what an earlier run saved.
    pub fn resume(series: Series) -> Self {
        Self { recent: Recent::default(), series }
    }

    /// Takes the status of each update.
    pub fn add(&mut self, status: &Status) {
        self.recent.add(status);
        self.series.add(status);
    }

    pub fn recent(&self) -> Vec<RecentPoint> {
        self.recent.points()
    }

    pub fn series(&self) -> &Series {
        &self.series
    }
}
