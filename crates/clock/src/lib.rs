//! From samples to the time that is served: estimation, holdover, the error bound and steering.

mod card;
mod discipline;
mod estimate;
mod estimator;
mod guarantee;
mod holdover;
mod phc;
mod sample;
mod stability;
mod steering;

pub use card::{CardClock, counter};
pub use discipline::{Decision, Discipline, GroupCorrection, Target};
pub use estimate::{Estimate, SERIAL_ONLY_BOUND, WIDEST_BOUND_TO_COUNT};
pub use estimator::Estimator;
pub use guarantee::{Jump, LEAST_SHIFT, MAX_LEVEL_DISTANCE, TOLERANCE, WIDEST_WANDER};
pub use holdover::{
    Crystal, Curve, Forecast, HOLDOVER_TARGET, OscillatorFault, OscillatorId, OscillatorReport,
    OscillatorState, PROOF_TIME, SecondOscillators,
};
pub use phc::{PHC_READING_INTERVAL, PhcMapping, PhcReading, PhcTracker};
pub use sample::{Sample, SampleKind};
pub use stability::Stability;
pub use steering::{Adjustment, Foreign, Quality, Steering, StepPolicy};
