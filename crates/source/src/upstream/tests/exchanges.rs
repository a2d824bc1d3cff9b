//! Polling, replies that are lost or forged, kisses, pools and NTS.

use super::*;

#[test]
fn every_kind_of_protection_gives_the_servers_time_at_once() {
    for security in [Security::None, Security::Key(1), Security::Key(2), Security::Key(3), Security::Nts] {
        let mut net = Net::single(security);
        net.own = Timescale::acquiring(NOW, Default::default(), net.own.leap);
        assert!(net.upstreams.is_starting());
        net.run_for(Span::ZERO);
        let [Offer { sample, origin, profile, .. }] = net.offers()[..] else { panic!("{:?}", net.report()) };
        assert!((sample.time - net.server().tai_at(sample.at)).abs() < Span::from_nanos(5));
        assert!((ONE_WAY + Span::from_micros(20)..ONE_WAY + Span::from_micros(40)).contains(&sample.error));
        assert_eq!((origin.stratum, origin.reference_id), (2, [192, 0, 2, 1]));
        assert!((origin.root_delay - ONE_WAY * 2).abs() < Span::from_nanos(5));
        assert_eq!(profile.is_authenticated, security != Security::None);
        assert!(!net.upstreams.is_starting());
    }
}

#[test]
fn polling_starts_with_a_burst_slows_while_all_is_steady_and_quickens_in_holdover() {
    let mut net = Net::single(Security::None);
    net.run_for(Span::MINUTE);
    assert_eq!(net.seconds(), [0, 2, 4, 6, 22]);
    net.run_for(Span::HOUR * 4);
    assert_eq!((net.poll(), net.report().status.reach), (Some(Span::from_secs(1024)), 0xFF));

    // At 5 ppm the clocks part by an eighth of the round trip in 250 s.
    net.server().rate = 5e-6;
    net.run_for(Span::HOUR);
    assert!((Span::from_secs(128)..=Span::from_secs(256)).contains(&net.poll().unwrap()));

    net.own.state = State::Holdover;
    net.run_for(Span::MINUTE * 10);
    assert!((9..=10).contains(&net.offers().len()));
}

#[test]
fn a_server_on_a_private_network_is_asked_more_briskly() {
    let mut net = Net::new(vec![settings("10.0.0.1", Security::None, 1)]);
    net.servers.insert(([10, 0, 0, 1], 123).into(), net.own);
    net.run_for(Span::from_secs(13));
    assert_eq!(net.seconds(), [0, 0, 0, 0, 1, 1, 1, 1, 3, 12]);
}

#[test]
fn a_silent_server_is_tried_ever_less_often_and_holds_up_nobody() {
    let mut net = Net::single(Security::None);
    let server = net.servers.remove(&address(1)).unwrap();
    net.run_for(Span::from_secs(10));
    assert!(!net.upstreams.is_starting() && net.failure().starts_with("no reply"));
    net.run_for(Span::HOUR);
    assert!((54..62).contains(&net.actions.len()), "{}", net.actions.len());

    net.servers.insert(address(1), server);
    net.run_for(Span::from_secs(75));
    assert!(net.offers().len() >= 4);
}

#[test]
fn forged_replayed_and_stripped_replies_are_ignored_and_do_not_shut_out_the_true_one() {
    for security in [Security::None, Security::Key(1), Security::Nts] {
        for is_true_reply_let_through in [false, true] {
            let mut net = Net::single(security);
            let mut earlier = Vec::new();
            net.interceptor = Box::new(move |reply| {
                let flipped =
                    |index: usize| [&reply[..index], &[reply[index] ^ 1], &reply[index + 1..]].concat();
                let mut arrivals =
                    vec![std::mem::replace(&mut earlier, reply.clone()), flipped(31), flipped(0)];
                if security != Security::None {
                    arrivals.extend((1..reply.len()).map(flipped));
                    arrivals.extend((HEADER_LEN..reply.len()).map(|cut| reply[..cut].to_vec()));
                }
                arrivals
                    .extend(is_true_reply_let_through.then(|| [reply.clone(), reply]).into_iter().flatten());
                arrivals
            });
            net.run_for(Span::MINUTE);
            assert_eq!(net.offers().len(), if is_true_reply_let_through { 5 } else { 0 }, "{security:?}");
        }
    }
}

#[test]
fn a_rate_kiss_slows_us_for_a_while_but_not_without_limit() {
    let mut net = Net::single(Security::None);
    net.kiss(Kiss::RATE, 8);
    net.run_for(Span::from_secs(250));
    assert_eq!((net.actions.len(), net.offers().len()), (1, 0));
    net.kiss(Kiss::RATE, 127);
    net.run_for(Span::HOUR * 2);
    assert_eq!((net.actions.len(), net.poll()), (1, Some(Span::from_secs(8192))));

    net.rewrite(|reply| reply);
    net.run_for(Span::DAY * 7);
    assert_eq!(net.poll(), Some(Span::from_secs(1024)));
}

#[test]
fn a_denial_is_obeyed_for_a_day_unless_it_lacks_the_key() {
    let mut net = Net::single(Security::None);
    net.run_for(Span::MINUTE);
    net.kiss(Kiss::DENY, 0);
    net.run_for(Span::HOUR * 23);
    assert_eq!((net.actions.len(), net.withdrawals()), (1, 1));
    net.rewrite(|reply| reply);
    net.run_for(Span::HOUR * 2);
    assert_eq!(net.report().failure, None);

    let mut net = Net::single(Security::Key(1));
    net.kiss(Kiss::DENY, 0);
    net.run_for(Span::MINUTE);
    assert!(net.actions.len() > 3 && net.failure().contains("fail authentication"));
}

#[test]
fn a_server_that_loses_its_time_or_follows_us_is_withdrawn() {
    let good = locked(NOW, UTC);
    let following_us = Origin { stratum: 2, reference_id: US, root_delay: Span::ZERO };
    for (changed, failure) in [
        (Timescale { bound: Span::HOUR, ..good }, "not synchronised"),
        (Timescale { origin: following_us, ..good }, "loop"),
    ] {
        let mut net = Net::single(Security::None);
        net.run_for(Span::MINUTE);
        *net.server() = changed;
        net.run_for(Span::HOUR);
        assert_eq!(net.news, [News::Withdrawn(SourceId::Upstream(0))]);
        assert!(net.failure().contains(failure));
    }
}

#[test]
fn a_name_is_looked_up_again_with_back_off_and_followed_when_it_moves() {
    let mut net = Net::new(vec![settings("ntp.example.org", Security::None, 1)]);
    net.names = Err("no such name".into());
    net.run_for(Span::from_secs(200));
    assert_eq!(net.seconds(), [0, 1, 3, 7, 15, 31, 63, 127, 191]);
    assert!(!net.upstreams.is_starting() && net.failure() == "no such name");

    net.names = Ok(vec![address(1)]);
    net.run_for(Span::MINUTE * 2);
    assert_eq!((net.hosts(), net.report().failure), (vec![1], None));

    net.servers.remove(&address(1));
    net.names = Ok(vec![address(2)]);
    net.run_for(Span::MINUTE * 12);
    assert_eq!((net.hosts(), net.report().id, net.withdrawals()), (vec![2], SourceId::Upstream(0), 1));
}

#[test]
fn a_pool_replaces_the_dead_and_the_false_and_gives_no_server_two_votes() {
    let pool = settings("pool.example.org", Security::None, 4);
    let mut net = Net::new(vec![settings("192.0.2.1", Security::None, 1), pool]);
    net.names = Ok((1..=7).map(address).collect());
    net.servers.remove(&address(3));
    net.run_for(Span::MINUTE);
    assert_eq!(net.hosts(), [1, 2, 6, 4, 5]);

    let single = net.report().id;
    let falseticker = net.upstreams.reports(net.now)[1].id;
    net.upstreams.replace(single);
    net.upstreams.replace(falseticker);
    net.run_for(Span::MINUTE);
    assert_eq!(net.hosts(), [1, 7, 6, 4, 5]);
    assert_eq!(net.upstreams.reports(net.now)[1].name, "pool.example.org/1");
    assert!(net.news.contains(&News::Withdrawn(falseticker)));
    assert!(net.upstreams.reports(net.now).iter().all(|report| report.id != falseticker));

    // The name offers only the dead and the false now, so the search slows down.
    net.servers.remove(&address(4));
    net.run_for(Span::HOUR * 12);
    assert!(!net.hosts().contains(&2));
    assert!(net.actions.iter().filter(|(_, action)| matches!(action, Action::Resolve { .. })).count() < 60);
}

#[test]
fn nts_keeps_its_supply_of_cookies_through_losses_and_never_reuses_one() {
    let mut net = Net::single(Security::Nts);
    let mut replies = 0;
    net.interceptor = Box::new(move |reply| {
        replies += 1;
        if replies % 7 == 0 { vec![reply] } else { vec![] }
    });
    net.run_for(Span::HOUR * 3);
    assert_eq!(net.certificate_times().len(), 1);
    let cookie = |action: &Action| {
        if let Action::Send { packet, .. } = action { Some(packet[88..184].to_vec()) } else { None }
    };
    let cookies: std::collections::BTreeSet<_> =
        net.actions.iter().filter_map(|(_, action)| cookie(action)).collect();
    assert!(cookies.len() > 100 && cookies.len() == net.actions.len() - 1);
}

#[test]
fn refused_cookies_lead_to_a_new_key_exchange_and_never_to_plain_requests() {
    let mut net = Net::single(Security::Nts);
    net.run_for(Span::MINUTE);
    net.policy.cookie_keys = Some(CookieKeys::new(UTC, &mut net.random));
    net.key_exchange_fault = Some("it is down".into());
    net.run_for(Span::HOUR * 2);
    let is_protected =
        |action: &Action| matches!(action, Action::Send { packet, .. } if packet.len() > HEADER_LEN);
    let requests = net.actions.iter().filter(|(_, action)| is_protected(action)).count();
    assert_eq!((net.actions.len() - net.certificate_times().len(), requests, net.offers().len()), (8, 8, 0));
    assert!((10..16).contains(&net.certificate_times().len()));
    assert_eq!(net.failure(), "the NTS key exchange failed: it is down");

    net.key_exchange_fault = None;
    net.run_for(Span::MINUTE * 20);
    assert!(net.offers().len() >= 4);
}

#[test]
fn a_stray_refusal_does_not_cost_the_cookies() {
    let mut net = Net::single(Security::Nts);
    net.run_for(Span::MINUTE);
    let other_keys = Some(CookieKeys::new(UTC, &mut net.random));
    let keys = std::mem::replace(&mut net.policy.cookie_keys, other_keys);
    net.key_exchange_fault = Some("it is down".into());
    net.run_for(Span::from_secs(45));
    assert_eq!(net.failure(), "it refuses our NTS cookies");
    net.policy.cookie_keys = keys;
    net.run_for(Span::HOUR);
    assert!(net.offers().len() > 10 && net.certificate_times().len() == 1 && net.report().failure.is_none());
}

#[test]
fn an_address_that_is_tried_again_keeps_its_pauses() {
    let gaps = |net: &Net| {
        let is_for_it = |action: &Action| matches!(action, Action::Send { to, .. } | Action::ExchangeKeys { address: to, .. } if *to == address(1));
        let times: Vec<_> =
            net.actions.iter().filter(|(_, action)| is_for_it(action)).map(|it| it.0).collect();
        times.windows(2).map(|pair| (pair[1] - pair[0]).round_secs()).collect::<Vec<_>>()
    };
    for (security, first_gap_s) in [(Security::Nts, 10), (Security::None, 64)] {
        let mut net = Net::new(vec![settings("ntp.example.org", security, 1)]);
        net.names = Ok(vec![address(1), address(2)]);
        net.key_exchange_fault = Some("it is down".into());
        net.kiss(Kiss::RATE, 0);
        net.run_for(Span::HOUR * 12);
        let gaps = gaps(&net);
        assert!(gaps.len() > 6 && (0..6).all(|call| gaps[call] >= first_gap_s << call), "{gaps:?}");
    }
}

#[test]
fn a_certificate_taken_on_a_wrong_clock_is_checked_again_once_the_time_is_known() {
    for fault in [None, Some("expired".to_owned())] {
        let mut net = Net::single(Security::Nts);
        let floor = UTC - Span::DAY * 900;
        net.own = Timescale::acquiring(NOW, locked(NOW, floor).time, net.own.leap);
        net.run_for(Span::SECOND);
        assert_eq!(net.certificate_times(), [CertificateTime::NoEarlierThan(floor)]);

        net.own = locked(NOW, UTC);
        net.key_exchange_fault = fault.clone();
        net.run_for(Span::from_secs(8));
        assert_eq!(net.certificate_times(), [CertificateTime::Known(UTC + Span::SECOND)]);
        assert_eq!((net.offers().len(), net.withdrawals()), if fault.is_some() { (0, 1) } else { (3, 0) });
    }
}

#[test]
fn a_leap_is_passed_on_and_no_sample_is_a_second_wrong_across_it() {
    let midnight = UnixTime::from_secs(1_814_400_000);
    let announcement = LeapNews::Announced { midnight, step_s: 1 };
    let often = Some(Span::from_millis(400));
    let mut net = Net::new(vec![Settings { max_poll: often, ..settings("192.0.2.1", Security::None, 1) }]);
    net.own = locked(NOW, midnight - Span::from_secs(30));
    net.leaps.learn(net.own.time, announcement);
    net.own.leap = net.leaps.state_at(net.own.time);
    *net.server() = net.own;
    net.run_for(Span::MINUTE);

    assert!(net.news.contains(&News::Leap(SourceId::Upstream(0), announcement)));
    assert!(!net.news.contains(&News::Leap(SourceId::Upstream(0), LeapNews::NoneToday { midnight })));
    assert!(net.offers().len() > 120);
    assert!(
        net.offers()
            .iter()
            .all(|offer| (offer.sample.time - net.own.tai_at(offer.sample.at)).abs() < ONE_WAY)
    );
}

#[test]
fn a_server_that_is_listed_twice_is_asked_once_and_named_apart() {
    let mut net = Net::new(vec![settings("192.0.2.1", Security::None, 1); 2]);
    net.run_for(Span::MINUTE);
    let twin = net.upstreams.reports(net.now).remove(1);
    assert_eq!(
        (twin.name.as_str(), twin.failure.as_deref()),
        ("192.0.2.1#2", Some("another upstream is the same server"))
    );
    assert!(net.offers().len() == 5 && !net.upstreams.is_starting());
}

#[test]
fn nobody_waits_for_the_retry_of_a_public_key_exchange() {
    let mut net = Net::single(Security::Nts);
    net.key_exchange_fault = Some("it is down".into());
    net.run_for(Span::SECOND);
    assert!(!net.upstreams.is_starting());
    net.run_for(Span::from_secs(100));
    assert_eq!(net.seconds(), [0, 20, 60]);
}
