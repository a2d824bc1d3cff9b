//! A month of weather, and what is kept across restarts.

use skytick_time::{LeapNews, NtpTimestamp};

use super::*;
use crate::receiver::Fix;
use crate::{exponential, normal};

#[test]
fn thirty_days_with_outages_a_leap_and_a_new_ntp_era() {
    let mut plan = Plan::one(Model::Minimal);
    let leap = midnight(2036, 2, 1);
    plan.time = plan.outside.leaps.unix_to_tai(midnight(2036, 1, 20));
    plan.outside.leaps.learn(plan.time, LeapNews::Announced { midnight: leap, step_s: 1 });
    // The cheap receiver sends no announcements, so an earlier run has read a list that has this one.
    plan.saved.leaps = Some(super::leaps::list(Some((leap, 38)), midnight(2036, 6, 28)));
    let mut world = plan.start();
    let mut random = fastrand::Rng::with_seed(30);
    let mut walk = 0.0;
    let mut outage_ends = 0;
    let mut unsynchronised = 0;
    let mut last_packet = None;
    for second in 0..30 * 86_400 {
        // A few outages a day, from seconds to hours, and one of six hours that takes in the leap.
        if second == 12 * 86_400 - 10_000 || random.f64() < 3.0 / 86_400.0 {
            outage_ends = outage_ends.max(
                second
                    + if second == 12 * 86_400 - 10_000 {
                        21_600
                    } else {
                        10f64.powf(4.3 * random.f64()) as i32
                    },
            );
        }
        let phase = |period_s: f64| (std::f64::consts::TAU * f64::from(second) / period_s).sin();
        let celsius = 45.0 + 8.0 * phase(86_400.0) + 1.5 * phase(1500.0);
        walk += 1e-10 * normal(&mut random);
        world.host.frequency = -35e-6 + walk - 0.12e-6 * (celsius - 45.0) + 2e-9 * (celsius - 45.0).powi(2);
        world.temperature_c = Some(celsius + 0.3 * normal(&mut random));
        let spike = if random.f64() < 0.01 { 20e-6 + 80e-6 * random.f64() } else { 0.0 };
        world.station().pulse.late = Span::from_secs_f64(8e-6 + 1e-6 * exponential(&mut random) + spike);
        world.station().receiver.fix = if second < outage_ends { Fix::Lost } else { Fix::Good };
        world.run_second();

        let timescale = world.engine.timescale();
        let packet = NtpTimestamp::from_unix(timescale.served(timescale.tai_at(world.host.clocks.raw)));
        let is_leap = (world.outside.leaps.to_unix(world.host.time()) - leap).abs() <= Span::SECOND;
        let passed = last_packet.replace(packet).map_or(Span::SECOND, |last| packet.since(last));
        assert!(
            second < 10 || is_leap || (passed - Span::SECOND).abs() < millis(11),
            "second {second}: {passed}"
        );
        unsynchronised += i32::from(world.row().served.is_none());
    }
    world.assert_honest();
    assert!(
        unsynchronised < 10 && world.notes(NoteKind::Holdover) > 30 && world.audit.record.steps.len() == 1
    );
    assert!(world.audit.record.worst_error < millis(3), "{}", world.audit.record.worst_error);
    assert!(last_packet.unwrap().0 >> 32 < 20 * 86_400 && world.status().leap.tai_minus_utc_s == 38);
    assert!(
        world.audit.record.saves.len() > 500
            && world.audit.record.saves.windows(2).all(|pair| pair[1].0 - pair[0].0 > Span::MINUTE * 59)
    );
}

#[test]
fn the_temperature_curve_outlives_a_restart() {
    let plan = Plan::one(Model::Minimal);
    let config = plan.config.clone();
    let mut world = plan.start();
    let mut second = 0.0_f64;
    let mut cycle = |world: &mut World, seconds: u32| {
        for _ in 0..seconds {
            second += 1.0;
            world.temperature_c = Some(50.0 + 4.0 * (second / 300.0).sin());
            world.host.frequency = 0.8e-6 * ((second - 15.0) / 300.0).sin();
            world.run_second();
        }
    };
    cycle(&mut world, minutes(120));
    world.restart(&config, 0);
    cycle(&mut world, minutes(25));
    assert!((world.status().frequency_ppm_per_c.unwrap() - 0.2).abs() < 0.01);
    world.station().receiver.fix = Fix::Lost;
    cycle(&mut world, minutes(15));
    assert!(world.error() < micros(30), "{}", world.error());
    world.assert_honest();
}

#[test]
fn a_state_file_of_version_1_opens_whole() {
    let sample = include_bytes!("../../../../tests/formats/state-1.json");
    let saved = Saved::parse(sample).unwrap();
    let json = |bytes: &[u8]| serde_json::from_slice::<serde_json::Value>(bytes).unwrap();
    assert_eq!(json(&saved.to_bytes()), json(sample));
    assert!(
        saved.curve.is_some()
            && saved.surveys[0].is_some()
            && saved.leaps.is_some()
            && saved.floor_s.is_some()
    );
    assert!(Saved::parse(b"{\"version\": 2}").unwrap_err().to_string().contains("version 2"));
}

#[test]
fn nonsense_in_a_state_file_that_parses_does_no_harm() {
    let text = String::from_utf8_lossy(include_bytes!("../../../../tests/formats/state-1.json")).into_owned();
    for (key, nonsense) in
        [("rate", "0.5"), ("rate_per_c", "1e300"), ("lag_s", "-1"), ("x_m", "1e300"), ("accuracy_m", "-1")]
    {
        let start = text.find(&format!("\"{key}\": ")).unwrap() + key.len() + 4;
        let end = start + text[start..].find([',', '\n']).unwrap();
        let saved = Saved::parse([&text[..start], nonsense, &text[end..]].concat().as_bytes()).unwrap();
        Plan::one(Model::UbloxRaw).with(|plan| plan.saved = saved).locked().assert_honest();
    }
}
