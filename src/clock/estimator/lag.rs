//! Watches the innovations for signs that the filter lags behind a change of the oscillator's frequency.

use super::imm::Fit;
use super::scatter::NoiseShape;
use crate::time::Span;

/// The largest sudden change in a real oscillator's frequency. Samples that leave faster are the ones at fault.
pub const MAX_FREQUENCY_JUMP: f64 = 30e-6;
/// The share of the suspected lag that outlasts a pulse, as latency can mask one that should have been early.
const SHARE_KEPT: f64 = 0.8;

#[derive(Clone, Copy, Debug, Default)]
pub struct SuspectedLag(Span);

impl SuspectedLag {
    /// Latency explains any one late pulse, but hardly two in a row, and never an early one.
    pub fn note(&mut self, fit: Fit, previous_innovation: f64, jitter: Span, shape: NoiseShape) {
        let innovation = fit.innovation;
        let twice_late = Span::from_nanos_f64(innovation.min(previous_innovation)) - jitter / 2;
        let early = Span::from_nanos_f64(-innovation) - jitter.scaled(shape.early);
        // A pulse that is nearly an outlier counts as confirming the frequency, which it hardly does.
        let beyond_jitter = Span::from_nanos_f64(innovation) - jitter.scaled(shape.hidden);
        let nearly_outlier = if fit.is_outlier() { Span::ZERO } else { beyond_jitter };
        let fresh =
            (twice_late.max(early) * 2).max(nearly_outlier).min(Span::SECOND.scaled(MAX_FREQUENCY_JUMP));
        let share_kept = if previous_innovation < 0.0 || innovation < 0.0 { SHARE_KEPT } else { 0.0 };
        self.0 = fresh.max(self.0.scaled(share_kept));
    }

    pub fn size(self) -> Span {
        self.0
    }
}
