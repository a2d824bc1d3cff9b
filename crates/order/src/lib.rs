//! The order of events, where `skytick::bound` cannot decide it or before it has.
//!
//! - [`LamportClock`] gives a total order that never contradicts cause and effect.
//! - [`VectorClock`] tells exactly which events could have caused which.
//! - [`Delivery`] has every receiver deliver the same messages in the same order, with no acknowledgements.
//! - [`MutualExclusion`] gives a lock to one process at a time, by [`CentralCoordinator`], [`TokenRing`],
//!   [`LamportQueue`] or [`RicartAgrawala`].
//! - [`ChandyLamport`] takes a consistent [`Snapshot`] of all processes and the messages between them.
//!
//! Nothing here does I/O or reads a clock, and everything that goes into a message works with `serde`. A process
//! is named by any ordered type.

#![warn(missing_docs)]

mod chandy_lamport;
mod delivery;
mod exclusion;
mod lamport;
mod members;
mod snapshot;
#[cfg(test)]
mod tests;
mod vector;

pub use chandy_lamport::{ChandyLamport, ChandyLamportMessage, SnapshotId};
pub use delivery::{Delivery, Refused, SendTime};
pub use exclusion::{
    CentralCoordinator, CentralCoordinatorMessage, LamportQueue, LamportQueueMessage, MutualExclusion,
    RicartAgrawala, RicartAgrawalaMessage, TokenRing, TokenRingMessage,
};
pub use lamport::{LamportClock, LamportTime};
pub use snapshot::Snapshot;
pub use vector::{Causality, VectorClock};
