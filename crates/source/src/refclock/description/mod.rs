//! What there is to say about a receiver, for the status and the log.

pub mod condition;
pub mod offset_cause;
pub mod status;
