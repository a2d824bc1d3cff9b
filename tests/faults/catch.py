#!/usr/bin/env python3
"""Tests the judges of the random worlds. It gives the daemon each fault in this folder, and looks for a world that
passes without the fault and fails with it.

    tests/faults/catch.py [--worlds N] [NAME...]

Each patch is applied to this checkout and taken out again, so `crates` must have no changes that are not committed.
Exits with 1 if a fault escapes.
"""

import argparse
import csv
import hashlib
import itertools
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
ROOT = FOLDER.parent.parent
BINARY = ROOT / "target/debug/skytick"

Row = dict[str, str]


def run(*command: str | Path) -> None:
    subprocess.run(command, cwd=ROOT, check=True)


def build() -> None:
    # A patch may leave a variable unused.
    built = subprocess.run(["cargo", "build", "--locked"], cwd=ROOT, capture_output=True, text=True)
    if built.returncode != 0:
        sys.exit(built.stderr)


def simulate(first: int, count: int) -> list[str]:
    return [str(BINARY), "simulate", "--seed", str(first), "--worlds", str(count)]


def passes(row: Row) -> bool:
    return row["seconds_outside_bound"] == "0" and row["seconds_owed"] == "0" and row["recovered"] == "true"


def passing_seeds(worlds: int) -> list[int]:
    """Those that pass without a fault. The rows, and the failures' stories, are kept for as long as the binary is the same."""
    build()
    rows = ROOT / f"target/worlds-{worlds}-{hashlib.sha256(BINARY.read_bytes()).hexdigest()[:12]}.csv"
    if not rows.exists():
        played = subprocess.run(simulate(0, worlds), capture_output=True, text=True)
        if len(played.stdout.splitlines()) != worlds + 1:
            sys.exit(played.stderr)
        rows.with_suffix(".log").write_text(played.stderr)
        rows.write_text(played.stdout)
    return [int(row["seed"]) for row in csv.DictReader(rows.read_text().splitlines()) if passes(row)]


def unbroken_runs(seeds: list[int]) -> Iterator[list[int]]:
    for _, places in itertools.groupby(enumerate(seeds), lambda place: place[1] - place[0]):
        yield [seed for _, seed in places]


def first_failure(seeds: list[int]) -> int | None:
    for part in unbroken_runs(seeds):
        command = simulate(part[0], len(part))
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as played:
            assert played.stdout is not None
            failure = next((row for row in csv.DictReader(played.stdout) if not passes(row)), None)
            if failure is not None:
                played.kill()
                return int(failure["seed"])
        if played.returncode != 0:
            sys.exit(f"the simulation has crashed: {' '.join(command)}")
    return None


def catch(patch: Path, seeds: list[int]) -> int | None:
    run("git", "apply", patch)
    try:
        build()
        return first_failure(seeds)
    finally:
        run("git", "apply", "--reverse", patch)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--worlds", type=int, default=2000)
    parser.add_argument("names", nargs="*", metavar="NAME")
    arguments = parser.parse_args()
    if subprocess.run(["git", "diff", "--quiet", "HEAD", "--", "crates"], cwd=ROOT).returncode != 0:
        sys.exit("crates/ has changes that are not committed; commit or stash them")
    patches = [FOLDER / f"{name}.patch" for name in arguments.names] or sorted(FOLDER.glob("*.patch"))
    seeds = passing_seeds(arguments.worlds)
    print(f"{len(seeds)} of {arguments.worlds} worlds pass without a fault", flush=True)
    escaped = 0
    for patch in patches:
        seed = catch(patch, seeds)
        escaped += seed is None
        print(f"{patch.stem}: {'ESCAPES' if seed is None else f'caught by seed {seed}'}", flush=True)
    return 1 if escaped else 0


if __name__ == "__main__":
    sys.exit(main())
