//! Mutual exclusion by messages alone: one interface, and four algorithms behind it.

mod coordinator;
mod interface;
mod lamport_queue;
mod ricart_agrawala;
mod token_ring;

pub use coordinator::{CentralCoordinator, CentralCoordinatorMessage};
pub use interface::MutualExclusion;
pub use lamport_queue::{LamportQueue, LamportQueueMessage};
pub use ricart_agrawala::{RicartAgrawala, RicartAgrawalaMessage};
pub use token_ring::{TokenRing, TokenRingMessage};
