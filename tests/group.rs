//! Real daemons as a group on loopback, with each other and with chronyd, and broadcasts in a network of their own.

mod support;

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::time::Duration;

use rustix::process::Signal;
use support::chrony::{self, Chronyd};
use support::group::{addresses, member};
use support::{Daemon, PtyReceiver, call, eventually, ntp, unix_now_s};

/// The offset of the quickest of several exchanges, and half its round trip.
fn best_offset_s(daemon: &Daemon) -> (f64, f64) {
    let answers = (0..50).filter_map(|_| ntp::ask(daemon.ntp));
    let best = answers.min_by(|a, b| a.delay_s.total_cmp(&b.delay_s)).unwrap();
    assert!(best.is_synchronised() && best.covers(3600.0), "{best:?}");
    (best.offset_s, best.delay_s / 2.0)
}

#[test]
fn two_serve_the_thirds_time_and_stay_together_when_it_is_killed() {
    let (all, receiver) = (addresses::<3>(1), PtyReceiver::start(3600, true));
    let started = unix_now_s();
    let leader = member(all[0], &all, ntp::KEYS, &receiver.table());
    let others = [1, 2].map(|index| member(all[index], &all, ntp::KEYS, ""));
    for other in &others {
        assert_eq!(other.wait_for(|status| status["stratum"] == 2)["group"]["members"], 2);
        best_offset_s(other);
    }
    println!("stratum 2 after {:.0} s", unix_now_s() - started);

    let (_, story, _) = call(&["events", &leader.http.to_string(), &others[0].http.to_string()]);
    assert!(
        story.find("Locked to the messages").unwrap() < story.find("Locked to member").unwrap(),
        "{story}"
    );

    leader.stop(Signal::KILL);
    for other in &others {
        let status = other
            .wait_for(|status| status["state"] == "holdover" && status["group"]["coordinator"].is_string());
        assert_eq!(status["group"]["reachable"], 1);
    }
    let apart_s =
        || Some(others.each_ref().map(best_offset_s)).map(|[a, b]| (a.0 - b.0).abs() - a.1 - b.1).unwrap();
    others.iter().for_each(|other| drop(other.wait_for(|status| status["holdover_s"].as_f64() > Some(20.0))));
    eventually(|| (apart_s() < 200e-6).then_some(())).unwrap_or_else(|| panic!("{} s apart", apart_s()));
    assert!(others.iter().all(|other| other.status()["group"]["adjustment_s"].is_number()));
}

#[test]
fn a_member_with_another_key_or_none_moves_nothing() {
    let (all, receiver) = (addresses::<3>(2), PtyReceiver::start(3600, true));
    let leader = member(all[0], &all, "1 AES128 HEX:FFEEDDCCBBAA99887766554433221100", &receiver.table());
    // Something that answers each poll as a stratum 1 peer would, without a key.
    let keyless = UdpSocket::bind(all[2]).unwrap();
    std::thread::spawn(move || {
        let mut packet = [0; 1500];
        while let Ok((48.., from)) = keyless.recv_from(&mut packet) {
            packet.copy_within(40..48, 24);
            packet.copy_within(40..48, 32);
            packet[..16].copy_from_slice(b"\x22\x01\x01\xec\0\0\0\0\0\0\0\x01GPS\0");
            keyless.send_to(&packet[..48], from).unwrap();
        }
    });
    let stranger = member(all[1], &all, ntp::KEYS, "");
    leader.wait_for_state("locked");
    let status = stranger.wait_for(|status| {
        status["sources"].as_array().unwrap().iter().all(|it| it["member"]["missed"].as_u64() > Some(5))
    });
    assert_eq!(
        (status["state"].as_str(), status["group"]["reachable"].as_u64()),
        (Some("acquiring"), Some(0))
    );
    assert!(status["problems"].to_string().contains("has the same key 1"));
}

fn chronyd_peer_of(own: SocketAddr, log_folder: &Path) -> Chronyd {
    let peer = format!("peer {} port {} key 1 minpoll 0 maxpoll 0", own.ip(), own.port());
    Chronyd::serve(&[&peer, &format!("logdir {}", log_folder.display()), "log measurements"])
}

#[test]
#[ignore = "needs chronyd in SKYTICK_TOOLS"]
fn chronyd_takes_time_from_it_as_a_peer() {
    let ([own], receiver, logs) =
        (addresses(3), PtyReceiver::start(3600, true), tempfile::tempdir().unwrap());
    let chronyd = chronyd_peer_of(own, logs.path());
    let daemon = member(own, &[chronyd.address], ntp::KEYS, &(receiver.table() + "trusted = true"));
    daemon.wait_for_state("locked");
    // It logs only what has passed its tests: the stratum is the fifth column, the offset the twelfth, and mode 1 or 2 the 18th.
    let offset_s = eventually(|| {
        let log = std::fs::read_to_string(logs.path().join("measurements.log")).ok()?;
        let mut rows = log.lines().map(|row| row.split_whitespace().collect::<Vec<_>>());
        rows.find(|row| row.len() > 17 && row[4] == "1" && ["1B", "2B"].contains(&row[17]))?[11]
            .parse::<f64>()
            .ok()
    });
    assert!((offset_s.unwrap() - 3600.0).abs() < 2.0, "{offset_s:?}");
}

#[test]
#[ignore = "needs chronyd in SKYTICK_TOOLS"]
fn it_takes_time_from_chronyd_as_a_peer() {
    let ([own], logs) = (addresses(4), tempfile::tempdir().unwrap());
    let chronyd = chronyd_peer_of(own, logs.path());
    let daemon = member(own, &[chronyd.address], ntp::KEYS, "");
    daemon.wait_for(|status| status["state"] == "locked" && status["stratum"] == 2);
    let answer = ntp::ask(daemon.ntp).unwrap();
    assert!(answer.covers(0.0) && answer.bound_s < 0.1, "{answer:?}");
}

#[test]
#[ignore = "needs user namespaces, and BusyBox and chronyd in SKYTICK_TOOLS"]
fn broadcasts_and_multicasts_arrive_with_the_right_time_and_digest() {
    chrony::in_own_network(|| {
        for change in [
            "link add near type veth",
            "addr add 192.0.2.1/24 brd + dev near",
            "link set veth0 up",
            "link set near up",
        ] {
            chrony::ip(change);
        }
        chrony::ip("route add 224.0.0.0/4 dev near");
        let [plain, keyed] =
            ["192.0.2.255:123", "224.0.1.1:123"].map(|address| UdpSocket::bind(address).unwrap());
        keyed.join_multicast_v4(&Ipv4Addr::new(224, 0, 1, 1), &Ipv4Addr::new(192, 0, 2, 1)).unwrap();
        let (receiver, folder) = (PtyReceiver::start(3600, false), tempfile::tempdir().unwrap());
        ntp::write_secrets(folder.path());
        let tables = "[[broadcast]]\naddress = '192.0.2.255'\ninterval_s = 1\n[[broadcast]]\naddress = '224.0.1.1'\ninterval_s = 1\nkey = 4\n";
        let daemon = Daemon::run_in(
            folder,
            &format!("{}{tables}[keys]\n[ntp]\nlisten = '[::]:12300'\n", receiver.table()),
        );

        daemon.wait_for(|status| status["problems"].to_string().contains("no fix"));
        plain.set_nonblocking(true).unwrap();
        assert!(plain.recv(&mut [0; 48]).is_err(), "nothing may be broadcast before there is time");
        plain.set_nonblocking(false).unwrap();
        receiver.set_fix(true);
        for (socket, length) in [(plain, 48), (keyed, 72)] {
            let mut packet = [0; 200];
            socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            assert_eq!(socket.recv_from(&mut packet).unwrap(), (length, "192.0.2.1:12300".parse().unwrap()));
            assert_eq!(
                (packet[0], packet[1], &packet[12..16], &packet[24..40]),
                (0x25, 1, &b"GPS\0"[..], &[0; 16][..])
            );
            let sent_s = u32::from_be_bytes(packet[40..44].try_into().unwrap()).wrapping_sub(2_208_988_800);
            assert!((f64::from(sent_s) - unix_now_s() - 3600.0).abs() < 10.0);
            if length > 48 {
                let key = hex::decode("00112233445566778899AABBCCDDEEFF00112233").unwrap();
                let digest = ring::digest::digest(
                    &ring::digest::SHA1_FOR_LEGACY_USE_ONLY,
                    &[&key, &packet[..48]].concat(),
                );
                assert_eq!((&packet[48..52], &packet[52..72]), (&[0, 0, 0, 4][..], digest.as_ref()));
            }
        }
    });
}

#[test]
#[ignore = "needs user namespaces, and BusyBox and chronyd in SKYTICK_TOOLS"]
fn busybox_and_chronyd_take_time_from_local_stratum() {
    chrony::in_own_network(|| {
        let config = "[group]\nmembers = []\nlocal_stratum = 10\n[ntp]\nlisten = '127.0.0.1:123'\n";
        let daemon = Daemon::run_in(tempfile::tempdir().unwrap(), config);
        daemon.wait_for(|status| status["stratum"] == 10);

        // With this, chronyd is as strict about the root distance as RFC 5905 is.
        let directives = ["server 127.0.0.1 iburst maxsamples 1".into(), "maxdistance 1".into()];
        let offset_s = chrony::measure(&directives, 20).unwrap();
        assert!(offset_s.abs() < 0.1, "{offset_s}");

        // -w only watches. After each reply BusyBox says so if it refuses the server, as it always does after the first.
        let log = daemon.folder().join("busybox.log");
        let mut command = chrony::tool("busybox");
        command.args(["ntpd", "-w", "-ddd", "-p", "127.0.0.1"]).stderr(std::fs::File::create(&log).unwrap());
        let mut busybox = command.spawn().unwrap();
        let has_replies = |text: &String| text.matches("strat:10").count() >= 4;
        let text = eventually(|| std::fs::read_to_string(&log).ok().filter(has_replies));
        busybox.kill().and_then(|()| busybox.wait()).unwrap();
        let text = text.unwrap();
        let refusals: Vec<_> =
            text.split("strat:10").skip(1).map(|rest| rest.contains("no peer selected")).collect();
        assert_eq!(refusals[..3], [true, false, false], "{text}");
    });
}
