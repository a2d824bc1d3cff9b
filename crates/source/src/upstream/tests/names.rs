//! Names with several addresses, through outages and moves.

use super::*;

fn ipv6(host: u16) -> SocketAddr {
    ([0x2001, 0xdb8, 0, 0, 0, 0, 0, host], 123).into()
}

fn named(servers: usize, addresses: Vec<SocketAddr>) -> Net {
    let mut net = Net::new(vec![settings("ntp.example.org", Security::None, servers)]);
    net.names = Ok(addresses);
    net
}

impl Net {
    fn lookups(&self) -> usize {
        self.actions.iter().filter(|(_, action)| matches!(action, Action::Resolve { .. })).count()
    }

    fn servers_with_time(&self) -> usize {
        self.upstreams.reports(self.now).iter().filter(|report| report.failure.is_none()).count()
    }
}

#[test]
fn after_any_outage_it_is_soon_back_at_the_address_that_works() {
    let dead = address(200);
    for addresses in
        [vec![address(1), ipv6(1)], vec![ipv6(1), address(1)], vec![ipv6(1), dead, address(1), ipv6(2)]]
    {
        for (outage_s, do_names_fail) in (600..9000).step_by(701).zip([false, true].into_iter().cycle()) {
            let mut net = named(1, addresses.clone());
            net.run_for(Span::MINUTE * 5);
            let servers = std::mem::take(&mut net.servers);
            if do_names_fail {
                net.names = Err("no name server answers".into());
            }
            net.run_for(Span::from_secs(outage_s));
            assert!(net.actions.len() < 40 + outage_s as usize / 5, "{}", net.actions.len());
            net.servers = servers;
            net.run_for(Span::from_secs(70));
            assert_eq!(net.servers_with_time(), 1, "{addresses:?} after {outage_s} s: {:?}", net.report());
        }
    }
}

#[test]
fn a_host_that_starts_without_a_network_finds_the_address_that_works() {
    for outage_s in (100..5000).step_by(613) {
        let mut net = named(1, vec![address(1), ipv6(1)]);
        let servers = std::mem::take(&mut net.servers);
        net.run_for(Span::from_secs(outage_s));
        net.servers = servers;
        net.run_for(Span::from_secs(70));
        assert_eq!(net.servers_with_time(), 1, "after {outage_s} s");
    }
}

#[test]
fn a_pool_with_both_families_is_whole_again_after_an_outage() {
    for outage_s in (1000..9000).step_by(701) {
        let mut net = named(4, (1..=4).map(address).chain((1..=4).map(ipv6)).collect());
        net.run_for(Span::MINUTE * 5);
        let servers = std::mem::take(&mut net.servers);
        net.run_for(Span::from_secs(outage_s));
        net.servers = servers;
        net.run_for(Span::MINUTE * 3);
        assert_eq!(net.servers_with_time(), 4, "after {outage_s} s");
    }
}

#[test]
fn a_name_that_answers_is_looked_up_each_hour_and_followed_when_it_moves() {
    let mut net = named(1, vec![address(1), address(2)]);
    net.run_for(Span::MINUTE);
    net.names = Ok(vec![address(2), address(1)]);
    net.run_for(Span::HOUR * 5);
    assert_eq!((net.hosts(), net.lookups(), net.withdrawals()), (vec![1], 5, 0));

    net.names = Err("no name server answers".into());
    net.run_for(Span::HOUR * 5);
    assert_eq!((net.hosts(), net.lookups(), net.report().failure), (vec![1], 5, None));

    net.names = Ok(vec![address(3)]);
    net.run_for(Span::HOUR);
    assert_eq!((net.hosts(), net.report().failure), (vec![3], None));

    // Nothing answers at its next address, so the old one stays in use.
    net.names = Ok(vec![address(200)]);
    net.run_for(Span::HOUR * 5);
    assert_eq!((net.hosts(), net.report().failure, net.withdrawals()), (vec![3], None, 5));
}

#[test]
fn a_pool_keeps_its_servers_for_a_week_after_it_last_named_them() {
    let mut net = named(4, (1..=4).map(address).collect());
    net.run_for(Span::MINUTE);
    net.names = Ok((4..=7).map(address).collect());
    net.run_for(Span::DAY * 6);
    assert_eq!(net.hosts(), [1, 2, 3, 4]);
    net.run_for(Span::DAY * 2);
    assert_eq!(net.hosts(), [5, 6, 7, 4]);
}
