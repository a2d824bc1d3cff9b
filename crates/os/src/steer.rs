//! Steers the system clock through `clock_adjtime`.

use std::io;

use skytick_clock::Adjustment;
use skytick_time::{LeapWarning, Span};

use super::clock::note_adjustment;

/// `tick` is microseconds in each hundredth of a second, so one more is 100 ppm.
const NOMINAL_TICK: i64 = 10_000;
const RATE_PER_TICK: f64 = 100e-6;
/// `freq` counts 2^-16 ppm, and the kernel silently clamps it at 500 ppm.
const RATE_PER_FREQ: f64 = 1e-6 / 65_536.0;
const WIDEST_FREQ: f64 = 490e-6;
/// The kernel's `NTP_PHASE_LIMIT`: at this maximum error it calls itself unsynchronised.
const UNKNOWN_ERROR: Span = Span::from_secs(16);
/// What a 32-bit `time_t` can carry. From 2038 on, the way from 1970 is longer.
const LONGEST_STEP: Span = Span::from_secs(i32::MAX as i64);

fn adjust(fill: impl FnOnce(&mut libc::timex)) -> io::Result<libc::timex> {
    // SAFETY: `timex` is plain integers, and all zeros asks for no change.
    let mut timex: libc::timex = unsafe { std::mem::zeroed() };
    fill(&mut timex);
    // SAFETY: the pointer is to a whole `timex` that outlives the call.
    if unsafe { libc::clock_adjtime(libc::CLOCK_REALTIME, &raw mut timex) } < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(timex)
    }
}

/// Splits a rate into the kernel's `tick` and `freq`.
fn split(rate: f64) -> (i64, i64) {
    let ticks = if rate.abs() <= WIDEST_FREQ { 0.0 } else { (rate / RATE_PER_TICK).round() };
    (NOMINAL_TICK + ticks as i64, ((rate - ticks * RATE_PER_TICK) / RATE_PER_FREQ).round() as i64)
}

fn fill_rate(timex: &mut libc::timex, rate: f64) {
    let (tick, freq) = split(rate);
    timex.modes |= libc::ADJ_TICK | libc::ADJ_FREQUENCY;
    timex.tick = tick as _;
    timex.freq = freq as _;
}

fn fill_step(timex: &mut libc::timex, step: Span) {
    timex.modes |= libc::ADJ_SETOFFSET | libc::ADJ_NANO;
    timex.time.tv_sec = step.nanos().div_euclid(Span::SECOND.nanos()) as _;
    timex.time.tv_usec = step.nanos().rem_euclid(Span::SECOND.nanos()) as _;
}

/// The system clock's present rate against the raw one, less one. Reading it needs no privilege.
pub fn current_rate() -> io::Result<f64> {
    adjust(|_| {}).map(|timex| {
        (timex.tick as f64 - NOMINAL_TICK as f64) * RATE_PER_TICK + timex.freq as f64 * RATE_PER_FREQ
    })
}

/// Sets the rate and nothing else. The kernel then lets its maximum error grow until it says unsynchronised.
pub fn set_rate(rate: f64) -> io::Result<()> {
    adjust(|timex| fill_rate(timex, rate)).map(|_| note_adjustment(Span::ZERO, rate))
}

pub fn apply(adjustment: &Adjustment) -> io::Result<()> {
    if adjustment.take_over {
        adjust(|timex| timex.modes = libc::ADJ_OFFSET_SINGLESHOT)?;
        // The kernel takes a new offset, here zero, only while its own loop is on.
        adjust(|timex| {
            timex.modes = libc::ADJ_STATUS | libc::ADJ_OFFSET;
            timex.status = libc::STA_PLL | libc::STA_UNSYNC;
        })?;
    }
    let mut step = adjustment.step;
    while step.abs() > LONGEST_STEP {
        let stride = step.clamp(-LONGEST_STEP, LONGEST_STEP);
        adjust(|timex| fill_step(timex, stride))?;
        step -= stride;
    }
    let micros = |error: Span| ((error.min(UNKNOWN_ERROR).nanos() + 999) / 1000) as _;
    adjust(|timex| {
        timex.modes = libc::ADJ_STATUS | libc::ADJ_MAXERROR | libc::ADJ_ESTERROR;
        fill_rate(timex, adjustment.rate);
        if step != Span::ZERO {
            // The kernel steps first, which clears its status, and then takes the rest.
            fill_step(timex, step);
        }
        timex.status = match adjustment.leap {
            LeapWarning::None => 0,
            LeapWarning::Insert => libc::STA_INS,
            LeapWarning::Delete => libc::STA_DEL,
        };
        if let Some(quality) = adjustment.quality {
            timex.maxerror = micros(quality.maximum_error);
            timex.esterror = micros(quality.estimated_error);
            if let Some(offset) = quality.tai_minus_utc_s {
                timex.modes |= libc::ADJ_TAI;
                timex.constant = offset as _;
            }
        } else {
            timex.maxerror = micros(UNKNOWN_ERROR);
            timex.esterror = micros(UNKNOWN_ERROR);
            timex.status |= libc::STA_UNSYNC;
        }
    })?;
    note_adjustment(adjustment.step, adjustment.rate);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_beyond_the_frequency_range_goes_into_the_tick() {
        assert_eq!(split(-300e-6), (10_000, -300 * 65_536));
        assert_eq!(split(1234e-6), (10_012, 34 * 65_536));
        assert_eq!(split(-0.05), (9500, 0));
    }
}
