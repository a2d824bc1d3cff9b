//! Vector clocks (Fidge, 1988; Mattern, 1989).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// How one event stands to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Causality {
    /// The first could have caused the second.
    Before,
    /// The second could have caused the first.
    After,
    /// They are the same event.
    Equal,
    /// Neither knew of the other.
    Concurrent,
}

/// For each process, how many of its events are known. It serialises as that map.
///
/// A process keeps one, ticks it at each event, and sends a copy with each message.
///
/// ```
/// use skytick::order::{Causality, VectorClock};
///
/// let (mut alpha, mut beta) = (VectorClock::new(), VectorClock::new());
/// alpha.tick("alpha");
/// beta.tick("beta");
/// assert_eq!(alpha.compare(&beta), Causality::Concurrent);
///
/// // Beta receives alpha's message.
/// beta.merge(&alpha);
/// beta.tick("beta");
/// assert_eq!(alpha.compare(&beta), Causality::Before);
///
/// // A snapshot that has the receipt must have the sending too.
/// assert!(VectorClock::is_consistent_cut([(&"alpha", &alpha), (&"beta", &beta)]));
/// assert!(!VectorClock::is_consistent_cut([(&"alpha", &VectorClock::new()), (&"beta", &beta)]));
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent, bound(deserialize = "P: Ord + Deserialize<'de>"))]
pub struct VectorClock<P>(BTreeMap<P, u64>);

impl<P> Default for VectorClock<P> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<P: Ord> VectorClock<P> {
    /// A clock that knows of no event.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many of this process's events are known.
    pub fn get(&self, process: &P) -> u64 {
        self.0.get(process).copied().unwrap_or(0)
    }

    /// Each process with a known event, and its count, in order of process.
    pub fn iter(&self) -> impl Iterator<Item = (&P, u64)> {
        self.0.iter().map(|(process, &count)| (process, count)).filter(|&(_, count)| count > 0)
    }

    /// Counts an event at `process`, the owner of this clock. The count stops at `u64::MAX`.
    pub fn tick(&mut self, process: P) {
        let count = self.0.entry(process).or_default();
        *count = count.saturating_add(1);
    }

    /// Takes in all that `other` knows. Tick afterwards, for the receipt itself.
    pub fn merge(&mut self, other: &Self)
    where
        P: Clone,
    {
        for (process, count) in other.iter() {
            if count > self.get(process) {
                self.0.insert(process.clone(), count);
            }
        }
    }

    /// How this clock's event stands to the other's.
    pub fn compare(&self, other: &Self) -> Causality {
        let knows_more = |a: &Self, b: &Self| a.iter().any(|(process, count)| count > b.get(process));
        match (knows_more(self, other), knows_more(other, self)) {
            (false, true) => Causality::Before,
            (true, false) => Causality::After,
            (false, false) => Causality::Equal,
            (true, true) => Causality::Concurrent,
        }
    }

    /// Whether a cut holds the cause of every event in it.
    ///
    /// `frontier` gives each process with the clock of its last event in the cut. A process that is left out has
    /// no event in it.
    pub fn is_consistent_cut<'a>(frontier: impl IntoIterator<Item = (&'a P, &'a Self)>) -> bool
    where
        P: 'a,
    {
        let frontier: BTreeMap<_, _> = frontier.into_iter().collect();
        let included = |process: &P| frontier.get(process).map_or(0, |clock| clock.get(process));
        frontier.values().flat_map(|clock| clock.iter()).all(|(process, count)| count <= included(process))
    }
}

/// A count of zero is the same as none.
impl<P: Ord> PartialEq for VectorClock<P> {
    fn eq(&self, other: &Self) -> bool {
        self.compare(other) == Causality::Equal
    }
}

impl<P: Ord> Eq for VectorClock<P> {}

/// From processes and their counts, as [`iter`](VectorClock::iter) gives them.
impl<P: Ord> FromIterator<(P, u64)> for VectorClock<P> {
    fn from_iter<I: IntoIterator<Item = (P, u64)>>(counts: I) -> Self {
        Self(counts.into_iter().collect())
    }
}
