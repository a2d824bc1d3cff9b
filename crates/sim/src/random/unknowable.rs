//! What no time server could know for days on end. These cases are not drawn, as no recovery could be asked for.

use super::site::Site;
use crate::receiver::Model;

pub fn leave_out_of(site: &mut Site) {
    for receiver in site.machines.iter_mut().flat_map(|machine| &mut machine.receivers) {
        // RTCM never announces a leap second, nor counts one afterward.
        if receiver.model == Model::Rtcm && site.calendar.leap.is_some() {
            site.calendar.has_list = true;
        }
        // A Thunderbolt that is not asked for the sign of a leap is taken to announce an insertion.
        if receiver.model == Model::Thunderbolt && site.calendar.leap_step_s < 0 {
            site.calendar.has_list = true;
        }
        // On the day of a week rollover, a date that is 1024 weeks early is the firmware's power-on date.
        if site.calendar.has_rollover() {
            receiver.rollovers_early = 0;
        }
    }
}
