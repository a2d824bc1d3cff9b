//! What the latest polled edges have shown: when the next one is due, and how late the kernel stamps them.

use std::collections::VecDeque;

use skytick_time::{Raw, Span, Tai};

/// An edge is predicted from a line through those of this long before it.
const LINE_LENGTH: Span = Span::from_secs(10);
const FEWEST_EDGES: usize = 3;
const SPANS_KEPT: usize = 64;

/// The latest edges that were polled well.
#[derive(Clone, Debug, Default)]
pub struct PolledEdges(VecDeque<(Tai, Raw)>);

impl PolledEdges {
    pub fn add(&mut self, second: Tai, at: Raw) {
        // The pulses may have been numbered anew.
        self.0.retain(|&(earlier, earlier_at)| {
            let age = second - earlier;
            age > Span::ZERO && age < LINE_LENGTH && (at - earlier_at).round_secs() == age.round_secs()
        });
        self.0.push_back((second, at));
    }

    pub fn latest(&self) -> Option<Raw> {
        self.0.back().map(|&(_, at)| at)
    }

    /// When the edge of `second` came, by a least-squares line through the latest.
    pub fn predict(&self, second: Tai) -> Option<Raw> {
        let &(latest_second, latest_at) = self.0.back()?;
        if self.0.len() < FEWEST_EDGES {
            return None;
        }
        // Each edge as seconds before the latest, and nanoseconds that the oscillator gained in those.
        let points = self.0.iter().map(|&(second, at)| {
            let elapsed = second - latest_second;
            (elapsed.secs_f64(), (at - latest_at - elapsed).nanos_f64())
        });
        let count = self.0.len() as f64;
        let mean_x = points.clone().map(|(x, _)| x).sum::<f64>() / count;
        let mean_y = points.clone().map(|(_, y)| y).sum::<f64>() / count;
        let covariance: f64 = points.clone().map(|(x, y)| (x - mean_x) * (y - mean_y)).sum();
        let variance: f64 = points.map(|(x, _)| (x - mean_x).powi(2)).sum();
        let ahead = second - latest_second;
        let gained = mean_y + covariance / variance * (ahead.secs_f64() - mean_x);
        Some(latest_at + ahead + Span::from_nanos_f64(gained))
    }
}

/// The latest values of something that is measured at each pulse.
#[derive(Clone, Debug, Default)]
pub struct Spans(VecDeque<Span>);

impl Spans {
    pub fn add(&mut self, span: Span) {
        if self.0.len() == SPANS_KEPT {
            self.0.pop_front();
        }
        self.0.push_back(span);
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn latest(&self) -> Option<Span> {
        self.0.back().copied()
    }

    pub fn median(&self) -> Option<Span> {
        self.quantile(0.5)
    }

    /// The median distance from one value to the next.
    pub fn usual_change(&self) -> Option<Span> {
        let changes = self.0.iter().zip(self.0.iter().skip(1)).map(|(&one, &next)| (next - one).abs());
        Self(changes.collect()).median()
    }

    /// How far they lie from `centre`, leaving out the twentieth at each end as spikes.
    pub fn spread_around(&self, centre: Span) -> Span {
        let ends = [0.05, 0.95].into_iter().filter_map(|share| self.quantile(share));
        ends.map(|end| (end - centre).abs()).max().unwrap_or_default()
    }

    fn quantile(&self, share: f64) -> Option<Span> {
        let mut sorted = Vec::from_iter(self.0.iter().copied());
        let index = (sorted.len().checked_sub(1)? as f64 * share).round() as usize;
        Some(*sorted.select_nth_unstable(index).1)
    }
}
