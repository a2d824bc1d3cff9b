//! The integrity monitor: raises an alarm when there is reason to think that a receiver's time is false.

use skytick_time::{GpsTime, Raw, Span};

use super::clock_monitor::ClockMonitor;
use super::{Geodetic, IntegrityAlarm, Measurements, NoSolution, Solution};

/// Receivers flag the moment of a takeover, not its whole length.
const ALARM_HOLD: Span = Span::from_secs(300);
/// An epoch's measurements and its time message leave the receiver within this of each other.
const SAME_BURST: Span = Span::from_millis(800);
/// A solution older than this says nothing about a time message.
const SOLUTION_VALID_FOR: Span = Span::from_secs(3);
/// Residuals that no multipath explains.
const GROSS_RESIDUALS_M: f64 = 150.0;
/// A finding must come in this many epochs in a row, so that one corrupt message raises no alarm.
const EPOCHS_TO_AGREE: u8 = 4;

/// What the receiver itself says of an epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Claim {
    pub arrived: Raw,
    /// Only from a valid fix, and only if no doubtful leap count went into it. It may be rollovers off.
    pub time: Option<GpsTime>,
    /// Used for nothing but the whole milliseconds of code phases.
    pub position: Option<Geodetic>,
    pub spoofed: bool,
}

/// A finding that must recur before it counts, and that lapses when nothing renews it.
#[derive(Default)]
struct Streak {
    length: u8,
    latest: Option<(Raw, IntegrityAlarm)>,
}

impl Streak {
    fn add(&mut self, now: Raw, finding: Option<IntegrityAlarm>) {
        self.length = if finding.is_some() { self.length.saturating_add(1) } else { 0 };
        self.latest = finding.map(|alarm| (now, alarm));
    }

    fn alarm(&self, now: Raw, needed: u8) -> Option<IntegrityAlarm> {
        let (at, alarm) = self.latest?;
        (self.length >= needed && now - at < ALARM_HOLD).then_some(alarm)
    }
}

#[derive(Default)]
pub struct IntegrityMonitor {
    pub clock: ClockMonitor,
    now: Raw,
    solved: Option<(Raw, GpsTime)>,
    spoofing_flag: Streak,
    time_mismatch: Streak,
    residuals: Streak,
}

impl IntegrityMonitor {
    /// Findings lapse even if nothing is ever solved again.
    fn advance(&mut self, now: Raw) {
        self.now = now;
        if let Some((at, solved)) = self.solved {
            self.clock.expire(solved + (now - at));
        }
    }

    pub fn add_epoch(
        &mut self,
        arrived: Raw,
        measurements: &Measurements,
        outcome: &Result<Solution, NoSolution>,
    ) {
        self.advance(arrived);
        self.clock.add(measurements, outcome.as_ref().ok());
        match *outcome {
            Ok(ref solution) => {
                self.solved = Some((arrived, solution.time));
                self.residuals.add(arrived, None);
            }
            Err(NoSolution::Inconsistent { rms_m }) => {
                self.residuals.add(
                    arrived,
                    (rms_m > GROSS_RESIDUALS_M).then_some(IntegrityAlarm::Inconsistent { rms_m }),
                );
            }
            Err(_) => {}
        }
    }

    pub fn add_claim(&mut self, claim: &Claim) {
        self.advance(claim.arrived);
        if claim.spoofed {
            self.spoofing_flag.add(claim.arrived, Some(IntegrityAlarm::Flagged));
        }
        if let (Some(time), Some((at, solved))) = (claim.time, self.solved)
            && (claim.arrived - at).abs() < SOLUTION_VALID_FOR
        {
            let by = time.nearest_to(solved, GpsTime::ROLLOVER) - (solved + (claim.arrived - at));
            let finding = IntegrityAlarm::ReceiverDisagrees { by: Span::from_secs(by.round_secs()) };
            self.time_mismatch.add(claim.arrived, (by.abs() > SAME_BURST).then_some(finding));
        }
    }

    pub fn alarm(&self) -> Option<IntegrityAlarm> {
        (self.clock.alarm())
            .or(self.time_mismatch.alarm(self.now, EPOCHS_TO_AGREE))
            .or(self.residuals.alarm(self.now, EPOCHS_TO_AGREE))
            .or(self.spoofing_flag.alarm(self.now, 1))
    }
}
