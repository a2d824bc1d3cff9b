//! Random histories of messages, held against happened-before as it is defined.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use skytick_time::{Interval, State};

use crate::*;

const PROCESSES: usize = 4;

struct Event {
    process: usize,
    lamport: LamportTime<usize>,
    vector: VectorClock<usize>,
    /// Every event that happened before it: its process's last, what it received, and all before those.
    past: BTreeSet<usize>,
}

/// Each step is a process, and perhaps an earlier event whose message it receives.
fn steps() -> impl Strategy<Value = Vec<(usize, Option<usize>)>> {
    vec((0..PROCESSES, proptest::option::of(0..1000usize)), 1..40)
}

fn history(steps: &[(usize, Option<usize>)]) -> Vec<Event> {
    let mut clocks: Vec<_> =
        (0..PROCESSES).map(|process| (LamportClock::new(process), VectorClock::new())).collect();
    let mut events = Vec::<Event>::new();
    for &(process, received) in steps {
        let received = received.and_then(|pick| pick.checked_rem(events.len()));
        let (lamport, vector) = &mut clocks[process];
        received.into_iter().for_each(|sent| vector.merge(&events[sent].vector));
        vector.tick(process);
        let causes = events.iter().rposition(|event| event.process == process).into_iter().chain(received);
        events.push(Event {
            process,
            lamport: match received {
                Some(sent) => lamport.observe(&events[sent].lamport),
                None => lamport.tick(),
            },
            vector: vector.clone(),
            past: causes.flat_map(|cause| events[cause].past.iter().copied().chain([cause])).collect(),
        });
    }
    events
}

/// A reading at a true microsecond, off-centre by up to its whole bound.
fn reading(true_us: u64, (before_us, after_us): (u64, u64)) -> Interval {
    let at =
        |micros| SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000) + Duration::from_micros(micros);
    Interval::new(at(true_us) - Duration::from_micros(before_us), at(true_us + after_us), State::Locked)
}

const LIMIT_US: u64 = 50;

/// When it is sent, by whom, that clock's error, and its delay to each of three receivers.
type Sending = (u64, usize, (u64, u64), [u64; 3]);

fn sendings(longest_delay_us: u64) -> impl Strategy<Value = Vec<Sending>> {
    vec((0..300u64, 0..3usize, (0..40u64, 0..40u64), proptest::array::uniform3(0..=longest_delay_us)), 1..30)
}

/// For each receiver, the stamps that it delivered in order, and those that it refused.
fn exchange(sendings: &[Sending], errors: &[(u64, u64)]) -> [[Vec<SendTime<usize>>; 2]; 3] {
    let mut ends = [0, 1, 2].map(|process| Delivery::new(process, Duration::from_micros(LIMIT_US)));
    let mut in_flight = Vec::new();
    let mut outcomes = <[[Vec<_>; 2]; 3]>::default();
    for now in 0..700 {
        for &(_, sender, error, delays) in sendings.iter().filter(|sending| sending.0 == now) {
            let stamp = ends[sender].stamp(&reading(now, error));
            in_flight.extend((0..3).map(|receiver| (now + delays[receiver], receiver, stamp)));
        }
        for &(_, receiver, stamp) in in_flight.iter().filter(|flight| flight.0 == now) {
            outcomes[receiver][1].extend(ends[receiver].receive(stamp, ()).err().map(|_| stamp));
        }
        for (receiver, end) in ends.iter_mut().enumerate() {
            let now = reading(now, errors[(now as usize * 3 + receiver) % errors.len()]);
            outcomes[receiver][0].extend(std::iter::from_fn(|| end.deliver(&now)).map(|(stamp, ())| stamp));
        }
    }
    outcomes
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1978), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn vector_order_is_happened_before_and_lamport_order_extends_it(steps in steps()) {
        let events = history(&steps);
        for (a, first) in events.iter().enumerate() {
            for (b, second) in events.iter().enumerate() {
                let expected = match (second.past.contains(&a), first.past.contains(&b)) {
                    (true, _) => Causality::Before,
                    (_, true) => Causality::After,
                    _ if a == b => Causality::Equal,
                    _ => Causality::Concurrent,
                };
                prop_assert_eq!(first.vector.compare(&second.vector), expected);
                prop_assert!(expected != Causality::Before || first.lamport < second.lamport);
                prop_assert_eq!(first.lamport == second.lamport, a == b);
            }
        }
    }

    #[test]
    fn a_cut_is_consistent_exactly_if_it_holds_every_cause(steps in steps(), lengths in vec(0..12usize, PROCESSES)) {
        let events = &history(&steps);
        let of = |process: usize| (0..events.len()).filter(move |&index| events[index].process == process).take(lengths[process]);
        let cut: BTreeSet<_> = (0..PROCESSES).flat_map(of).collect();
        let frontier = (0..PROCESSES).filter_map(|process| of(process).last()).map(|last| (&events[last].process, &events[last].vector));
        prop_assert_eq!(VectorClock::is_consistent_cut(frontier), cut.iter().all(|&index| events[index].past.is_subset(&cut)));
    }

    #[test]
    fn all_deliver_everything_in_one_order_while_delays_keep_to_the_limit(
        sendings in sendings(LIMIT_US),
        errors in vec((0..40u64, 0..40u64), 1..20),
    ) {
        let outcomes = exchange(&sendings, &errors);
        prop_assert_eq!(outcomes[0][0].len(), sendings.len());
        prop_assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]));
    }

    #[test]
    fn a_message_over_the_limit_is_in_its_place_or_reported(sendings in sendings(4 * LIMIT_US), errors in vec((0..40u64, 0..40u64), 1..20)) {
        for [delivered, refused] in exchange(&sendings, &errors) {
            prop_assert!(delivered.is_sorted());
            prop_assert_eq!(delivered.len() + refused.len(), sendings.len());
        }
    }
}

#[test]
fn what_goes_into_messages_has_a_lasting_form() {
    fn same<T: serde::Serialize + serde::de::DeserializeOwned>(json: &str) -> T {
        let value = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&value).unwrap(), json);
        value
    }
    same::<LamportTime<u8>>(r#"{"count":3,"process":1}"#);
    same::<LamportClock<u8>>(r#"{"count":3,"process":1}"#);
    same::<Interval>(r#"{"earliest_unix_ns":5,"latest_unix_ns":9,"tai_minus_utc_s":37,"state":"locked"}"#);
    assert_eq!(same::<VectorClock<String>>(r#"{"a":2,"b":0}"#), VectorClock::from_iter([("a".into(), 2)]));
    let mut end: Delivery<u8, bool> = same(
        r#"{"process":1,"delay_limit_ns":5,"last_stamped_ns":7,"last_delivered":null,"held":[[{"tai_ns":7,"sender":1},true]]}"#,
    );
    assert_eq!(end.receive(same(r#"{"tai_ns":7,"sender":1}"#), false), Err(Refused::Duplicate(false)));
}
