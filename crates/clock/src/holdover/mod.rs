//! Holdover: learns the oscillator's frequency while locked, and predicts it when there is no source.

mod fade;
mod oscillator;
mod prediction;
mod thermal;

pub use oscillator::Oscillator;
pub use prediction::Prediction;
pub use thermal::Curve;
