//! The fixed set of processes that run an algorithm together.

use std::collections::BTreeSet;

/// The members other than `process`, whether or not it is listed.
pub fn peers_of<P: Ord>(process: &P, members: impl IntoIterator<Item = P>) -> BTreeSet<P> {
    members.into_iter().filter(|member| member != process).collect()
}

/// A copy of the message for each receiver.
pub fn to_each<P: Clone, M: Clone>(receivers: &BTreeSet<P>, message: M) -> Vec<(P, M)> {
    receivers.iter().map(|receiver| (receiver.clone(), message.clone())).collect()
}
