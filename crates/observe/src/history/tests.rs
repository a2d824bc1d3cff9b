use serde_json::{Value, json};
use skytick_engine::Health;
use skytick_time::State;

use super::*;

/// A midnight.
const START_S: i64 = 1_799_971_200;
const DAY_S: i64 = 86_400;

/// Feeds a status each `step_s`, which `change` may alter by the seconds since `START_S`.
fn feed(
    history: &mut History,
    seconds: std::ops::Range<i64>,
    step_s: usize,
    mut change: impl FnMut(i64, &mut Status),
) {
    static TYPICAL: std::sync::LazyLock<Status> = std::sync::LazyLock::new(skytick_sim::typical_status);
    let mut status = TYPICAL.clone();
    for second in seconds.step_by(step_s) {
        status.unix_time_s = Some((START_S + second) as f64);
        status.uptime_s = second as f64;
        status.state = State::Locked;
        status.health = Health::Ok;
        status.offset_s = Some(0.0);
        change(second, &mut status);
        history.add(&status);
    }
}

fn points(history: &History, range: Range, now_s: i64) -> Vec<Value> {
    let points = history.series().points(range, Some((START_S + now_s) as f64));
    points.into_iter().map(|point| json!(NamedPoint(point))).collect()
}

#[test]
fn one_bad_second_shows_in_every_range() {
    let mut history = History::default();
    feed(&mut history, 0..3600, 1, |second, status| {
        if second == 1001 {
            status.offset_s = Some(-0.5);
            status.state = State::Holdover;
            status.health = Health::Degraded;
        }
    });
    for range in Range::ALL {
        let points = points(&history, range, 3600);
        let bad: Vec<_> = points.iter().filter(|point| point["health"] != "ok").collect();
        let [bad] = bad[..] else { panic!("{range:?}: {bad:?}") };
        assert_eq!(
            [&bad["offset_min_s"], &bad["offset_max_s"], &bad["state"]],
            [&json!(-0.5), &json!(0.0), &json!("holdover")]
        );
        assert!((bad["offset_s"].as_f64().unwrap() * range.spacing_s() as f64 + 0.5).abs() < 1e-6, "{bad}");
        assert_eq!(
            bad["unix_time_s"],
            ((START_S + 1001) / range.spacing_s() * range.spacing_s()).max(START_S)
        );
    }
}

#[test]
fn two_months_of_noise_and_a_full_journal_stay_small_and_read_back() {
    let mut history = History::default();
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = |_, status: &mut Status| {
        for figure in [
            &mut status.offset_s,
            &mut status.frequency_ppm,
            &mut status.error_bound_s,
            &mut status.temperature_c,
        ] {
            *figure = Some(random.f64() * 1e-6);
        }
    };
    feed(&mut history, 0..59 * DAY_S, 600, &mut noise);
    feed(&mut history, 59 * DAY_S..60 * DAY_S, 2, &mut noise);
    let event = |number: u64| {
        let run = format!("{number:016x}");
        let message = format!("event {number} {}", "is long ".repeat(30));
        serde_json::from_value(
            json!({"kind": "receiver", "message": message, "uptime_s": 1.5, "run": run, "vector": {&run: 1}}),
        )
        .unwrap()
    };
    let archive = Archive::new(history.series().clone(), (0..512).map(event).collect());
    let bytes = archive.to_bytes().unwrap();

    assert!(bytes.len() < 300_000, "{}", bytes.len());

    let read = Archive::parse(&bytes).unwrap();
    assert_eq!(read.events, archive.events);
    let resumed = History::resume(read.series);
    for range in Range::ALL {
        let before = points(&history, range, 60 * DAY_S);
        assert!((719..=721).contains(&before.len()), "{range:?}: {}", before.len());
        assert!(points(&resumed, range, 60 * DAY_S) == before, "{range:?}");
    }
}

#[test]
fn a_spell_with_a_wrong_date_costs_none_of_the_rest() {
    let mut history = History::default();
    feed(&mut history, 0..DAY_S, 60, |_, _| {});
    feed(&mut history, 7000 * DAY_S..7000 * DAY_S + 600, 1, |_, _| {});
    feed(&mut history, DAY_S..DAY_S + 3600, 60, |_, status| status.offset_s = Some(f64::NAN));
    let resumed = History::resume(
        Archive::parse(&Archive::new(history.series, vec![]).to_bytes().unwrap()).unwrap().series,
    );
    let month = points(&resumed, Range::Month, DAY_S + 3600);
    assert_eq!((month.len(), &month[24]["offset_s"]), (25, &Value::Null));
}

/// The sample is never to be changed.
#[test]
fn the_first_format_opens_and_any_damage_to_it_is_noticed() {
    let sample = include_bytes!("../../../../tests/formats/history-1.json.gz");
    let archive = Archive::parse(sample).unwrap();
    assert!(archive.events.iter().any(|event| event.message.starts_with("Locked to")));
    let hour = archive.series.points(Range::Hour, None);
    assert!(hour.len() >= 3 && json!(NamedPoint(hour[2].clone()))["error_bound_max_s"].as_f64() > Some(0.0));

    assert!((0..sample.len()).all(|cut| Archive::parse(&sample[..cut]).is_err()));
    let mut flipped = sample.to_vec();
    flipped[sample.len() / 2] ^= 1;
    assert!(Archive::parse(&flipped).is_err());
}
