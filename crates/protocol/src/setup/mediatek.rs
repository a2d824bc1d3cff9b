//! What to ask of a MediaTek receiver, in PMTK sentences.

use super::plan::{Budget, Request, Step};
use crate::{Command, nmea};

fn request(number: u16, arguments: &str) -> Vec<Request> {
    vec![Request::Bytes(Command::Pmtk(number), nmea::frame(&format!("PMTK{number},{arguments}")))]
}

fn one_hertz() -> Vec<Request> {
    request(220, "1000")
}

/// RMC and GGA with each fix, and GSA and GSV with every `sky`th.
fn sentences(sky: u8) -> Vec<Request> {
    // In the order GLL, RMC, VTG, GGA, GSA, GSV, and thirteen more.
    request(314, &format!("0,1,0,1,{sky},{sky}{}", ",0".repeat(13)))
}

/// Cuts the output to the time messages alone.
pub fn unloading() -> Vec<Request> {
    [one_hertz(), sentences(0)].concat()
}

pub fn plan(budget: Budget) -> Vec<Step> {
    vec![
        Step::new("one fix a second", one_hertz()),
        Step::new("the choice of sentences", sentences(budget.nmea_sky_rate())),
        // The rest came with later firmware. A pulse of 100 ms with a 2D or 3D fix; stationary mode; PMTKLSC.
        Step::optional(request(285, "3,100")),
        Step::optional(request(886, "4")),
        Step::optional(request(875, "1,1")),
    ]
}

pub fn identify() -> Vec<u8> {
    nmea::frame("PMTK605")
}

/// The answer, PMTK557, has the count in use but not where it came from.
pub fn query_leap_count() -> Vec<u8> {
    nmea::frame("PMTK457")
}

/// The two makers of Adafruit's module each have a command for this, and neither is acknowledged as PMTK is.
pub fn report_antenna() -> Vec<u8> {
    [nmea::frame("PGCMD,33,1"), nmea::frame("CDCMD,33,1")].concat()
}
