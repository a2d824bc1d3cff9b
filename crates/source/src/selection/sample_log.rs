//! A source's latest samples, summed up as chrony's `sourcestats` shows them. No decision rests on this.

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

/// As many as chrony keeps at most.
const SAMPLES_KEPT: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SampleSummary {
    pub samples: usize,
    /// Runs of innovations with the same sign.
    pub runs: usize,
    /// From the oldest sample to the latest, and from the one before the latest to it.
    pub span: Span,
    pub last_interval: Span,
    pub usual_interval: Span,
    pub rms_innovation: Span,
    /// As RFC 5905's reach register: a bit for each of the last eight intervals, set if it brought a sample.
    pub reach: u8,
}

/// When each sample was taken, and its innovation. The oldest comes first.
#[derive(Default)]
pub struct SampleLog(VecDeque<(Raw, Span)>);

impl SampleLog {
    pub fn add(&mut self, at: Raw, innovation: Span) {
        if self.0.len() == SAMPLES_KEPT {
            self.0.pop_front();
        }
        self.0.push_back((at, innovation));
    }

    /// `interval` is the usual time between samples.
    pub fn summary(&self, now: Raw, interval: Span) -> Option<SampleSummary> {
        let &(oldest, _) = self.0.front()?;
        let &(latest, _) = self.0.back()?;
        let innovations_s = || self.0.iter().map(|(_, innovation)| innovation.secs_f64());
        let sign_changes =
            innovations_s().zip(innovations_s().skip(1)).filter(|(one, next)| one * next < 0.0);
        let mean_square = innovations_s().map(|it| it * it).sum::<f64>() / self.0.len() as f64;
        Some(SampleSummary {
            samples: self.0.len(),
            runs: sign_changes.count() + 1,
            span: latest - oldest,
            last_interval: self.0.iter().nth_back(1).map_or(Span::ZERO, |&(before, _)| latest - before),
            usual_interval: interval,
            rms_innovation: Span::from_secs_f64(mean_square.sqrt()),
            reach: self.reach(latest, now, interval),
        })
    }

    fn reach(&self, latest: Raw, now: Raw, interval: Span) -> u8 {
        let intervals = |span: Span| span.secs_f64() / interval.secs_f64();
        // A pulse becomes a sample only when its message has come, up to an interval later.
        let missed = (intervals(now - latest) - 1.0).max(0.0).floor();
        let places = self.0.iter().map(|&(at, _)| missed + intervals(latest - at).round());
        places.filter_map(|place| 1_u8.checked_shl(place as u32)).fold(0, |reach, bit| reach | bit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_and_a_silence_show_in_the_reach() {
        let at = |second: i64| Raw::default() + Span::from_secs(second);
        let mut log = SampleLog::default();
        for (second, innovation_ns) in [(0, 3), (1, 4), (2, -3), (5, -4)] {
            log.add(at(second), Span::from_nanos(innovation_ns * 1000));
        }
        let summary = log.summary(at(6), Span::SECOND).unwrap();
        assert_eq!((summary.samples, summary.runs, summary.reach), (4, 2, 0b11_1001));
        assert_eq!((summary.span, summary.last_interval), (Span::from_secs(5), Span::from_secs(3)));
        assert_eq!(summary.rms_innovation, Span::from_nanos(3536));
        assert_eq!(log.summary(at(9), Span::SECOND).unwrap().reach, 0b1100_1000);
    }
}
