//! Where error intervals overlap (Marzullo's algorithm, as in RFC 5905, section 11.2.1).

use skytick_time::Tai;

/// Both ends belong to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub earliest: Tai,
    pub latest: Tai,
}

impl Interval {
    pub fn touches(self, other: Self) -> bool {
        self.earliest <= other.latest && other.earliest <= self.latest
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Edge {
    Opens,
    Closes,
}

/// How many intervals cover each stretch of time.
pub struct Overlap {
    /// Each end in order, with the number of intervals that hold it.
    ends: Vec<(Tai, usize)>,
}

impl Overlap {
    pub fn of(intervals: impl Iterator<Item = Interval>) -> Self {
        // An opening sorts before a closing at the same instant, so intervals that only touch still overlap.
        let mut edges: Vec<_> =
            intervals.flat_map(|each| [(each.earliest, Edge::Opens), (each.latest, Edge::Closes)]).collect();
        edges.sort_unstable();
        let mut ends = Vec::with_capacity(edges.len());
        let mut open = 0;
        for (instant, edge) in edges {
            open += usize::from(edge == Edge::Opens);
            ends.push((instant, open));
            open -= usize::from(edge == Edge::Closes);
        }
        Self { ends }
    }

    /// The most intervals that share an instant.
    pub fn depth(&self) -> usize {
        self.ends.iter().map(|&(_, depth)| depth).max().unwrap_or(0)
    }

    /// From the first to the last instant that at least `count` intervals hold.
    pub fn held_by(&self, count: usize) -> Option<Interval> {
        let mut held = self.ends.iter().filter(|&&(_, depth)| depth >= count).map(|&(end, _)| end);
        let earliest = held.next()?;
        Some(Interval { earliest, latest: held.next_back().unwrap_or(earliest) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_matches_counting_at_every_instant() {
        let mut random = fastrand::Rng::with_seed(5905);
        for _ in 0..5000 {
            let intervals: Vec<_> = (0..random.usize(..9))
                .map(|_| (random.i64(0..30), random.i64(0..12)))
                .map(|(start, width)| Interval {
                    earliest: Tai::from_nanos(start),
                    latest: Tai::from_nanos(start + width),
                })
                .collect();
            let cover =
                |at: &Tai| intervals.iter().filter(|each| (each.earliest..=each.latest).contains(at)).count();
            let instants = || (0..45).map(Tai::from_nanos);
            let overlap = Overlap::of(intervals.iter().copied());
            assert_eq!(overlap.depth(), instants().map(|at| cover(&at)).max().unwrap());
            for count in 1..=intervals.len() + 1 {
                let held = || instants().filter(|at| cover(at) >= count);
                let expected =
                    held().min().zip(held().max()).map(|(earliest, latest)| Interval { earliest, latest });
                assert_eq!(overlap.held_by(count), expected, "{intervals:?}");
            }
        }
    }
}
