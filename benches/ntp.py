#!/usr/bin/env python3
"""Measures skytick's NTP server beside chronyd on loopback, in alternating rounds.

    .ci/fetch-clients target/tools && cargo build --release && benches/ntp.py [PART...]

The servers share one core and the load has another. Needs cc, openssl, taskset and setpriv.
Exit status 1 means that a target was missed.
"""

import argparse
import os
import select
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOST = "127.0.0.1"
RELAY = "127.0.0.2"
# Neither server may touch the clock. Only root has the capability, and only root can drop it.
NO_CLOCK = ["setpriv", "--bounding-set", "-sys_time"] if os.geteuid() == 0 else []
Figures = dict[str, float]


@dataclass
class Server:
    pid: int
    port: int
    key_exchange_port: int


def free_port() -> int:
    with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        tcp.bind((HOST, 0))
        udp.bind(tcp.getsockname())
        return int(tcp.getsockname()[1])


class Bench:
    def __init__(self, options: argparse.Namespace, folder: Path) -> None:
        self.skytick = str(options.skytick)
        self.chronyd = str(options.tools / "bin/chronyd")
        self.rounds = int(options.rounds)
        self.folder = folder
        self.server_core, *_, self.load_core = sorted(os.sched_getaffinity(0))
        self.missed = False
        subprocess.run(["cc", "-O2", "-o", folder / "ntpload", ROOT / "benches/ntpload.c"], check=True)
        certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench"
        files = f"-keyout key.pem -out fullchain.pem -addext subjectAltName=IP:{RELAY}"
        subprocess.run(f"{certify} {files}".split(), cwd=folder, check=True, capture_output=True)

    @contextmanager
    def start(self, command: list[str], port: int, key_exchange_port: int = 0) -> Iterator[Server]:
        """Runs a server for the length of a block, which begins once it has time."""
        pinned = [*NO_CLOCK, "taskset", "-c", str(self.server_core), *command]
        log = self.folder / f"{port}.log"
        with log.open("w") as output, subprocess.Popen(pinned, stdout=output, stderr=output) as process:
            try:
                query = [self.skytick, "query", f"{HOST}:{port}"]
                deadline = time.monotonic() + 30
                while subprocess.run(query, capture_output=True, check=False).returncode != 0:
                    if process.poll() is not None or time.monotonic() > deadline:
                        sys.exit(f"{command[0]} serves no time:\n{log.read_text()}")
                    time.sleep(0.2)
                yield Server(process.pid, port, key_exchange_port)
            finally:
                process.terminate()

    def start_chrony(self, stack: ExitStack) -> Server:
        port, key_exchange_port = free_port(), free_port()
        settings = [
            f"port {port}",
            f"ntsport {key_exchange_port}",
            f"bindaddress {HOST}",
            f"ntsservercert {self.folder}/fullchain.pem",
            f"ntsserverkey {self.folder}/key.pem",
            f"pidfile {self.folder}/chronyd.pid",
            *["allow 127.0.0.0/8", "local stratum 1", "cmdport 0", "bindcmdaddress /"],
        ]
        command = [self.chronyd, "-4", "-x", "-d", "-U", "-u", "root", *settings]
        return stack.enter_context(self.start(command, port, key_exchange_port))

    def start_demo(self, stack: ExitStack) -> Server:
        """The whole daemon, with a simulated receiver and the solver, on this computer's time."""
        port = free_port()
        command = [self.skytick, "demo", "--ntp", f"{HOST}:{port}", "--http", f"{HOST}:{free_port()}"]
        return stack.enter_context(self.start(command, port))

    def start_with_nts(self, stack: ExitStack, upstream: Server) -> Server:
        port, key_exchange_port = free_port(), free_port()
        config = self.folder / "skytick.toml"
        config.write_text(
            f"[[upstream]]\naddress = '{HOST}:{upstream.port}'\n[clock]\nsteer = false\n"
            f"[ntp]\nlisten = '{HOST}:{port}'\nrate_limit = false\n[nts]\nlisten = '{HOST}:{key_exchange_port}'\n"
            f"[http]\nlisten = '{HOST}:{free_port()}'\n[state]\ndirectory = 'state'\nruntime_directory = 'run'\n"
        )
        command = [self.skytick, "run", "--config", str(config)]
        return stack.enter_context(self.start(command, port, key_exchange_port))

    def spawn_load(self, server: Server, seconds: int, **settings: object) -> subprocess.Popen[str]:
        environment = os.environ | {f"NTPLOAD_{key.upper()}": str(value) for key, value in settings.items()}
        words = ["taskset", "-c", self.load_core, self.folder / "ntpload", HOST, server.port, seconds, server.pid]
        return subprocess.Popen(list(map(str, words)), env=environment, stdout=subprocess.PIPE, text=True)

    def load(self, server: Server, seconds: int, **settings: object) -> Figures:
        return figures_of(self.spawn_load(server, seconds, **settings))

    def alternate(self, servers: list[Server], measure: Callable[[Server], Figures]) -> list[Figures]:
        """For each server, the median of each figure over the rounds."""
        rounds = [[measure(server) for server in servers] for _ in range(self.rounds)]
        return [{key: statistics.median(run[key] for run in runs) for key in runs[0]} for runs in zip(*rounds)]

    def catch_nts_request(self, server: Server) -> Path:
        """Relays a client's key exchange from another address, to which it then sends its request."""
        with socket.create_server((RELAY, 0)) as listener, socket.socket(type=socket.SOCK_DGRAM) as trap:
            trap.bind((RELAY, server.port))
            trap.settimeout(10)
            listener.settimeout(10)
            target = f"{RELAY}:{listener.getsockname()[1]}"
            query = [self.skytick, "query", target, "--nts", "--roots", f"{self.folder}/fullchain.pem"]
            with subprocess.Popen(query) as client:
                try:
                    relay(listener.accept()[0], socket.create_connection((HOST, server.key_exchange_port)))
                    request = self.folder / f"{server.port}.request"
                    request.write_bytes(trap.recv(2048))
                    return request
                finally:
                    client.terminate()

    def show(self, name: str, ours: float, theirs: float | None, target: str = "", met: bool = True) -> None:
        self.missed |= not met
        digits = 0 if abs(ours) >= 1000 else 2
        other = "" if theirs is None else f"{theirs:,.{digits}f}"
        verdict = f"{target}: {'met' if met else 'MISSED'}" if target else ""
        print(f"{name:<46}{ours:>10,.{digits}f}{other:>10}  {verdict}", flush=True)

    def compare_rates(self, kind: str, ours: Figures, theirs: Figures, least: float) -> None:
        rate, other = (1e6 / figures["cpu_us_per_reply"] for figures in (ours, theirs))
        target = f"{rate / other:.2f} times, at least {least}"
        self.show(f"{kind} replies per CPU second", rate, other, target, rate >= least * other)
        self.show(f"{kind} replies per second", ours["replies_per_s"], theirs["replies_per_s"])


def figures_of(process: subprocess.Popen[str]) -> Figures:
    output = process.communicate()[0]
    if process.returncode != 0:
        sys.exit(f"the load got bad replies, or none: {output}")
    return {key: float(value) for key, value in (word.split("=") for word in output.split())}


def relay(one: socket.socket, other: socket.socket) -> None:
    with one, other:
        while ready := select.select([one, other], [], [], 5)[0]:
            data = ready[0].recv(65536)
            if not data:
                return
            (other if ready[0] is one else one).sendall(data)


def cpu_seconds(pid: int) -> float:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def rate(bench: Bench, servers: list[Server]) -> None:
    ours, theirs = bench.alternate(servers, lambda server: bench.load(server, 2))
    bench.compare_rates("plain", ours, theirs, 1.3)


def nts(bench: Bench, servers: list[Server]) -> None:
    with ExitStack() as stack:
        pair = [bench.start_with_nts(stack, servers[1]), servers[1]]
        requests = {server.port: bench.catch_nts_request(server) for server in pair}
        ours, theirs = bench.alternate(pair, lambda server: bench.load(server, 2, request=requests[server.port]))
    bench.compare_rates("NTS", ours, theirs, 1)


def delay(bench: Bench, servers: list[Server]) -> None:
    ours, theirs = bench.alternate(servers, lambda server: bench.load(server, 3, rate=200))
    median, other = ours["delay_us_median"], theirs["delay_us_median"]
    target = f"{median / other:.2f} times, at most 0.75"
    bench.show("200/s: median round trip, us", median, other, target, median <= 0.75 * other)
    least = ours["delay_us_p1"]
    bench.show("200/s: first percentile, us", least, theirs["delay_us_p1"], "not negative", least >= 0)
    bench.show("200/s: median offset, us", ours["offset_us_median"], theirs["offset_us_median"])


def loaded(bench: Bench, servers: list[Server]) -> None:
    def probe(server: Server) -> Figures:
        load = bench.spawn_load(server, 3)
        figures = bench.load(server, 2, rate=200)
        figures_of(load)
        return figures

    ours, theirs = bench.alternate(servers, probe)
    for name, key in [
        ("median offset", "offset_us_median"),
        ("99th percentile of |offset|", "abs_offset_us_p99"),
        ("median round trip", "delay_us_median"),
        ("first percentile of round trip", "delay_us_p1"),
    ]:
        bench.show(f"full load: {name}, us", ours[key], theirs[key])


def memory(bench: Bench, servers: list[Server]) -> None:
    def resident_mb(server: Server, addresses: int) -> float:
        seconds = 2
        while (figures := bench.load(server, seconds, addresses=addresses))["replies"] < addresses:
            seconds = int(1.3 * addresses / figures["replies_per_s"]) + 1
        return figures["rss_after_kb"] * 1024 / 1e6

    few, many = ([resident_mb(server, addresses) for server in servers] for addresses in (4096, 1 << 20))
    bench.show("resident with 4,096 addresses, MB", few[0], few[1], "at most 8", few[0] <= 8)
    bench.show("resident with 1,048,576 addresses, MB", many[0], many[1], "within 2%", many[0] <= few[0] * 1.02)


def idle(bench: Bench, servers: list[Server]) -> None:
    seconds, before = 10, [cpu_seconds(server.pid) for server in servers]
    time.sleep(seconds)
    ours, theirs = ((cpu_seconds(server.pid) - start) / seconds * 100 for server, start in zip(servers, before))
    bench.show("idle, % of a core", ours, theirs, "under 0.5", ours < 0.5)


PARTS = {part.__name__: part for part in (rate, nts, delay, loaded, memory, idle)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--skytick", type=Path, default=ROOT / "target/release/skytick")
    parser.add_argument("--tools", type=Path, default=os.environ.get("SKYTICK_TOOLS", ROOT / "target/tools"))
    options = parser.parse_args()
    for is_wrong, message in [
        (not set(options.parts) <= set(PARTS), f"the parts are {', '.join(PARTS)}"),
        (options.rounds < 1, "give at least one round"),
        (not options.skytick.exists(), f"there is no {options.skytick}; run: cargo build --release"),
        (not (options.tools / "bin/chronyd").exists(), f"there is no chronyd; run: .ci/fetch-clients {options.tools}"),
        (len(os.sched_getaffinity(0)) < 2, "it needs two cores"),
    ]:
        if is_wrong:
            parser.error(message)

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        bench = Bench(options, Path(folder))
        servers = [bench.start_demo(stack), bench.start_chrony(stack)]
        print(f"{'':<46}{'skytick':>10}{'chronyd':>10}")
        for name in options.parts or PARTS:
            PARTS[name](bench, servers)
    return int(bench.missed)


if __name__ == "__main__":
    sys.exit(main())
