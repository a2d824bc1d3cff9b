use proptest::prelude::*;
use skytick_time::{Leap, Origin, State};

use super::*;
use crate::LeapIndicator;
use crate::fixtures::*;
use crate::nts::SessionKeys;

struct Bench {
    responder: Responder,
    policy: Policy,
    timescale: Timescale,
    now: Raw,
    client: SocketAddr,
    random: Random,
}

impl Bench {
    fn new() -> Self {
        let mut random = Random::seed_from_u64(1);
        let (keys, cookie_keys) = (Keys::parse(KEYS).unwrap(), Some(CookieKeys::new(UTC, &mut random)));
        Self {
            responder: Responder::new(Tables::new([1; 32]), [2; 32]),
            policy: Policy { keys, cookie_keys, ..Policy::default() },
            timescale: locked(NOW, UTC),
            now: NOW,
            client: ([192, 0, 2, 1], 50_000).into(),
            random,
        }
    }

    fn send(&mut self, datagram: &[u8]) -> Result<Vec<u8>, DropReason> {
        let times = [self.now, self.now + Span::from_micros(30)];
        let reply = self.responder.answer(datagram, self.client, times, &self.policy, &self.timescale)?;
        assert!(reply.len() <= datagram.len(), "{} bytes in answer to {}", reply.len(), datagram.len());
        Ok(reply)
    }

    fn ask(&mut self, request: Packet) -> Result<Packet, DropReason> {
        Ok(Packet::parse(&self.send(&request.to_bytes())?).unwrap())
    }

    fn nts_request(&mut self, placeholders: usize) -> Vec<u8> {
        let cookie =
            self.policy.cookie_keys.as_ref().unwrap().seal(&SESSION, &mut self.random).next().unwrap();
        let mut packet = request().to_bytes().to_vec();
        fields::append_copy(&mut packet, protect::UNIQUE_ID, &[9; 32]);
        fields::append_copy(&mut packet, protect::COOKIE, &cookie);
        for _ in 0..placeholders {
            fields::append(&mut packet, protect::PLACEHOLDER, COOKIE_LEN);
        }
        protect::seal(&mut packet, &SESSION.client_to_server, &[], &mut self.random);
        packet
    }

    /// The keys in each cookie of an authentic reply.
    fn cookies_in(&self, reply: &[u8]) -> Vec<SessionKeys> {
        let found = NtsFields::find(Trailer::parse(reply, 4).unwrap().fields).unwrap();
        assert_eq!(found.unique_id, Some(&[9; 32][..]));
        let mut buffer = Vec::new();
        let cookies =
            protect::open(found.authenticator.unwrap(), &SESSION.server_to_client, &mut buffer).unwrap();
        cookies.map(|field| self.policy.cookie_keys.as_ref().unwrap().open(field.body).unwrap()).collect()
    }
}

#[test]
fn a_reply_states_the_time_and_where_it_comes_from() {
    let mut bench = Bench::new();
    bench.now += Span::from_secs(5);
    let reply = bench.ask(request()).unwrap();
    assert_eq!((reply.leap, reply.version, reply.mode), (LeapIndicator::None, 4, Mode::Server));
    assert_eq!((reply.stratum, reply.poll, &reply.reference_id), (1, 6, b"GPS\0"));
    assert_eq!(reply.origin, request().transmit);
    assert_eq!(reply.reference.to_unix(UTC), UTC);
    assert_eq!(reply.receive.to_unix(UTC), UTC + Span::from_secs(5));
    assert_eq!(reply.transmit.since(reply.receive), Span::from_micros(30));
}

#[test]
fn without_good_time_it_says_unsynchronised() {
    let good = locked(NOW, UTC);
    for timescale in [
        Timescale::acquiring(NOW, good.time, good.leap),
        Timescale { bound: Span::from_secs(2), ..good },
        Timescale { fresh_until: NOW - Span::DAY, ..good },
        Timescale { origin: Origin { stratum: 16, ..good.origin }, ..good },
    ] {
        let reply = Bench { timescale, ..Bench::new() }.ask(request()).unwrap();
        assert_eq!((reply.leap, reply.stratum), (LeapIndicator::Unsynchronised, 0));
    }
}

#[test]
fn a_leap_is_announced_on_its_day_unless_it_is_smeared() {
    let mut bench = Bench::new();
    bench.timescale.leap.next = Some(Leap { at: bench.timescale.time + Span::HOUR * 16, step_s: 1 });
    assert_eq!(bench.ask(request()).unwrap().leap, LeapIndicator::Insert);

    // A request that arrives as the second repeats is not answered before it came, nor before the clock was set.
    bench.now += Span::HOUR * 16 - Span::from_micros(10);
    bench.timescale.reference_time = bench.timescale.tai_at(bench.now - Span::from_millis(500));
    let reply = bench.ask(request()).unwrap();
    assert!(reply.reference.0 < reply.receive.0 && reply.receive.0 < reply.transmit.0);

    bench.timescale.smear = true;
    bench.now += -Span::SECOND;
    let reply = bench.ask(request()).unwrap();
    assert_eq!(reply.leap, LeapIndicator::None);
    let lag = UTC + (bench.now - NOW) - reply.receive.to_unix(UTC);
    assert!((lag - Span::from_millis(500)).abs() < Span::from_millis(1));
}

#[test]
fn old_clients_are_answered_in_kind_and_nothing_else_is() {
    let mut answered = Vec::new();
    for first in 0..64 {
        let mut datagram = request().to_bytes();
        datagram[0] = first;
        match Bench::new().send(&datagram) {
            Ok(reply) => {
                assert_eq!(Bench::new().send(&reply), Err(DropReason::Unsupported));
                answered.push(format!("{first:o}>{:o}", reply[0]));
            }
            Err(reason) => assert_eq!(reason, DropReason::Unsupported),
        }
    }
    // The first octal digit is the version, and the second the mode.
    assert_eq!(answered.join(" "), "10>14 11>12 13>14 21>22 23>24 31>32 33>34 41>42 43>44");
    assert_eq!(Bench::new().send(&[0x17, 0, 3, 42, 0, 0, 0, 0]), Err(DropReason::Unsupported));
    assert_eq!(Bench::new().send(&request().to_bytes()[..47]), Err(DropReason::Malformed));
}

#[test]
fn an_unknown_field_is_ignored() {
    let mut datagram = request().to_bytes().to_vec();
    fields::append(&mut datagram, 0x7777, 60);
    assert_eq!(Bench::new().send(&datagram).unwrap().len(), HEADER_LEN);
    datagram.push(0);
    assert_eq!(Bench::new().send(&datagram), Err(DropReason::Malformed));
}

#[test]
fn a_stranger_gets_nothing() {
    let mut bench = Bench::new();
    bench.policy.access = AccessList::new(&[Allow::Private]);
    assert_eq!(bench.ask(request()), Err(DropReason::Denied));
}

#[test]
fn a_keyed_request_gets_a_keyed_reply_or_none() {
    for (id, version, digest_len) in [(1, 4, 16), (2, 4, 20), (2, 3, 32), (3, 3, 16)] {
        let mut bench = Bench::new();
        let key = bench.policy.keys.get(id).unwrap().clone();
        let mut datagram = Packet { version, ..request() }.to_bytes().to_vec();
        key.sign_up_to(digest_len, &mut datagram);
        let reply = bench.send(&datagram).unwrap();
        let mac = Trailer::parse(&reply, version).unwrap().mac.unwrap();
        assert!(key.verifies(&mac) && mac.digest.len() == digest_len);
        for index in [2, HEADER_LEN + 3, datagram.len() - 1] {
            let mut changed = datagram.clone();
            changed[index] ^= 0x40;
            assert_eq!(bench.send(&changed), Err(DropReason::BadKey));
        }
    }
}

#[test]
fn nts_replaces_the_cookies_that_are_asked_for_up_to_eight() {
    let mut bench = Bench::new();
    for (placeholders, cookies) in [(0, 1), (3, 4), (11, 8)] {
        let request = bench.nts_request(placeholders);
        let reply = bench.send(&request).unwrap();
        assert_eq!(bench.cookies_in(&reply), vec![SESSION; cookies]);
    }
}

#[test]
fn a_short_nonce_without_padding_is_dropped_though_there_is_room_for_a_reply() {
    let mut bench = Bench::new();
    let mut request = bench.nts_request(2);
    request.truncate(request.len() - AUTHENTICATOR_LEN);
    fields::append(&mut request, 0x0404, 4 + 12 + 16)[..4].copy_from_slice(&[0, 12, 0, 16]);
    assert_eq!(bench.send(&request), Err(DropReason::Malformed));
}

#[test]
fn a_unique_identifier_comes_back_under_a_symmetric_key_too() {
    let (mut bench, mut request) = (Bench::new(), request().to_bytes().to_vec());
    let key = bench.policy.keys.get(1).unwrap().clone();
    fields::append_copy(&mut request, protect::UNIQUE_ID, &[9; 32]);
    key.sign(&mut request);
    let reply = bench.send(&request).unwrap();
    let Trailer { fields, mac } = Trailer::parse(&reply, 4).unwrap();
    assert!(key.verifies(&mac.unwrap()) && NtsFields::find(fields).unwrap().unique_id == Some(&[9; 32]));
}

#[test]
fn a_changed_nts_request_never_gets_an_authenticated_reply() {
    let mut bench = Bench::new();
    let request = bench.nts_request(1);
    let mut refusals = 0;
    for index in 0..request.len() {
        let mut changed = request.clone();
        changed[index] ^= 0x10;
        if let Ok(reply) = bench.send(&changed) {
            assert!(
                NtsFields::find(Trailer::parse(&reply, 4).unwrap().fields).unwrap().authenticator.is_none()
            );
            refusals += usize::from(Packet::parse(&reply).unwrap().kiss() == Some(Kiss::NTS_REFUSED));
        }
    }
    assert!(refusals > 250);
}

#[test]
fn interleaved_mode_gives_the_previous_departure_once_and_only_to_its_client() {
    let mut bench = Bench::new();
    let first = bench.ask(request()).unwrap();
    let next = Packet { origin: first.receive, receive: NtpTimestamp(77), ..request() };
    bench.now += Span::SECOND;

    let client = std::mem::replace(&mut bench.client, ([192, 0, 2, 2], 50_000).into());
    assert_eq!(bench.ask(next).unwrap().origin, next.transmit);
    bench.client = (client.ip(), 50_001).into();
    assert_eq!(bench.ask(Packet { receive: next.transmit, ..next }).unwrap().origin, next.transmit);
    assert_eq!(bench.ask(Packet { origin: first.transmit, ..next }).unwrap().origin, next.transmit);

    let second = bench.ask(next).unwrap();
    assert_eq!((second.origin, second.transmit), (next.receive, first.transmit));
    assert!((second.receive.since(first.receive) - Span::SECOND).abs() < Span::from_nanos(5));
    let repeated = bench.ask(next).unwrap();
    assert_eq!(repeated.origin, next.transmit);
    assert_ne!(repeated.receive, second.receive);
}

#[test]
fn interleaved_mode_gives_no_departure_from_before_the_time_was_found() {
    let (good, wrong) = (locked(NOW, UTC), locked(NOW, UTC - Span::HOUR));
    let acquiring = Timescale { state: State::Acquiring, ..wrong };
    for (before, changes) in [(acquiring, &[][..]), (wrong, &[(wrong, acquiring), (acquiring, good)])] {
        let mut bench = Bench { timescale: before, ..Bench::new() };
        let first = bench.ask(request()).unwrap();
        changes.iter().for_each(|(current, next)| bench.responder.tables.note_change(current, next));
        bench.timescale = good;
        let second =
            bench.ask(Packet { origin: first.receive, receive: NtpTimestamp(77), ..request() }).unwrap();
        assert_eq!((second.origin, second.transmit.to_unix(UTC).secs()), (request().transmit, UTC.secs()));
    }
}

#[test]
fn a_flood_in_a_victims_name_is_cut_to_a_quarter_and_the_victim_still_gets_time() {
    let mut bench = Bench::new();
    (bench.policy.rate_limit, bench.policy.interval) = (true, Span::SECOND / 16);
    assert!((0..32).all(|_| bench.ask(request()).unwrap().stratum == 1));

    let (mut answers, mut kisses, mut victim_answers) = (0, 0, 0);
    for tick in 0..200_000 {
        bench.now += Span::from_millis(1);
        if let Ok(reply) = bench.ask(request()) {
            answers += 1;
            kisses += usize::from(reply.kiss() == Some(Kiss::RATE));
            victim_answers += usize::from(tick % 997 == 0 && reply.stratum == 1);
        }
    }
    assert!((50_000..55_000).contains(&answers), "{answers}");
    assert!((24..=26).contains(&kisses), "{kisses}");
    assert!(victim_answers > 35, "{victim_answers} of 201");
}

#[test]
fn a_rate_kiss_returns_the_clients_timestamp_three_times() {
    let interleaved = Packet { origin: NtpTimestamp(0x55), receive: NtpTimestamp(77), ..request() };
    let odd = Packet { transmit: NtpTimestamp(0x1235), version: 3, ..request() };
    for asked in [request(), interleaved, odd, Packet { mode: Mode::SymmetricActive, poll: 0, ..request() }] {
        let mut bench = Bench::new();
        bench.policy.rate_limit = true;
        let kiss = (0..33).map(|_| bench.ask(asked).unwrap()).last().unwrap();
        assert_eq!((kiss.kiss(), kiss.leap), (Some(Kiss::RATE), LeapIndicator::Unsynchronised));
        assert_eq!([kiss.origin, kiss.receive, kiss.transmit], [asked.transmit; 3]);
        assert_eq!(kiss.poll, asked.poll.max(4));
    }
}

#[test]
fn a_reply_is_found_in_its_frame_whatever_surrounds_it() {
    let mut bench = Bench::new();
    let requests = [request().to_bytes().to_vec(), request().to_bytes().to_vec(), bench.nts_request(1)];
    let conditions = Conditions {
        policy: &bench.policy,
        attached: &[],
        timescale: &bench.timescale,
        header_template: header_template(&bench.timescale, NOW, 0),
        is_busy: false,
    };
    let replies = requests.map(|request| {
        let mut reply = Reply::default();
        bench.responder.prepare(&request, bench.client, NOW, &conditions, &mut reply).unwrap();
        bench.responder.finish(&mut reply, timestamp(&bench.timescale, NOW + Span::from_micros(9)));
        reply
    });
    // IPv4 and IPv6 on Ethernet, with and without a VLAN tag; then a checksum, padding or a switch's trailer.
    for headers in [0, 42, 46, 62, 66] {
        for trailer in [0, 1, 4, 18] {
            for (index, reply) in replies.iter().enumerate() {
                let frame = [&vec![0xAA; headers], reply.bytes(), &vec![0x55; trailer]].concat();
                let found: Vec<usize> = (0..3).filter(|&other| replies[other].sent().is_in(&frame)).collect();
                assert_eq!(found, [index]);
                assert!(!reply.sent().is_in(&frame[..headers + HEADER_LEN - 1]));
            }
        }
    }
}

#[test]
fn a_kiss_for_an_nts_client_is_authenticated() {
    let mut bench = Bench::new();
    bench.policy.rate_limit = true;
    let request = bench.nts_request(0);
    let reply = (0..33).map(|_| bench.send(&request).unwrap()).last().unwrap();
    assert_eq!(Packet::parse(&reply).unwrap().kiss(), Some(Kiss::RATE));
    assert_eq!(bench.cookies_in(&reply).len(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn the_root_distance_covers_the_bound(bound in 0..1_000_000_000_i64, delay in 0..2_000_000_000_i64) {
        let mut timescale = Timescale { bound: Span::from_nanos(bound), ..locked(NOW, UTC) };
        timescale.origin.root_delay = Span::from_nanos(delay);
        let Packet { root_delay, root_dispersion, .. } = header_template(&timescale, NOW, 0);
        let stated = (f64::from(root_delay.0) / 2.0 + f64::from(root_dispersion.0)) / 65_536.0;
        prop_assert!(stated >= timescale.bound.secs_f64());
        prop_assert!(stated < timescale.bound.secs_f64().max(delay as f64 / 2e9) + 25e-6);
    }

    #[test]
    fn no_mix_of_fields_gets_a_longer_reply(
        fields in prop::collection::vec((1..5_u16, prop::collection::vec(any::<u8>(), 0..120)), 0..6),
        is_sealed in any::<bool>(),
    ) {
        let mut bench = Bench::new();
        let mut datagram = bench.nts_request(0);
        datagram.truncate(if is_sealed { datagram.len() - AUTHENTICATOR_LEN } else { HEADER_LEN });
        for (kind, body) in &fields {
            fields::append_copy(&mut datagram, kind << 8 | 4, body);
        }
        if is_sealed {
            protect::seal(&mut datagram, &SESSION.client_to_server, &[], &mut bench.random);
        }
        prop_assert!(bench.send(&datagram).map_or(0, |reply| reply.len()) <= datagram.len());
    }
}
