//! Measures the delay against another server: by that server's clock, how long after the second is the pulse stamped?
//!
//! The pulse is read beside any daemon, and on the raw clock, so neither the settings nor steering have a part in it.

use std::path::Path;

use skytick_clock::{Sample, SampleKind};
use skytick_config::HostPort;
use skytick_os::clock::ClockPair;
use skytick_os::pps::PpsDevice;
use skytick_os::raw_clock::raw_now;
use skytick_source::Edge;
use skytick_time::{Raw, Span, Tai};

use super::calibration::{Calibration, Method};
use crate::cli::{Failure, query};

const EXCHANGES: usize = 32;
/// Public servers allow one request in two seconds (RFC 5905's burst).
const INTERVAL: Span = Span::from_secs(2);
/// Each exchange is compared with this many of the nearest pulses, so that one late pulse does not count.
const PULSES_COMPARED: usize = 5;

/// Without an `edge`, it is the one that is nearer to the server's second.
pub fn measure(server: &HostPort, device: &Path, edge: Option<Edge>) -> Result<Calibration, Failure> {
    let unreadable = |error| {
        Failure::Failed(format!(
            "cannot read {}: {error}; is it a PPS device, and do you need sudo?",
            device.display()
        ))
    };
    let mut pps = PpsDevice::open(device).map_err(unreadable)?;
    let mut stamps: Vec<(Edge, Raw)> = Vec::new();
    let mut exchanges = Vec::new();
    for number in 1..=EXCHANGES {
        match query::sample(server) {
            Ok(sample) => exchanges.push(sample),
            // A packet may be lost, once the server is known to answer.
            Err(_) if 2 * exchanges.len() >= number => {}
            Err(failure) => return Err(failure),
        }
        let stamps_before = stamps.len();
        let next_exchange = raw_now() + INTERVAL;
        while raw_now() < next_exchange {
            let edges = pps.wait().map_err(unreadable)?;
            let clocks = ClockPair::exact();
            stamps.extend(edges.into_iter().filter_map(|(edge, stamp)| Some((edge, clocks.to_raw(stamp)?))));
        }
        if !(1..100).contains(&(stamps.len() - stamps_before)) {
            return Err(no_steady_pulse(device));
        }
        if number % 4 == 0 {
            tracing::info!("made {number} of {EXCHANGES} exchanges with {server}");
        }
    }
    let by_edge = |wanted: Edge| {
        let stamps: Vec<Raw> = stamps.iter().filter(|(edge, _)| *edge == wanted).map(|&(_, at)| at).collect();
        compare(&stamps, &exchanges)
    };
    let edges = edge.map_or(vec![Edge::Assert, Edge::Clear], |edge| vec![edge]);
    edges
        .into_iter()
        .filter_map(by_edge)
        .min_by_key(|it| it.delay.abs())
        .ok_or_else(|| no_steady_pulse(device))
}

fn no_steady_pulse(device: &Path) -> Failure {
    Failure::Failed(format!(
        "{} does not pulse once a second; does the receiver have a fix?",
        device.display()
    ))
}

fn compare(stamps: &[Raw], exchanges: &[Sample]) -> Option<Calibration> {
    let periods = stamps.windows(2).map(|pair| pair[1] - pair[0]);
    let period =
        median(periods.filter(|&period| (period - Span::SECOND).abs() < Span::from_millis(5)).collect())?;
    let round_trip = |exchange: &Sample| match exchange.kind {
        SampleKind::Network { delay } => delay,
        SampleKind::Pulse | SampleKind::Serial => Span::ZERO,
    };
    // The quickest quarter met the shortest queues.
    let mut quickest = exchanges.to_vec();
    quickest.sort_by_key(round_trip);
    quickest.truncate(exchanges.len().div_ceil(4));
    let delays: Vec<Span> =
        quickest.iter().map(|exchange| delay_by(exchange, stamps, period)).collect::<Option<_>>()?;
    let delay = median(delays.clone())?;
    let deviations = delays.iter().map(|&other| (other - delay).abs());
    Some(Calibration {
        delay,
        uncertainty: deviations
            .clone()
            .zip(&quickest)
            .map(|(deviation, exchange)| deviation + exchange.error)
            .min()?,
        method: Method::Server {
            exchanges: exchanges.len(),
            round_trip: round_trip(quickest.first()?),
            scatter: deviations.max()?,
        },
    })
}

/// The delay by one exchange. `period` is a true second on the raw clock.
fn delay_by(exchange: &Sample, stamps: &[Raw], period: Span) -> Option<Span> {
    let mut nearest = stamps.to_vec();
    nearest.sort_by_key(|&stamp| (stamp - exchange.at).abs());
    let past_second = |stamp: Raw| {
        let time = exchange.time + (stamp - exchange.at).scaled(1.0 / period.secs_f64());
        time - Tai::from_secs((time + Span::SECOND / 2).secs())
    };
    median(nearest.into_iter().take(PULSES_COMPARED).map(past_second).collect())
}

fn median(mut spans: Vec<Span>) -> Option<Span> {
    spans.sort();
    spans.get(spans.len() / 2).copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_the_delay_through_queues_spikes_and_a_fast_oscillator() {
        let mut random = fastrand::Rng::with_seed(1);
        let raw = |true_time: Span| Raw::default() + true_time + true_time.scaled(40e-6);
        for true_delay in [Span::from_micros(12), Span::from_micros(-3), Span::from_millis(1)] {
            let stamp = |second: i64| {
                let spike = Span::from_micros(if second % 7 == 0 { 50 } else { 0 });
                raw(Span::from_secs(second) + true_delay + spike)
            };
            let exchange = |number: i64| {
                let at = Span::from_millis(2000 * number + 300);
                // Two exchanges in three meet a queue on their way out.
                let queue =
                    Span::from_micros(if number % 3 == 0 { random.i64(0..2) } else { random.i64(20..2000) });
                let delay = Span::from_micros(100) + queue;
                let time = Tai::from_secs(1_800_000_000) + at + queue / 2;
                Sample { at: raw(at), time, kind: SampleKind::Network { delay }, error: delay / 2 }
            };
            let found =
                compare(&Vec::from_iter((0..64).map(stamp)), &Vec::from_iter((0..32).map(exchange))).unwrap();
            assert!((found.delay - true_delay).abs() < Span::from_micros(1), "{found:?}");
            assert!((Span::from_micros(50)..Span::from_micros(52)).contains(&found.uncertainty), "{found:?}");
        }
    }

    #[test]
    fn edges_that_are_not_a_second_apart_give_nothing() {
        let exchange =
            Sample { at: Raw::default(), time: Tai::default(), kind: SampleKind::Serial, error: Span::ZERO };
        assert_eq!(
            compare(&[0, 100, 200].map(|ms| Raw::default() + Span::from_millis(ms)), &[exchange]),
            None
        );
    }
}
