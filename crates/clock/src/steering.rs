//! Makes the system clock follow the timescale, and notices when something else moves it.

use skytick_time::{LeapWarning, Raw, Span, State, Timescale, UnixTime};

/// An offset is taken out over this long. The engine comes back no later, so there is no overshoot.
const HORIZON: Span = Span::SECOND;
/// The kernel allows 10%. At half of that, an error of a second is gone in twenty.
const MAX_SLEW: f64 = 0.05;
/// At the start, less than this is slewed out within a second or two, so that a restart causes no step.
const FIRST_STEP_THRESHOLD: Span = Span::from_millis(10);
const LATER_STEP_THRESHOLD: Span = Span::from_millis(500);
/// The kernel applies a leap at its next tick, so its clock cannot be judged this near to one.
const LEAP_GUARD: Span = Span::from_millis(1500);
/// That tick comes within this long, even at the kernel's lowest rate of 100 Hz.
const LATEST_TICK: Span = Span::from_millis(50);
/// Reading noise, and the time that may pass between deciding on a rate and the kernel taking it.
const READING_NOISE: Span = Span::from_micros(5);
const APPLY_DELAY: Span = Span::from_millis(50);
/// An unexplained movement larger than this is a step; a smaller one that repeats is a slew.
const FOREIGN_STEP: Span = Span::from_millis(2);
/// The kernel lets the maximum error grow by this rate: its MAXFREQ. Our bound may grow faster.
const KERNEL_GROWTH: f64 = 500e-6;
/// The kernel's rounding leaves its clock up to 0.1 ppm from the rate asked for. That is learned over this long.
const BIAS_LEARNING_S: f64 = 100.0;

/// When the system clock may be stepped rather than slewed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepPolicy {
    /// At the first synchronisation; after that only forward, and only if it is grossly behind.
    Start,
    Never,
    Always,
}

/// What the kernel is to be told, through `clock_adjtime`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Adjustment {
    pub step: Span,
    /// The system clock's rate against the raw one, minus one.
    pub rate: f64,
    /// Nothing while the system clock is not known to be right.
    pub quality: Option<Quality>,
    pub leap: LeapWarning,
    /// Whether to cancel any slew, and any leap, that is under way in the kernel.
    pub take_over: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quality {
    pub maximum_error: Span,
    pub estimated_error: Span,
    /// Nothing around a leap, when the kernel changes its own.
    pub tai_minus_utc_s: Option<i32>,
}

/// A movement of the system clock that we did not ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Foreign {
    Step(Span),
    Slew(f64),
}

impl std::fmt::Display for Foreign {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Step(by) => write!(f, "another program stepped the system clock by {by:+}")?,
            Self::Slew(rate) => {
                write!(f, "another program is slewing the system clock by {:+.1} ppm", rate * 1e6)?
            }
        }
        write!(f, "; stop any other time daemon (chronyd, ntpd, systemd-timesyncd)")
    }
}

/// Where the last adjustment should take the clock.
#[derive(Clone, Copy, Debug)]
struct Expectation {
    raw: Raw,
    system: UnixTime,
    rate: f64,
    tolerance: Span,
}

#[derive(Clone, Debug)]
pub struct Steering {
    policy: StepPolicy,
    has_synchronised: bool,
    expected: Option<Expectation>,
    rate: f64,
    bias: f64,
    /// Unexplained movements in a row.
    deviations: u32,
    /// How far the system clock was from the timescale at the last call, at the most.
    last_offset: Span,
    /// Whether the kernel was told of the leap in good time.
    is_leap_armed: bool,
}

impl Steering {
    pub fn new(policy: StepPolicy) -> Self {
        Self {
            policy,
            has_synchronised: false,
            expected: None,
            rate: 0.0,
            bias: 0.0,
            deviations: 0,
            last_offset: Span::MAX,
            is_leap_armed: false,
        }
    }

    /// Call it when the system clock has moved for a known reason, such as a suspend.
    pub fn forget_expectation(&mut self) {
        self.expected = None;
        self.last_offset = Span::MAX;
    }

    /// `system` is the system clock at `raw`, and `sigma` the timescale's likely error.
    pub fn follow(
        &mut self,
        raw: Raw,
        system: UnixTime,
        timescale: &Timescale,
        sigma: Span,
    ) -> (Adjustment, Option<Foreign>) {
        let reading = timescale.read(raw);
        let is_leap_within = |span: Span| {
            timescale.leap.tai_minus_utc_at(reading.tai - span)
                != timescale.leap.tai_minus_utc_at(reading.tai + span)
        };
        let near_leap = is_leap_within(LEAP_GUARD);
        let foreign = if near_leap { None } else { self.detect_foreign(raw, system) };
        let is_served = timescale.served_origin(reading.state).is_some();
        let is_first = !self.has_synchronised && is_served && !near_leap;
        if is_first {
            self.has_synchronised = true;
        }
        let follows = self.has_synchronised && reading.state != State::Acquiring;

        let mut adjustment = Adjustment {
            step: Span::ZERO,
            rate: timescale.rate,
            quality: None,
            // The kernel drops a leap whose flag is cleared before its first tick after midnight.
            leap: if follows { timescale.leap_warning(reading.tai - LEAP_GUARD) } else { LeapWarning::None },
            take_over: foreign.is_some() || (self.expected.is_none() && !near_leap),
        };
        let mut offset = Span::ZERO;
        if follows && !near_leap {
            offset = reading.utc - system;
            if is_served && self.may_step(offset, is_first) {
                adjustment.step = std::mem::take(&mut offset);
                // A step makes the kernel forget the date of a leap that it awaits, and only this has it ask again.
                adjustment.take_over = true;
            }
            let gain = timescale.tai_at(raw + HORIZON) - reading.tai - HORIZON + offset;
            let slew = gain.secs_f64() / HORIZON.secs_f64() - timescale.rate;
            adjustment.rate += slew.clamp(-MAX_SLEW, MAX_SLEW);
        }
        if !near_leap {
            // The kernel makes the leap at its own midnight. On a clock that is far off, that would pass for a step.
            if offset.abs() > LEAP_GUARD - LATEST_TICK {
                adjustment.leap = LeapWarning::None;
            }
            self.is_leap_armed = adjustment.leap != LeapWarning::None;
        } else if follows {
            let may_be_pending = is_leap_within(self.last_offset.min(LEAP_GUARD) + LATEST_TICK);
            offset = self.offset_near_leap(reading.utc - system, may_be_pending);
        }
        self.last_offset = if follows { offset.abs() } else { Span::MAX };
        let unforeseen_growth = (HORIZON * 2).scaled((timescale.growth - KERNEL_GROWTH).max(0.0));
        let maximum_error = reading.bound + offset.abs() + unforeseen_growth;
        adjustment.quality = (follows && maximum_error <= timescale.limit).then(|| Quality {
            maximum_error,
            estimated_error: sigma + offset.abs(),
            tai_minus_utc_s: (!near_leap).then(|| timescale.leap.tai_minus_utc_at(reading.tai)),
        });
        let tolerance = READING_NOISE + APPLY_DELAY.scaled((adjustment.rate - self.rate).abs());
        self.rate = adjustment.rate;
        self.expected = (!near_leap).then_some(Expectation {
            raw,
            system: system + adjustment.step,
            rate: self.rate,
            tolerance,
        });
        adjustment.rate -= self.bias;
        (adjustment, foreign)
    }

    /// At a leap, the kernel may or may not have made it yet, so a `measured` offset can be a second off. What is
    /// left without that second must fit the offset from before the leap. Otherwise nothing is known, as when a step by
    /// another program has made the kernel forget the leap.
    fn offset_near_leap(&self, measured: Span, may_be_pending: bool) -> Span {
        let without_leap = if may_be_pending { (measured.abs() - Span::SECOND).abs() } else { Span::MAX };
        let least = measured.abs().min(without_leap);
        let is_known = self.is_leap_armed && least <= self.last_offset + FOREIGN_STEP;
        if is_known { self.last_offset.max(least) } else { Span::MAX }
    }

    /// The rate to leave the kernel with at exit: no slew, and the rate that will be best for a long time.
    pub fn release(&self, long_run_rate: f64) -> f64 {
        long_run_rate - self.bias
    }

    fn may_step(&self, offset: Span, is_first: bool) -> bool {
        match self.policy {
            StepPolicy::Never => false,
            _ if is_first => offset.abs() > FIRST_STEP_THRESHOLD,
            StepPolicy::Start => offset > LATER_STEP_THRESHOLD,
            StepPolicy::Always => offset.abs() > LATER_STEP_THRESHOLD,
        }
    }

    fn detect_foreign(&mut self, raw: Raw, system: UnixTime) -> Option<Foreign> {
        let expected = self.expected?;
        let elapsed = raw - expected.raw;
        let deviation = system - (expected.system + elapsed + elapsed.scaled(expected.rate));
        if deviation.abs() <= expected.tolerance {
            if expected.tolerance < READING_NOISE + Span::from_nanos(50) {
                self.bias = (self.bias + deviation.secs_f64() / BIAS_LEARNING_S).clamp(-1e-6, 1e-6);
            }
            self.deviations = 0;
            return None;
        }
        self.deviations = self.deviations.saturating_add(1);
        if deviation.abs() > FOREIGN_STEP + expected.tolerance {
            Some(Foreign::Step(deviation))
        } else {
            (self.deviations > 1).then(|| Foreign::Slew(deviation.secs_f64() / elapsed.secs_f64().max(1e-3)))
        }
    }
}
