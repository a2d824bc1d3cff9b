//! A computer's oscillator, and the kernel's clock on top of it.

use skytick_clock::{Adjustment, Quality};
use skytick_engine::Now;
use skytick_time::{LeapWarning, Raw, Span, Tai, UnixTime};

/// The kernel applies a leap at its first tick after midnight.
pub const TICK: Span = Span::from_millis(10);

/// The kernel adds this to the maximum error each second: its MAXFREQ.
const MAXIMUM_ERROR_GROWTH: f64 = 500e-6;

pub struct Host {
    /// The oscillator's fractional error; positive is fast.
    pub frequency: f64,
    /// The system clock's rate against the oscillator, less one.
    pub rate: f64,
    /// What another program adds to that.
    pub foreign_rate: f64,
    pub clocks: Now,
    /// What the kernel was last told, and when.
    pub quality: Option<Quality>,
    adjusted: Tai,
    leap: LeapWarning,
    has_leapt: bool,
    /// The true time of `clocks`.
    time: Tai,
    /// The fractions of a nanosecond that the raw clock and the system clock have not counted yet.
    carry: [f64; 2],
}

impl Host {
    pub fn new(time: Tai, system: UnixTime) -> Self {
        let clocks = Now { raw: Raw::from_secs(20), system, suspended: Span::ZERO };
        Self {
            frequency: 0.0,
            rate: 0.0,
            clocks,
            foreign_rate: 0.0,
            quality: None,
            adjusted: time,
            leap: LeapWarning::None,
            has_leapt: false,
            time,
            carry: [0.0; 2],
        }
    }

    pub fn time(&self) -> Tai {
        self.time
    }

    /// The first true instant at which the raw clock has reached `raw`, if the frequency stays as it is.
    pub fn time_of(&self, raw: Raw) -> Tai {
        let wait = raw.max(self.clocks.raw) - self.clocks.raw;
        self.time + wait.scaled(1.0 / (1.0 + self.frequency)) + Span::from_nanos(2)
    }

    pub fn advance(&mut self, time: Tai) {
        let scale = |span: Span, rate: f64, carry: &mut f64| {
            *carry += span.nanos_f64() * rate;
            let whole = Span::from_nanos_f64(*carry);
            *carry -= whole.nanos_f64();
            span + whole
        };
        let ticks = scale(time - std::mem::replace(&mut self.time, time), self.frequency, &mut self.carry[0]);
        let before = self.clocks.system;
        self.clocks.raw += ticks;
        self.clocks.system += scale(ticks, self.rate + self.foreign_rate, &mut self.carry[1]);
        let (early, jump) = match self.leap {
            LeapWarning::None => return,
            LeapWarning::Insert => (0, -Span::SECOND),
            LeapWarning::Delete => (1, Span::SECOND),
        };
        let day = |time: UnixTime| ((time - TICK).secs() + early).div_euclid(86_400);
        if day(before) != day(self.clocks.system) {
            self.clocks.system += jump;
            self.leap = LeapWarning::None;
            self.has_leapt = true;
        }
    }

    pub fn adjust(&mut self, adjustment: Adjustment) {
        self.clocks.system += adjustment.step;
        // As the kernel does, it takes no second leap until the flag of the first has been cleared.
        self.has_leapt &= adjustment.leap != LeapWarning::None;
        self.leap = if self.has_leapt { LeapWarning::None } else { adjustment.leap };
        self.rate = adjustment.rate;
        self.quality = adjustment.quality;
        self.adjusted = self.time;
    }

    /// What `adjtimex` gives as the system clock's maximum error, unless it says unsynchronised.
    pub fn maximum_error(&self) -> Option<Span> {
        Some(self.quality?.maximum_error + (self.time - self.adjusted).scaled(MAXIMUM_ERROR_GROWTH))
    }

    /// A step makes the kernel say unsynchronised, and forget a leap that it awaits.
    pub fn step_by_another(&mut self, by: Span) {
        self.clocks.system += by;
        self.quality = None;
        self.leap = LeapWarning::None;
    }

    /// The raw clock stands still. The kernel steps the system clock by what its RTC has measured.
    pub fn suspend(&mut self, length: Span, rtc_error: Span) {
        let measured = (length + rtc_error).max(Span::SECOND);
        self.time += length;
        self.clocks.suspended += measured;
        self.step_by_another(measured);
    }
}
