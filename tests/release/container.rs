//! The archive's Compose file, run by Docker Compose on the podman that `.ci/check-release` has started.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};

use crate::setting;
use crate::support::chrony::output_of;
use crate::support::group::addresses;
use crate::support::{PtyReceiver, eventually, ntp, without_clock};

const AHEAD_S: i64 = 3600;
const CONTAINER: &str = "skytick-skytick-1";

fn archive() -> PathBuf {
    setting("SKYTICK_ARCHIVE").into()
}

fn compose() -> Command {
    let mut command = without_clock("docker-compose");
    command.current_dir(archive()).env("DOCKER_HOST", setting("SKYTICK_PODMAN"));
    command.env("SKYTICK_SERIAL", "/dev/ttyAMA0").args(["--file", "compose.yaml"]);
    command
}

fn podman(arguments: &[&str]) -> Result<String, String> {
    output_of(without_clock("podman").args(arguments))
}

#[test]
fn compose_gives_it_two_capabilities_and_its_devices_and_points_prometheus_at_it() {
    let text = output_of(compose().args(["config", "--format", "json"])).unwrap();
    let project: Value = serde_json::from_str(&text).expect(&text);
    let [skytick, prometheus, grafana] =
        ["skytick", "prometheus", "grafana"].map(|it| &project["services"][it]);
    assert_eq!(skytick["cap_drop"], json!(["ALL"]));
    assert_eq!(skytick["cap_add"], json!(["SYS_TIME", "NET_BIND_SERVICE"]));
    assert_eq!([0, 1].map(|at| &skytick["devices"][at]["target"]), ["/dev/ttyAMA0", "/dev/pps0"]);
    assert_eq!(project["configs"]["targets"]["content"], "- targets: [\"host.docker.internal:9123\"]\n");
    assert_eq!(prometheus["extra_hosts"], json!(["host.docker.internal=host-gateway"]));

    let volumes = [prometheus, grafana].into_iter().flat_map(|it| it["volumes"].as_array().unwrap());
    let shipped: Vec<_> = volumes.filter(|it| it["type"] == "bind").map(|it| &it["source"]).collect();
    assert!(shipped.len() == 5 && shipped.iter().all(|it| fs::exists(it.as_str().unwrap()).unwrap()));
}

#[test]
fn the_container_serves_a_receiver_on_a_pty_and_is_healthy_only_then() {
    let receiver = PtyReceiver::start(AHEAD_S, false);
    let [ntp_address] = addresses(34);
    let http = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let settings = format!(
        "[[receiver]]\ndevice = '/dev/gps'\npps = 'none'\ntrust_leap_count = true\n[clock]\nsteer = false\n\
        [ntp]\nlisten = '{}:123'\n[http]\nlisten = '{http}'\n",
        ntp_address.ip()
    );
    fs::write(archive().join("etc/skytick/skytick.toml"), settings).unwrap();
    // A pty opens only through its own file system, so it is mounted. The host's clock and its /run are kept out.
    let changes = format!(
        "services:\n  skytick:\n    cap_add: !override [NET_BIND_SERVICE]\n    devices: !reset []\n    \
        volumes: ['{}:/dev/gps', './run:/run/skytick']\n",
        receiver.path().canonicalize().unwrap().display()
    );
    fs::write(archive().join("test.yaml"), changes).unwrap();
    fs::create_dir_all(archive().join("run")).unwrap();
    let start = || {
        let mut command = compose();
        command.env("SKYTICK_PORT", http.port().to_string());
        command.args(["--file", "test.yaml", "up", "--detach", "--no-build", "--force-recreate", "skytick"]);
        output_of(&mut command).unwrap();
    };
    let ask = || ntp::ask((ntp_address.ip(), 123).into());
    let wait_for_time = || {
        let answer = eventually(|| ask().filter(|it| it.is_synchronised()));
        let answer = answer.unwrap_or_else(|| panic!("{:?}", podman(&["logs", CONTAINER])));
        assert!(answer.stratum == 1 && answer.covers(AHEAD_S as f64), "{answer:?}");
    };
    let check_health = || podman(&["healthcheck", "run", CONTAINER]);

    start();
    assert!(!eventually(ask).unwrap().is_synchronised());
    assert!(check_health().unwrap_err().contains("unhealthy"));
    receiver.set_fix(true);
    wait_for_time();
    check_health().unwrap();
    // Bit 10 is CAP_NET_BIND_SERVICE.
    let process = podman(&["exec", CONTAINER, "cat", "/proc/1/status"]).unwrap();
    assert!(process.contains("CapBnd:\t0000000000000400") && process.contains("NoNewPrivs:\t1"), "{process}");

    start();
    wait_for_time();
    let events = podman(&["exec", CONTAINER, "skytick", "events", &http.to_string()]).unwrap();
    assert_eq!(events.matches("has started").count(), 2, "the volume has lost the first run: {events}");
}
