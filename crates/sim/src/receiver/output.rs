//! The simulated receiver's output side.

use skytick_time::{LeapTable, Tai};

use super::burst::Burst;
use super::{Model, Receiver, nmea, oncore, rtcm, tsip, ubx};

impl Receiver {
    /// The burst for the epoch at the true time `time`. Epochs must come in order.
    pub fn output(&mut self, time: Tai, leaps: &LeapTable) -> Vec<u8> {
        let moment = self.moment(time, leaps);
        let mut bytes = std::mem::take(&mut self.banner);
        if self.model == Model::Minimal {
            bytes.extend([ubx::status(self, &moment), ubx::gps_time(self, &moment)].concat());
        } else {
            let signals = self.signals(&moment);
            let is_first_fix = moment.has_fix && self.last.is_none_or(|last| !last.has_fix);
            let burst = Burst { receiver: self, moment, signals: &signals, leaps, time, is_first_fix };
            match self.model {
                Model::Rtcm => rtcm::write(&burst, &mut bytes),
                Model::Mediatek | Model::Casic | Model::Lc29h => nmea::write(&burst, &mut bytes),
                Model::Thunderbolt => tsip::write_classic(&burst, &mut bytes),
                Model::Res720 => tsip::write_v1(&burst, &mut bytes),
                Model::OncoreUt | Model::OncoreM12 if self.faults.is_output_off => {}
                Model::OncoreUt | Model::OncoreM12 => oncore::write(&burst, &mut bytes),
                _ => ubx::write(&burst, &mut bytes),
            }
        }
        nmea::write_filler(self.faults.extra_bytes, &mut bytes);
        self.last = Some(moment);
        self.is_sky_requested = false;
        self.epochs += 1;
        bytes
    }
}
