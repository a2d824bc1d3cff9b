//! Sentences as odd receivers send them.

use skytick_gnss::{Satellite, System};
use skytick_time::Span;

use super::*;
use crate::{Antenna, Epoch, LeapCount};
use crate::{nmea, ubx};

const PLACE: &str = "4807.038,N,01131.000,E";
const IDLE: &str = "";

fn rmc(time: &str, date: &str) -> String {
    format!("GNRMC,{time},A,{PLACE},0.0,,{date},,,A,V")
}

fn gga(time: &str, satellites: u8) -> String {
    format!("GNGGA,{time},{PLACE},1,{satellites:02},0.9,545.4,M,46.9,M,,")
}

/// Each sentence arrives a tenth of a second after the last. [`IDLE`] is a pause on the line.
fn decode<S: AsRef<str>>(sentences: &[S]) -> Vec<Report> {
    let mut decoder = Decoder::default();
    let mut out = Vec::new();
    for (index, sentence) in (0..).zip(sentences) {
        match sentence.as_ref() {
            IDLE => decoder.flush(&mut out),
            text => {
                decoder.push(Raw::default() + Span::from_millis(100) * index, &nmea::frame(text), &mut out)
            }
        }
    }
    decoder.flush(&mut out);
    out
}

fn epochs<S: AsRef<str>>(sentences: &[S]) -> Vec<Epoch> {
    let epoch = |report| if let Report::Epoch(epoch) = report { Some(epoch) } else { None };
    decode(sentences).into_iter().filter_map(epoch).collect()
}

fn labels<S: AsRef<str>>(sentences: &[S]) -> Vec<String> {
    let label = |epoch: Epoch| epoch.utc.filter(|_| epoch.valid).map_or("none".into(), |utc| utc.to_string());
    epochs(sentences).into_iter().map(label).collect()
}

#[test]
fn midnight_takes_the_new_date_whatever_is_sent() {
    for new_day in [gga("000000", 8), rmc("000000", "311225"), rmc("000000", "010126")] {
        assert_eq!(labels(&[rmc("235959", "311225"), new_day])[1], "2026-01-01T00:00:00.000Z");
    }
    let early = [rmc("235959", "311216"), rmc("235960.00", "010117"), rmc("000000", "010117")];
    assert_eq!(labels(&early)[1..], ["2016-12-31T23:59:60.000Z", "2017-01-01T00:00:00.000Z"]);
}

#[test]
fn a_date_is_not_carried_far() {
    let sentences = [rmc("120000", "150626"), gga("120005", 8), gga("120100", 8)];
    assert_eq!(labels(&sentences)[1..], ["2026-06-15T12:00:05.000Z", "none"]);
}

#[test]
fn a_pause_inside_an_epoch_neither_doubles_it_nor_loses_what_follows() {
    let split = [gga("120000", 8), IDLE.into(), rmc("120000", "150626"), IDLE.into(), gga("120001", 8)];
    assert_eq!(labels(&split), ["none", "2026-06-15T12:00:01.000Z"]);
    let no_satellites = [rmc("120000", "150626"), IDLE.into(), gga("120000", 0), rmc("120001", "150626")];
    assert_eq!(labels(&no_satellites)[1], "none");
}

#[test]
fn a_sentence_that_runs_an_epoch_behind_doubles_nothing() {
    let sentences: Vec<String> = (120_001..120_006)
        .flat_map(|time| [gga(&time.to_string(), 8), rmc(&(time - 1).to_string(), "150626")])
        .collect();
    let mut seconds: Vec<String> =
        labels(&sentences).iter().filter_map(|label| Some(label.get(17..19)?.into())).collect();
    seconds.sort();
    assert_eq!(seconds, ["00", "01", "02", "03", "04", "05"]);
}

#[test]
fn gps_time_without_a_leap_count_yields_to_nmea_until_that_stops() {
    let nav_sol = |second: u32| {
        let mut payload = [0; 52];
        payload[..4].copy_from_slice(&(129_618_000 + second * 1000).to_le_bytes());
        payload[8] = 0x77;
        payload[9] = 0x09;
        payload[10] = 3;
        payload[11] = 0x0D;
        payload[47] = 7;
        ubx::frame(ubx::id::NAV_SOL, &payload)
    };
    let both =
        (0..3).flat_map(|second| [nav_sol(second), nmea::frame(&rmc(&format!("12000{second}"), "150626"))]);
    let mut decoder = Decoder::default();
    let mut out = Vec::new();
    decoder.push(Raw::default(), &both.chain((3..7).map(nav_sol)).flatten().collect::<Vec<u8>>(), &mut out);
    decoder.flush(&mut out);
    let leaps = skytick_time::LeapTable::built_in();
    let second = |report: &Report| {
        if let Report::Epoch(epoch) = report {
            Some(leaps.to_unix(epoch.tai(&leaps)?).secs() % 60)
        } else {
            None
        }
    };
    assert_eq!(out.iter().filter_map(second).collect::<Vec<_>>(), [0, 1, 2, 4, 5, 6]);
}

#[test]
fn an_epoch_arrives_with_its_first_message() {
    let found =
        epochs(&[gga("120000", 8), rmc("120000", "150626"), gga("120001", 8), rmc("120001", "150626")]);
    assert_eq!(found.iter().map(|epoch| epoch.arrived.nanos()).collect::<Vec<_>>(), [0, 200_000_000]);
    let position = found[0].position.unwrap();
    assert!((position.latitude_deg - 48.1173).abs() < 1e-9 && (position.height_m - 592.3).abs() < 1e-3);
}

#[test]
fn what_the_nmea_crate_refuses_is_read() {
    let zda = "BDZDA,120000.00,15,06,2026,+00,00".to_owned();
    let long = format!("GPRMC,120000.00,A,4807.038{0},N,01131.{0},E,0,0,150626,0.0,,R", "0".repeat(30));
    for sentences in [
        vec![format!("GNGNS,120000.00,{PLACE},NNAN,07,0.9,545.4,46.9,,,V"), zda],
        vec![long],
        vec!["GPRMC,120000,A,,N,,E,,,150626".into()],
    ] {
        assert_eq!(labels(&sentences), ["2026-06-15T12:00:00.000Z"]);
    }
    assert_eq!(labels(&[rmc("120000", "070280")]), ["1980-02-07T12:00:00.000Z"]);
}

#[test]
fn dead_reckoning_and_a_date_alone_are_no_fix() {
    assert_eq!(labels(&[format!("GPRMC,120000,A,{PLACE},0,0,150626,,,E")]), ["none"]);
    assert_eq!(labels(&["GPZDA,120000,15,06,2026,,"]), ["none"]);
}

#[test]
fn the_sky_merges_signals_and_keeps_systems_apart() {
    let reports = decode(&[
        "GNGSA,A,3,05,,,,,,,,,,,,1.6,0.9,1.3,3",
        "GNGSV,1,1,02,05,40,083,46,70,17,308,,1",
        "GAGSV,1,1,01,05,10,100,30,7",
        "GAGSV,1,1,01,05,10,100,25,2",
        "GPTXT,01,01,01,ANTENNA SHORT",
    ]);
    let [Report::Antenna(Antenna::Short), Report::Sky(sky)] = &reports[..] else { panic!("{reports:?}") };
    let glonass = Satellite { system: System::Glonass, number: 6 };
    assert_eq!(
        sky.iter().map(|view| (view.satellite, view.strength_dbhz, view.used)).collect::<Vec<_>>(),
        [
            (Satellite::gps(5), Some(46.0), false),
            (Satellite { system: System::Galileo, number: 5 }, Some(30.0), true),
            (glonass, None, false)
        ]
    );
}

#[test]
fn a_valid_rmc_does_not_bring_back_a_fix_that_gga_has_denied() {
    let valid_rmc = |time| rmc(time, "150626");
    let found = epochs(&[
        valid_rmc("120000"),
        gga("120000", 0),
        valid_rmc("120001"),
        valid_rmc("120002"),
        gga("120002", 1),
    ]);
    assert_eq!(found.iter().map(|epoch| epoch.valid).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn word_on_the_leap_count_holds_from_the_next_epoch_until_the_fix_is_lost() {
    let answer = |count| format!("PUBX,04,120000.00,150626,129600.00,2423,{count},0,0.0,21");
    let found = epochs(&[
        rmc("120000", "150626"),
        answer("16D"),
        rmc("120001", "150626"),
        answer("18"),
        rmc("120002", "150626"),
        gga("120003", 0),
        rmc("120004", "150626"),
        gga("120004", 1),
    ]);
    use LeapCount::*;
    let trust: Vec<_> = found.iter().map(|epoch| epoch.leap_count).collect();
    assert_eq!(trust, [Unstated, Unconfirmed, Confirmed, Unstated, Unstated]);
}

#[test]
fn a_leap_falls_on_the_same_midnight_whichever_constellation_announces_it() {
    use skytick_time::{LeapNews, UnixTime};
    // Saturday 31 December 2016, in GPS week 1929, from GPS and from BeiDou.
    for (source, day) in [(2, 7), (4, 6)] {
        let mut payload = [0; 24];
        let mut reports = Vec::new();
        payload[10] = source;
        payload[11] = 1;
        payload[12] = 100;
        payload[18] = day;
        payload[23] = 0x02;
        payload[16..18].copy_from_slice(&1929_u16.to_le_bytes());
        Decoder::default().push(Raw::default(), &ubx::frame([0x01, 0x26], &payload), &mut reports);
        let midnight = UnixTime::from_secs(1_483_228_800);
        assert_eq!(reports, [Report::Leap(LeapNews::Announced { midnight, step_s: 1 })]);
    }
}

#[test]
fn both_of_adafruits_firmwares_report_the_antenna() {
    assert_eq!(decode(&["PGTOP,11,1", "PCD,11,1"]), [Antenna::Short, Antenna::Internal].map(Report::Antenna));
}

#[test]
fn a_ublox_notice_of_its_firmware_is_not_taken_for_a_casic_chip() {
    let mut reports = Vec::new();
    Decoder::default().push(Raw::default(), &ubx::frame([0x04, 0x02], b"SW=7.03"), &mut reports);
    assert_eq!(reports, []);
    assert!(matches!(decode(&["GPTXT,01,01,02,SW=URANUS5"])[..], [Report::Reply(_)]));
}

#[test]
fn word_on_the_leap_count_does_not_cover_a_fix_that_was_made_with_another() {
    // As after a restart of which the receiver gave no notice. The fix is from noon on Monday, 15 June 2026.
    for (count_s, expected) in [(18, LeapCount::Confirmed), (16, LeapCount::Unstated)] {
        let mut nav_pvt = [0; 92];
        nav_pvt[..4].copy_from_slice(&((129_600_u32 + count_s) * 1000).to_le_bytes());
        nav_pvt[4..6].copy_from_slice(&2026_u16.to_le_bytes());
        nav_pvt[6..12].copy_from_slice(&[6, 15, 12, 0, 0, 0x07]);
        nav_pvt[20..24].copy_from_slice(&[3, 1, 0, 8]);
        let answer = nmea::frame("PUBX,04,115959.00,150626,129599.00,2423,18,0,0.0,21");
        let mut decoder = Decoder::default();
        let mut reports = Vec::new();
        decoder.push(Raw::default(), &[answer, ubx::frame([0x01, 0x07], &nav_pvt)].concat(), &mut reports);
        decoder.flush(&mut reports);
        let Some(Report::Epoch(epoch)) = reports.last() else { panic!("{reports:?}") };
        assert_eq!(epoch.leap_count, expected);
    }
}
