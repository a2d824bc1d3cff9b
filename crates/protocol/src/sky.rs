//! The satellites in view, which receivers list a few at a time, over one epoch or several.

use std::collections::BTreeMap;

use skytick_gnss::Satellite;
use skytick_time::{Raw, Span};

use super::{Report, SatelliteView};

/// Lists come every five seconds from many receivers; this forgives one that is lost.
const LIFE: Span = Span::from_secs(12);

/// Seven systems of at most 256 numbers bound its size.
#[derive(Default)]
pub struct Sky {
    seen: BTreeMap<Satellite, Seen>,
    /// What the latest GSA sentences list.
    used: BTreeMap<Satellite, Raw>,
    /// When the latest list came, if it is not reported yet.
    listed: Option<Raw>,
}

struct Seen {
    view: SatelliteView,
    at: Raw,
    reported: bool,
}

impl Sky {
    /// An empty list is news too.
    pub fn list(&mut self, at: Raw, views: impl Iterator<Item = SatelliteView>) {
        self.listed = Some(at);
        for mut view in views {
            // A satellite is listed once for each of its signals.
            if let Some(other) = self.seen.get(&view.satellite).filter(|seen| !seen.reported) {
                view.strength_dbhz =
                    view.strength_dbhz.into_iter().chain(other.view.strength_dbhz).reduce(f32::max);
                view.used |= other.view.used;
            }
            self.seen.insert(view.satellite, Seen { view, at, reported: false });
        }
    }

    pub fn mark_used(&mut self, at: Raw, satellites: impl Iterator<Item = Satellite>) {
        self.used.extend(satellites.map(|satellite| (satellite, at)));
    }

    pub fn report(&mut self) -> Option<Report> {
        let now = self.listed.take()?;
        self.seen.retain(|_, seen| now - seen.at < LIFE);
        self.used.retain(|_, at| now - *at < LIFE / 2);
        let views = self.seen.values_mut().map(|seen| {
            seen.reported = true;
            SatelliteView {
                used: seen.view.used || self.used.contains_key(&seen.view.satellite),
                ..seen.view
            }
        });
        Some(Report::Sky(views.collect()))
    }
}
