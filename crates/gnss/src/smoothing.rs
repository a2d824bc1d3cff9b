//! Carrier smoothing (the Hatch filter): the code gives the range, and the far quieter carrier its changes.

use std::collections::BTreeMap;

use skytick_time::{GpsTime, Span};

use super::{Observation, Satellite};

/// The ionosphere moves code and carrier apart, which limits the window. Aviation receivers (RTCA DO-229) use the same.
const WINDOW: Span = Span::from_secs(100);
/// Code and carrier that part by more than multipath can explain have had a cycle slip or a clock reset.
const SLIP_M: f64 = 15.0;

struct Track {
    /// The mean of code minus carrier.
    offset_m: f64,
    epochs: f64,
    last: GpsTime,
}

#[derive(Default)]
pub struct HatchFilter {
    tracks: BTreeMap<Satellite, Track>,
}

impl HatchFilter {
    pub fn smooth(&mut self, tag: GpsTime, observation: &mut Observation) {
        let track = self.tracks.remove(&observation.satellite);
        let Some(carrier_m) = observation.carrier_m.filter(|carrier| carrier.abs() < 1e12) else { return };
        let offset_m = observation.pseudorange_m - carrier_m;
        let track = match track {
            Some(track)
                if !observation.slipped
                    && (Span::ZERO..WINDOW).contains(&(tag - track.last))
                    && (offset_m - track.offset_m).abs() < SLIP_M =>
            {
                let epochs = track.epochs + 1.0;
                let gain = epochs.recip().max((tag - track.last).secs_f64() / WINDOW.secs_f64());
                Track { offset_m: track.offset_m + gain * (offset_m - track.offset_m), epochs, last: tag }
            }
            _ => Track { offset_m, epochs: 1.0, last: tag },
        };
        observation.pseudorange_m = carrier_m + track.offset_m;
        self.tracks.insert(observation.satellite, track);
    }
}
