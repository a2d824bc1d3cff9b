//! What to ask of Quectel's modules: an LC29H in PAIR sentences, and an L76K or another CASIC chip in PCAS sentences.

use super::plan::{Budget, Request, Step};
use crate::{Command, nmea};

/// The numbers by which PAIR062 knows the sentences.
const GGA: u8 = 0;
const GLL: u8 = 1;
const GSA: u8 = 2;
const GSV: u8 = 3;
const RMC: u8 = 4;
const VTG: u8 = 5;

/// The answer is a TXT sentence with the firmware's version.
pub fn identify_casic() -> Vec<u8> {
    nmea::frame("PCAS06,0")
}

/// CASIC acknowledges nothing.
pub fn casic_commands(budget: Budget) -> Vec<u8> {
    let sky = budget.nmea_sky_rate();
    // In the order GGA, GLL, GSA, GSV, RMC, VTG, ZDA, the antenna's state, and six more.
    let sentences = format!("PCAS03,1,0,{sky},{sky},1,0,0,5,0,0,,,0,0");
    [nmea::frame("PCAS02,1000"), nmea::frame(&sentences)].concat()
}

pub fn identify_lc29h() -> Vec<u8> {
    nmea::frame("PQTMVERNO")
}

fn request(number: u16, arguments: &str) -> Request {
    Request::Bytes(Command::Pair(number), nmea::frame(&format!("PAIR{number:03},{arguments}")))
}

fn rate(sentence: u8, rate: u8) -> Request {
    request(62, &format!("{sentence},{rate}"))
}

/// Cuts the output to the time messages alone.
pub fn lc29h_unloading() -> Vec<Request> {
    vec![request(50, "1000"), rate(GSV, 0), rate(GSA, 0)]
}

pub fn lc29h_plan(budget: Budget) -> Vec<Step> {
    let sky = budget.nmea_sky_rate();
    // Some variants take only the rates 0 and 1. The BS variant sends RTCM, and refuses all of these.
    let sky_step = |sentence: u8| Step::optional(vec![rate(sentence, sky), rate(sentence, sky.min(1))]);
    vec![
        Step::optional(vec![request(50, "1000")]),
        Step::optional(vec![rate(RMC, 1)]),
        Step::optional(vec![rate(GGA, 1)]),
        Step::optional(vec![rate(GLL, 0)]),
        Step::optional(vec![rate(VTG, 0)]),
        sky_step(GSA),
        sky_step(GSV),
        // Ephemerides in RTCM. Without them, the BS variant's ranges give no time.
        Step::optional(vec![request(436, "1")]),
    ]
}
