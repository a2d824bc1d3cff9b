//! Gives each PPS pulse the number of its second.
//!
//! The messages with the shortest delay number the pulses once. From then on the pulses are counted, and a late message
//! is simply late. Only a message that arrives before its own pulse can show the count to be wrong.

use skytick_time::{Raw, Span, Tai};

use super::arrivals::{Arrivals, FEWEST_MESSAGES};
use super::pulse_count::{NumberedPulse, PulseCount};
use super::pulse_train::{Edges, JITTER, LONGEST_GAP, NoTrain, Train};
use super::time_message::TimeMessage;

/// A count that has been extrapolated without pulses is dropped when it could be this far off.
const LARGEST_UNCERTAINTY: Span = Span::from_millis(250);
/// So many of the latest messages are compared with a new train. At least `FEWEST_MESSAGES` must each match a pulse.
const MESSAGES_MATCHED: usize = 5;
/// Edges are still coming if the latest is younger than this.
const RECENT_EDGE: Span = Span::from_millis(2500);

/// Whether a new count may start, and on what evidence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// No count may be started: the messages may all have waited in a queue.
    Unobtainable,
    /// The messages' delays must be so steady that none is likely to come before its pulse.
    Full,
    /// No evidence is needed now. The clock discipline distrusts a new count for a minute, which shows a wrong one.
    Deferred,
}

/// Why the latest message had no pulse.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Unpaired {
    #[default]
    Irregular,
    TooFast,
    /// The pulses are steady, and the messages have not yet shown which one they mean.
    SecondInDoubt,
    /// The pulses have slipped behind messages that still come when they used to.
    Slipped,
}

/// The pulses that a message has brought, oldest first.
pub enum Pulses {
    Counted(Vec<NumberedPulse>),
    /// Their numbers are only the likeliest so far.
    Unproved(Vec<NumberedPulse>),
}

/// A count that could begin, and the pulses that it has not given out yet.
struct NewCount {
    count: PulseCount,
    pulses: Vec<NumberedPulse>,
    /// Why it must not begin yet.
    objection: Option<Unpaired>,
}

#[derive(Clone, Debug, Default)]
pub struct Pairing {
    count: Option<PulseCount>,
    /// The count before the pulses last moved.
    displaced: Option<PulseCount>,
    unpaired: Unpaired,
}

impl Pairing {
    pub fn count(&self) -> Option<&PulseCount> {
        self.count.as_ref()
    }

    pub fn unpaired(&self) -> Unpaired {
        self.unpaired
    }

    /// Drops the count, which the message has come before. The one that it had displaced may still stand.
    pub fn overturn(&mut self, message: &TimeMessage) {
        let count = self.displaced.filter(|displaced| displaced.delay_of(message) >= Span::ZERO);
        *self = Self { count, ..Self::default() };
    }

    /// Whether edges are coming where the count expects none, as when the receiver's time steps by a fraction.
    pub fn has_pulse_moved(&self, edges: &Edges, now: Raw) -> bool {
        let Some((count, edge)) = self.count.zip(edges.latest()) else { return false };
        let second = count.nearest_second(edge);
        now - edge < RECENT_EDGE && pulse_of(&count, second, edges).is_none()
    }

    /// Takes the latest of `arrivals`.
    pub fn pair(&mut self, arrivals: &Arrivals, edges: &Edges, proof: Proof) -> Pulses {
        let Some(message) = arrivals.messages().next_back() else { return Pulses::Counted(Vec::new()) };
        self.count.take_if(|count| count.uncertainty(message.second) > LARGEST_UNCERTAINTY);
        self.unpaired = Unpaired::default();
        if let Some(count) = &mut self.count
            && message.second - count.latest().second <= LONGEST_GAP
            && let Some(pulse) = pulse_of(count, message.second, edges)
        {
            count.extend(pulse);
            return Pulses::Counted(vec![pulse]);
        }
        match self.new_count(arrivals, edges, proof) {
            Ok(NewCount { count, pulses, objection: None }) => {
                let former = self.count.replace(count);
                if former.is_some_and(|former| !former.expects(count.latest())) {
                    self.displaced = former;
                }
                Pulses::Counted(pulses)
            }
            Ok(NewCount { pulses, objection: Some(unpaired), .. }) => {
                self.unpaired = unpaired;
                Pulses::Unproved(pulses)
            }
            Err(unpaired) => {
                self.unpaired = unpaired;
                Pulses::Counted(Vec::new())
            }
        }
    }

    fn new_count(&self, arrivals: &Arrivals, edges: &Edges, proof: Proof) -> Result<NewCount, Unpaired> {
        let train = edges.train().map_err(|no_train| match no_train {
            NoTrain::Irregular => Unpaired::Irregular,
            NoTrain::TooFast => Unpaired::TooFast,
        })?;
        let resumed = self.resume_count(train);
        let count =
            resumed.or_else(|| number_by_earliest(train, arrivals, edges)).ok_or(Unpaired::Irregular)?;

        // Pulses that the former count gave out are not given again.
        let is_new =
            |pulse: &NumberedPulse| self.count.is_none_or(|former| pulse.at > former.latest().at + JITTER);
        let new_pulse = |message: &TimeMessage| pulse_of(&count, message.second, edges).filter(is_new);
        if arrivals.messages().rev().take(MESSAGES_MATCHED).filter_map(new_pulse).count() < FEWEST_MESSAGES {
            return Err(Unpaired::Irregular);
        }
        // Those that came while the second was in doubt are evidence too.
        let pulses =
            arrivals.messages().filter_map(new_pulse).filter(|pulse| pulse.at >= train.first).collect();
        let objection = if resumed.is_some() {
            None
        } else if self.has_slipped(count.latest()) {
            Some(Unpaired::Slipped)
        } else {
            (!is_proved(&delays(&count, arrivals, edges), arrivals, proof)).then_some(Unpaired::SecondInDoubt)
        };
        Ok(NewCount { count, pulses, objection })
    }

    /// The former count's numbers, if the train is that count's own pulse come back.
    fn resume_count(&self, train: Train) -> Option<PulseCount> {
        let former = self.count?;
        let second = former.nearest_second(train.last);
        former.expects(NumberedPulse { at: train.last, second }).then(|| PulseCount::new(train, second))
    }

    /// Whether a new count puts its second over 0.5 s earlier than the former, which no message has contradicted.
    /// A pulse that is only back where it used to be has not slipped.
    fn has_slipped(&self, pulse: NumberedPulse) -> bool {
        let is_earlier =
            self.count.is_some_and(|former| former.due(pulse.second) - pulse.at > Span::SECOND / 2);
        is_earlier && !self.displaced.is_some_and(|displaced| displaced.expects(pulse))
    }
}

/// Numbers the train so that the earliest message names the last pulse before its arrival.
fn number_by_earliest(train: Train, arrivals: &Arrivals, edges: &Edges) -> Option<PulseCount> {
    let latest = arrivals.messages().next_back()?;
    let guess = latest.second + Span::from_secs((train.last - latest.arrived).round_secs());
    let guessed = PulseCount::new(train, guess);
    let shortest_delay = delays(&guessed, arrivals, edges).into_iter().min()?;
    let excess_seconds = shortest_delay.nanos().div_euclid(Span::SECOND.nanos());
    Some(PulseCount::new(train, guess - Span::from_secs(excess_seconds)))
}

/// The time from each message's pulse to its arrival, at the most.
///
/// If the pulse has moved, the receiver's time may have stepped. So each message is allowed to be as early as the
/// pulses were when it came.
fn delays(count: &PulseCount, arrivals: &Arrivals, edges: &Edges) -> Vec<Span> {
    let lead_of_pulses = |message: &TimeMessage| {
        let edge = edges.nearest(message.arrived - Span::SECOND / 2, Span::MAX);
        edge.map_or(Span::ZERO, |edge| count.due(count.nearest_second(edge)) - edge)
    };
    let delay = |message| count.delay_of(message) + lead_of_pulses(message).max(Span::ZERO);
    arrivals.messages().map(delay).collect()
}

fn is_proved(delays: &[Span], arrivals: &Arrivals, proof: Proof) -> bool {
    // This is the margin: a message that came before its pulse would make every number wrong.
    let shortest = delays.iter().copied().min().unwrap_or_default();
    // One message alone may be corrupt.
    let is_corroborated = delays.iter().filter(|&&delay| delay < Span::SECOND).count() > 1;
    match proof {
        Proof::Unobtainable => false,
        Proof::Full => is_corroborated && arrivals.rule_out_earlier(delays, shortest),
        Proof::Deferred => true,
    }
}

fn pulse_of(count: &PulseCount, second: Tai, edges: &Edges) -> Option<NumberedPulse> {
    let at = edges.nearest(count.due(second), JITTER + count.uncertainty(second))?;
    Some(NumberedPulse { at, second })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten seconds with the pulse `early` and the messages `first_delay` after it, and then ten with the true pulse.
    /// Returns by how many seconds a count that begins then is ahead.
    fn error_after_move(early_ms: i64, first_delay_ms: i64, later_delay_ms: i64) -> i64 {
        let (mut arrivals, mut edges) = (Arrivals::default(), Edges::default());
        for second in 100..120 {
            let (early_ms, delay_ms) =
                if second < 110 { (early_ms, first_delay_ms) } else { (0, later_delay_ms) };
            let pulse = Raw::from_secs(second) - Span::from_millis(early_ms);
            edges.add(pulse);
            arrivals
                .add(TimeMessage::new(pulse + Span::from_millis(delay_ms), Tai::from_secs(second)), false);
        }
        let count = number_by_earliest(edges.train().unwrap(), &arrivals, &edges).unwrap();
        (count.nearest_second(Raw::from_secs(119)) - Tai::from_secs(119)).round_secs()
    }

    #[test]
    fn messages_from_before_a_step_of_the_receivers_time_do_not_put_the_count_ahead() {
        assert_eq!(error_after_move(48, 13, 13), 0);
        assert_eq!(error_after_move(400, 60, 60), 0);
    }

    #[test]
    fn they_still_show_that_later_messages_are_over_a_second_late() {
        assert_eq!(error_after_move(48, 13, 1300), 0);
        assert_eq!(error_after_move(-48, 13, 1300), 0);
    }
}
