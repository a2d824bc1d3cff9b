//! Servers that are each other's sources keep a lone server's bound, since no bound comes back through another.

use skytick_source::PulseChoice;

use super::site::Site;
use super::*;

/// The way to another member and back, with its queueing, and the growth of a bound between two polls.
const LAN_ALLOWANCE: Span = Span::from_millis(1);
/// Time messages jitter, so members that follow their own differ by a few milliseconds.
const JITTER_SHARE: f64 = 0.005;

fn without_pps() -> Plan {
    Plan::nmea().station(|it| it.pulse.exists = false).receiver(|it| it.pps = PulseChoice::None)
}

fn with_one_server() -> Plan {
    Plan::new(&[], 1)
}

/// For two hours, every member serves, and its bound is never much wider than a lone server's widest.
fn assert_keeps_a_lone_servers_bound<const MEMBERS: usize>(plan: fn() -> Plan) {
    let mut lone = plan().locked();
    let mut lone_bound = Span::ZERO;
    for _ in 0..minutes(120) {
        lone.run_second();
        lone_bound = lone_bound.max(lone.bound());
    }
    let mut site = Site::of([(); MEMBERS].map(|()| plan()));
    site.run_for(minutes(5));
    for second in 0..minutes(120) {
        site.run_for(1);
        let bound = site.worlds().map(|world| world.bound()).max().unwrap();
        assert!(
            bound < lone_bound.scaled(1.0 + JITTER_SHARE) + LAN_ALLOWANCE,
            "{bound} after {second} s, and alone {lone_bound}"
        );
    }
}

#[test]
fn members_with_only_time_messages_keep_a_lone_servers_bound() {
    assert_keeps_a_lone_servers_bound::<3>(without_pps);
    assert_keeps_a_lone_servers_bound::<5>(without_pps);
}

#[test]
fn members_that_share_one_server_keep_a_lone_servers_bound() {
    assert_keeps_a_lone_servers_bound::<3>(with_one_server);
    assert_keeps_a_lone_servers_bound::<4>(with_one_server);
}

#[test]
fn a_bound_that_one_member_has_widened_narrows_again_with_its_cause() {
    let mut site = Site::of([(); 3].map(|()| with_one_server()));
    site.run_for(minutes(5));
    for stated in [millis(200), micros(20)] {
        // The way to the server adds 2 ms, and 15 ppm of the 1024 s between two polls add 15 ms more.
        let expected = stated + millis(2)..stated + millis(20);
        site.worlds().for_each(|world| world.outside.servers[0].bound = stated);
        site.run_for(minutes(150));
        for world in site.worlds() {
            assert!(expected.contains(&world.bound()), "{} while the server states {stated}", world.bound());
        }
    }
}

#[test]
fn servers_that_list_each_other_as_upstream_keep_a_lone_servers_bound() {
    let plan = || {
        let plan = Plan::new(&[Model::Mediatek], 2).station(|it| it.pulse.exists = false);
        let mut plan = plan.receiver(|it| (it.pps, it.trust_leap_count) = (PulseChoice::None, true));
        plan.config.upstreams.iter_mut().for_each(|it| it.max_poll_s = Some(skytick_config::Within(64)));
        plan.outside.servers.iter_mut().for_each(|server| server.is_reachable = false);
        plan
    };
    let mut worlds = [(); 3].map(|()| plan().locked());
    let lone_bound = worlds[0].bound();
    let mut widest_by_half_hour = [Span::ZERO; 4];
    for second in 0..minutes(120) {
        let published = worlds.each_ref().map(|it| (it.row().served.unwrap(), it.published.widening));
        for (index, world) in worlds.iter_mut().enumerate() {
            for (other, server) in (index + 1..).zip(&mut world.outside.servers) {
                server.is_reachable = true;
                ((server.error, server.bound), server.widening) = published[other % 3];
            }
            world.run_second();
            let widest = &mut widest_by_half_hour[(second / minutes(30)) as usize];
            *widest = world.bound().max(*widest);
        }
    }
    // Samples this wide rule out no frequency, so a server's bound grows by up to 64 ms between two polls.
    let [first, .., last] = widest_by_half_hour;
    assert!(first < lone_bound + millis(100) && last < first + millis(10), "{first}, and then {last}");
    for world in &mut worlds {
        assert!(world.status().sources.iter().all(|source| source.error_bound_s.is_some()));
        world
            .outside
            .servers
            .iter_mut()
            .for_each(|server| (server.bound, server.widening) = (micros(20), Span::ZERO));
    }
}
