//! `skytick simulate --seed`

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::RangeInclusive;
use std::sync::{Mutex, mpsc};
use std::thread;

use skytick_sim::random::{Outcome, Story};

use super::Failure;
use super::table::Table;

const HEADER: [&str; 8] = [
    "seed",
    "seconds",
    "seconds_served",
    "seconds_outside_bound",
    "recovered",
    "faults",
    "seconds_excused",
    "seconds_owed",
];

struct Played {
    faults: Vec<&'static str>,
    outcome: Outcome,
    /// How it came to fail, if it did.
    explanation: Option<String>,
}

fn play(seed: u64, days: Option<u32>) -> Played {
    let story = match days {
        Some(days) => Story::draw_days(seed, days),
        None => Story::draw(seed),
    };
    let outcome = story.play();
    Played { faults: story.fault_names(), explanation: story.explain(&outcome), outcome }
}

/// Plays on every core, and writes the rows in the order of their seeds.
pub fn run(seeds: RangeInclusive<u64>, days: Option<u32>) -> Result<(), Failure> {
    let unplayed = Mutex::new(seeds.clone());
    let next_seed = || unplayed.lock().ok()?.next();
    let threads = thread::available_parallelism().map_or(1, usize::from);
    let failed = thread::scope(|scope| {
        let (sender, results) = mpsc::sync_channel(threads);
        for _ in 0..threads {
            let sender = sender.clone();
            scope.spawn(move || {
                while let Some(seed) = next_seed()
                    && sender.send((seed, play(seed, days))).is_ok()
                {}
            });
        }
        drop(sender);
        write_in_order(seeds, results)
    })?;
    match failed {
        0 => Ok(()),
        1 => Err(Failure::Failed("1 world has failed".into())),
        _ => Err(Failure::Failed(format!("{failed} worlds have failed"))),
    }
}

/// Returns how many have failed.
fn write_in_order(
    seeds: RangeInclusive<u64>,
    results: mpsc::Receiver<(u64, Played)>,
) -> Result<u64, Failure> {
    let mut table = Table::new(HEADER);
    let mut early = BTreeMap::new();
    let mut failed = 0;
    for seed in seeds {
        let Played { faults, outcome, explanation } = loop {
            if let Some(played) = early.remove(&seed) {
                break played;
            }
            let (seed, played) =
                results.recv().map_err(|_| Failure::Failed(format!("seed {seed} has panicked")))?;
            early.insert(seed, played);
        };
        table.add([
            seed.to_string(),
            outcome.seconds.to_string(),
            outcome.seconds_served.to_string(),
            outcome.seconds_outside_bound.to_string(),
            (!outcome.is_stuck).to_string(),
            faults.join(" "),
            outcome.seconds_excused.to_string(),
            outcome.seconds_owed.to_string(),
        ])?;
        table.flush()?;
        if let Some(explanation) = explanation {
            failed += 1;
            // The row tells of the failure even if standard error is closed.
            let _ = writeln!(std::io::stderr(), "Seed {seed} fails. {explanation}");
        }
    }
    Ok(failed)
}
