//! Single exchanges: what a caller sees, and what a stray message does.

use super::network::MEMBERS;
use crate::*;

const STRANGER: u8 = 9;
const FIRST: SnapshotId = SnapshotId { incarnation: 0, serial: 1 };

fn request(serial: u64, sequence: u64) -> RicartAgrawalaMessage {
    RicartAgrawalaMessage::Request { serial, sequence, urgent: false }
}

fn reply(serial: u64) -> RicartAgrawalaMessage {
    RicartAgrawalaMessage::Reply { serial }
}

#[test]
fn a_process_defers_every_request_until_it_consents() {
    let mut lock = RicartAgrawala::new(0, MEMBERS);
    assert_eq!(lock.set_consent(false), []);
    assert_eq!(lock.receive(&1, request(4, 1)), []);
    assert_eq!(lock.receive(&2, request(7, 1)), []);
    assert!(lock.deferred().eq(&[1, 2]));

    assert_eq!(lock.receive(&1, RicartAgrawalaMessage::Withdraw), []);
    assert_eq!(lock.set_consent(true), [(2, reply(7))]);
    assert_eq!(lock.deferred().count(), 0);
}

#[test]
fn a_peer_that_restarts_is_forgotten_and_asked_again() {
    let mut lock = RicartAgrawala::new(0, MEMBERS);
    assert_eq!(lock.request(), [(1, request(1, 1)), (2, request(1, 1))]);
    assert_eq!(lock.receive(&1, reply(1)), []);
    assert_eq!(lock.receive(&1, request(1, 2)), []);
    assert!(lock.awaited().eq(&[2]));
    assert!(lock.deferred().eq(&[1]));

    assert_eq!(lock.peer_restarted(&STRANGER), []);
    assert_eq!(lock.peer_restarted(&1), [(1, request(1, 1))]);
    assert!(lock.awaited().eq(&[1, 2]));
    assert_eq!(lock.deferred().count(), 0);
}

#[test]
fn a_stale_reply_is_ignored_even_when_sequence_numbers_have_run_out() {
    let mut lock = RicartAgrawala::new(0, [0, 1]);
    assert_eq!(lock.receive(&1, request(1, u64::MAX)), [(1, reply(1))]);
    assert_eq!(lock.request(), [(1, request(1, u64::MAX))]);
    assert_eq!(lock.release(), [(1, RicartAgrawalaMessage::Withdraw)]);
    assert_eq!(lock.request(), [(1, request(2, u64::MAX))]);
    assert_eq!(lock.receive(&1, reply(1)), []);
    assert!(!lock.is_held());
    assert_eq!(lock.receive(&1, reply(2)), []);
    assert!(lock.is_held());
}

#[test]
fn strangers_and_repeats_leave_nothing_behind() {
    fn check<L>(mut lock: L, message: L::Message)
    where
        L: MutualExclusion<u8, Message: Copy> + Clone + PartialEq + std::fmt::Debug,
    {
        drop(lock.request());
        let before = lock.clone();
        assert!(lock.request().is_empty());
        assert!(lock.receive(&STRANGER, message).is_empty());
        assert!(lock.receive(&1, message).is_empty());
        assert_eq!(lock, before);

        drop(lock.receive(&0, message));
        let after_one = lock.clone();
        assert_ne!(after_one, before);
        drop(lock.receive(&0, message));
        assert_eq!(lock, after_one);
    }
    check(CentralCoordinator::new(1, MEMBERS, 1), CentralCoordinatorMessage::Request { serial: u64::MAX });
    check(TokenRing::new(1, MEMBERS), TokenRingMessage::Token);
    check(LamportQueue::new(1, MEMBERS), LamportQueueMessage::Request(u64::MAX));
    check(RicartAgrawala::new(1, MEMBERS), request(u64::MAX, u64::MAX));
}

#[test]
fn a_process_that_is_alone_needs_no_messages() {
    fn check(mut lock: impl MutualExclusion<u8>) {
        for _ in 0..2 {
            assert!(lock.request().is_empty());
            assert!(lock.is_held());
            assert!(lock.release().is_empty());
            assert!(!lock.is_held());
        }
    }
    check(CentralCoordinator::new(0, [0], 0));
    check(TokenRing::new(0, [0]));
    check(LamportQueue::new(0, [0]));
    check(RicartAgrawala::new(0, [0]));
}

#[test]
fn a_snapshot_names_a_silent_member_and_has_the_rest() {
    let [mut first, mut second, _silent] = MEMBERS.map(|process| ChandyLamport::new(process, MEMBERS, 0));
    let (_, marker) = first.start("first").remove(0);
    first.record(&1, &"hello");
    for (to, message) in second.receive(&0, marker, || "second") {
        if to == 0 {
            assert_eq!(first.receive(&1, message, || "too late"), []);
        }
    }
    let snapshot = first.snapshot().unwrap();
    assert!(snapshot.states().eq([(&0, &"first"), (&1, &"second")]));
    assert!(snapshot.in_flight().eq([(&1, &0, &"hello")]));
    assert!(snapshot.missing().eq(&[2]));
    assert!(!snapshot.is_complete());
}

#[test]
fn a_snapshot_ignores_strangers_and_markers_forged_in_its_own_name() {
    let mut end = ChandyLamport::new(0, MEMBERS, 0);
    assert_eq!(end.start(()).len(), 2);
    let before = end.clone();
    let last = SnapshotId { incarnation: u64::MAX, serial: u64::MAX };
    for (from, message) in [
        (STRANGER, ChandyLamportMessage::Marker { initiator: 1, id: FIRST }),
        (1, ChandyLamportMessage::Marker { initiator: STRANGER, id: FIRST }),
        (1, ChandyLamportMessage::Marker { initiator: 0, id: last }),
        (1, ChandyLamportMessage::State { id: last, state: () }),
        (1, ChandyLamportMessage::Channel { id: FIRST, from: STRANGER, messages: vec![] }),
        (1, ChandyLamportMessage::Channel { id: FIRST, from: 1, messages: vec![] }),
        (1, ChandyLamportMessage::Channel { id: FIRST, from: 2, messages: vec![(); 1025] }),
    ] {
        assert_eq!(end.receive(&from, message, || ()), []);
    }
    end.record(&STRANGER, &());
    assert_eq!(end, before);
}

#[test]
fn a_channel_with_too_much_in_flight_is_left_out() {
    for (count, recorded) in [(1024, 1024), (1025, 0)] {
        let mut end = ChandyLamport::new(0, [0, 1], 0);
        let (_, marker) = end.start(()).remove(0);
        (0..count).for_each(|number| end.record(&1, &number));
        assert_eq!(end.receive(&1, marker, || ()), []);
        assert_eq!(end.snapshot().unwrap().in_flight().count(), recorded);
    }
}

#[test]
fn the_messages_have_a_lasting_form() {
    fn same<T: serde::Serialize + serde::de::DeserializeOwned>(json: &str) {
        let messages: Vec<T> = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&messages).unwrap(), json);
    }
    same::<CentralCoordinatorMessage>(r#"[{"request":{"serial":1}},{"grant":{"serial":1}},"release"]"#);
    same::<TokenRingMessage>(r#"["token"]"#);
    same::<LamportQueueMessage>(r#"[{"request":1},{"acknowledge":2},{"release":3}]"#);
    same::<RicartAgrawalaMessage>(
        r#"[{"request":{"serial":1,"sequence":2,"urgent":false}},{"reply":{"serial":1}},"withdraw"]"#,
    );
    for json in [
        r#"[{"marker":{"initiator":0,"id":{"incarnation":1,"serial":2}}}]"#,
        r#"[{"state":{"id":{"incarnation":1,"serial":2},"state":3}}]"#,
        r#"[{"channel":{"id":{"incarnation":1,"serial":2},"from":0,"messages":[4]}}]"#,
    ] {
        same::<ChandyLamportMessage<u8, u8, u8>>(json);
    }
}
