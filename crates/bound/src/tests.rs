use skytick_time::{Leap, LeapState, Tai, Timescale};

use super::page::{FILE_NAME, Writer};
use super::*;

fn locked(anchor: Raw, time: Tai) -> Timescale {
    Timescale {
        state: State::Locked,
        bound: Span::from_micros(20),
        growth: 2e-6,
        limit: Span::SECOND,
        fresh_until: anchor + Span::from_secs(4),
        ..Timescale::acquiring(anchor, time, LeapState { tai_minus_utc_s: 37, next: None })
    }
}

#[test]
fn an_untended_interval_widens_and_says_so() {
    let timescale = locked(Raw::from_secs(10), Tai::from_secs(1_800_000_000));
    let after = |seconds: i64| Interval::of(&timescale, Raw::from_secs(10 + seconds)).unwrap();
    assert_eq!((after(1).state(), after(1).width()), (State::Locked, Duration::from_micros(44)));
    assert_eq!((after(104).state(), after(104).width()), (State::Holdover, Duration::from_micros(3456)));
    assert_eq!(after(100_000).state(), State::Unsynchronised);
}

#[test]
fn intervals_keep_their_order_through_a_leap_second() {
    let mut timescale = locked(Raw::from_secs(0), Tai::from_secs(1_800_000_000));
    timescale.leap.next = Some(Leap { at: Tai::from_secs(1_800_000_001), step_s: 1 });
    let [before, during] =
        [900, 1100].map(|ms| Interval::of(&timescale, Raw::from_nanos(ms * 1_000_000)).unwrap());
    assert!(during.latest() < before.earliest());
    assert_eq!((before.compare(&during), during.compare(&before)), (Order::Before, Order::After));
}

#[test]
fn a_reader_racing_the_writer_never_sees_a_torn_entry() {
    let entry = |n: i64| {
        let value = n * 0x1_0000_0001;
        Entry {
            timescale: locked(Raw::from_nanos(value), Tai::from_nanos(value)),
            suspended: Span::from_nanos(value),
        }
    };
    let folder = tempfile::tempdir().unwrap();
    let mut writer = Writer::open(folder.path()).unwrap();
    writer.write(&entry(0));
    let page = Page::open(folder.path()).unwrap();
    std::thread::spawn(move || (1..=2_000_000).for_each(|n| writer.write(&entry(n))));
    let offsets = TimeNamespace::current().unwrap().offsets;
    let mut last = 0;
    while last < 2_000_000 {
        let (_, seen) = page.read(offsets);
        let n = seen.suspended.nanos() >> 32;
        assert!(n >= last && seen == entry(n), "{seen:?}");
        last = n;
    }
}

#[test]
fn files_that_cannot_be_trusted_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    assert!(matches!(Clock::open(folder.path()), Err(Error::Unreadable { .. })));
    let writer = Writer::open(folder.path()).unwrap();
    assert!(Writer::open(folder.path()).is_err(), "a second daemon must not share the file");
    assert!(matches!(Clock::open(folder.path()).unwrap().now(), Err(Error::NoTime)));
    drop(writer);
    let good = std::fs::read(&path).unwrap();
    let with_flipped = |at: usize| {
        let mut bytes = good.clone();
        bytes[at] ^= 2;
        std::fs::write(&path, bytes).unwrap();
        Clock::open(folder.path())
    };
    assert!(matches!(with_flipped(4), Err(Error::UnknownFormat { .. })));
    assert!(matches!(with_flipped(12), Err(Error::EarlierBoot { .. })));
}

#[test]
fn a_reader_follows_a_daemon_that_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let publish = |seconds| {
        let timescale = locked(raw_now(), Tai::from_secs(seconds));
        Writer::open(folder.path()).unwrap().write(&Entry { timescale, suspended: suspended() });
    };
    publish(1_800_000_000);
    let mut clock = Clock::open(folder.path()).unwrap();
    let first = clock.now().unwrap();
    assert_eq!(first.compare(&clock.wait_until_after(&first).unwrap()), Order::Before);
    publish(1_900_000_000);
    assert!(clock.now().unwrap().earliest() > first.latest() + Duration::from_secs(90_000_000));
}

#[test]
fn the_quick_path_holds_the_exact_interval_and_little_more() {
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..2000 {
        let (slew, rate) = (Span::from_nanos(random.i64(-20_000..20_000)), 6e-4 * (random.f64() - 0.5));
        let timescale = Timescale {
            slew,
            slew_rate: 500e-6,
            rate,
            ..locked(Raw::from_secs(0), Tai::from_secs(1_800_000_000))
        };
        let start = Raw::from_nanos(random.i64(0..40_000_000));
        let (chord, at) =
            (Chord::new(&timescale, start).unwrap(), start + Span::from_nanos(random.i64(0..1 << 24)));
        let (quick, exact) = (chord.at(at).unwrap(), Interval::of(&timescale, at).unwrap());
        assert!(
            quick.earliest() <= exact.earliest() && quick.latest() >= exact.latest(),
            "{quick:?} {exact:?}"
        );
        assert!(quick.width() - exact.width() < Duration::from_micros(5));
        assert!(chord.at(start - Span::from_nanos(1)).or(chord.at(start + Span::from_millis(17))).is_none());
    }
}

#[test]
fn an_entry_is_moved_into_the_readers_time_namespace() {
    let folder = tempfile::tempdir().unwrap();
    let (anchor, time) = (Raw::from_secs(50), Tai::from_secs(1_800_000_000));
    Writer::open(folder.path())
        .unwrap()
        .write(&Entry { timescale: locked(anchor, time), suspended: Span::ZERO });

    let mut offsets = TimeNamespace::current().unwrap().offsets;
    offsets.monotonic += Span::HOUR;
    offsets.boottime += Span::DAY;
    let (_, seen) = Page::open(folder.path()).unwrap().read(offsets);
    assert_eq!(
        Interval::of(&seen.timescale, anchor + Span::HOUR),
        Interval::of(&locked(anchor, time), anchor)
    );
    assert_eq!(seen.timescale.fresh_until, locked(anchor, time).fresh_until + Span::HOUR);
    assert_eq!(seen.suspended, Span::DAY - Span::HOUR);
}

#[test]
fn the_shorter_file_of_version_0_1_is_extended_in_place_under_its_readers() {
    let folder = tempfile::tempdir().unwrap();
    drop(Writer::open(folder.path()).unwrap());
    let file = std::fs::File::options().write(true).open(folder.path().join(FILE_NAME)).unwrap();
    file.set_len(256).unwrap();
    let mut clock = Clock::open(folder.path()).unwrap();
    assert!(matches!(clock.now(), Err(Error::NoTime)));

    let timescale = locked(raw_now(), Tai::from_secs(1_800_000_000));
    Writer::open(folder.path()).unwrap().write(&Entry { timescale, suspended: suspended() });
    assert!(file.metadata().unwrap().len() > 256 && clock.now().is_ok());
}

#[test]
fn an_interval_has_a_width_and_a_hash_and_its_ends_cannot_be_inverted() {
    let parse = |earliest: i64, latest: i64| {
        let text = format!(r#"{{"earliest_unix_ns":{earliest},"latest_unix_ns":{latest},"state":"locked"}}"#);
        serde_json::from_str::<Interval>(&text)
    };
    assert!(parse(8, 7).unwrap_err().to_string().contains("ends before it begins"));
    let intervals =
        [(7, 7), (-3, 7), (-3, 7), (i64::MIN, i64::MAX)].map(|(from, to)| parse(from, to).unwrap());
    assert_eq!(intervals.map(|interval| interval.width()), [0, 10, 10, u64::MAX].map(Duration::from_nanos));
    assert_eq!(std::collections::HashSet::from(intervals).len(), 3);

    let read =
        Interval::of(&locked(Raw::from_secs(0), Tai::from_secs(1_800_000_000)), Raw::from_secs(1)).unwrap();
    assert_eq!(serde_json::from_str::<Interval>(&serde_json::to_string(&read).unwrap()).unwrap(), read);
}
