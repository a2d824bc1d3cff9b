//! Journals as `/api/v1/events` serves them, and several merged into one story.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;

use serde::{Deserialize, Serialize};
use skytick_engine::JournalEntry;
use skytick_text::printable;
use skytick_time::Span;

/// The concurrent events that a line names, before it only counts them.
const MOST_NAMED: usize = 6;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Journal {
    /// Oldest first.
    pub events: VecDeque<JournalEntry>,
}

#[derive(Debug, Serialize)]
struct Line {
    number: usize,
    server: String,
    #[serde(flatten)]
    entry: JournalEntry,
    /// The numbers of the events that it neither knew of, nor was known to.
    concurrent_with: Vec<usize>,
}

#[derive(Debug, Serialize)]
pub struct Merged {
    events: Vec<Line>,
}

/// No event comes before one that its server had heard of. Only among the rest do the clocks decide.
pub fn merge_journals(mut journals: Vec<(String, Journal)>) -> Merged {
    let mut runs = BTreeSet::new();
    // One daemon under two addresses.
    journals
        .retain(|(_, journal)| journal.events.front().is_some_and(|first| runs.insert(first.run.clone())));
    let mut events = Vec::<Line>::new();
    loop {
        let heads = || {
            journals
                .iter()
                .enumerate()
                .filter_map(|(index, (_, journal))| Some((index, journal.events.front()?)))
        };
        let must_wait = |entry: &JournalEntry| heads().any(|(_, other)| other.precedes(entry));
        let Some((next, _)) = heads().min_by_key(|(_, entry)| (must_wait(entry), entry.time())) else {
            break;
        };
        let (server, journal) = &mut journals[next];
        let number = events.len() + 1;
        events.extend(journal.events.pop_front().map(|entry| Line {
            number,
            server: server.clone(),
            entry,
            concurrent_with: Vec::new(),
        }));
    }
    for index in 0..events.len() {
        let own = &events[index];
        // One server's events are in order, even across its restarts.
        let is_concurrent = |other: &&Line| {
            other.server != own.server
                && !own.entry.precedes(&other.entry)
                && !other.entry.precedes(&own.entry)
        };
        events[index].concurrent_with =
            events.iter().filter(is_concurrent).map(|other| other.number).collect();
    }
    Merged { events }
}

impl fmt::Display for Merged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_one_server = self.events.iter().all(|line| line.server == self.events[0].server);
        let width = self.events.iter().map(|line| line.server.len()).max().unwrap_or(0);
        for Line { number, server, entry, concurrent_with } in &self.events {
            let when = match entry.time().zip(entry.interval) {
                Some((time, interval)) => format!("{time} +-{}", interval.half_width()),
                None => format!("{:.0} s after its start", entry.uptime_s),
            };
            let server = if is_one_server { String::new() } else { format!("{server:width$}  ") };
            let concurrent = match concurrent_with.len() {
                0 => String::new(),
                1..=MOST_NAMED => format!(
                    "  [concurrent with {}]",
                    concurrent_with.iter().map(usize::to_string).collect::<Vec<_>>().join(", ")
                ),
                many => format!("  [concurrent with {many} others]"),
            };
            let repeats = match entry.count {
                ..=1 => String::new(),
                count => format!("  [{count} times in {}]", Span::from_secs(entry.duration_s.round() as i64)),
            };
            writeln!(f, "{number:3}  {when:35} {server}{}{repeats}{concurrent}", printable(&entry.message))?;
        }
        Ok(())
    }
}
