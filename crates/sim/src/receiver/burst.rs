//! One epoch of a simulated receiver, ready to be written.

use skytick_protocol::ubx::message::Message;
use skytick_time::{GpsTime, LeapTable, Span, Tai};

use super::constellation::Signal;
use super::state::{Moment, Receiver};

/// All that the writers of the protocols need for one epoch.
pub struct Burst<'a> {
    pub receiver: &'a Receiver,
    pub moment: Moment,
    pub signals: &'a [Signal],
    pub leaps: &'a LeapTable,
    pub time: Tai,
    pub is_first_fix: bool,
}

impl Burst<'_> {
    pub fn is_due(&self, message: Message) -> bool {
        self.receiver
            .rates
            .get(&message)
            .is_some_and(|&rate| rate > 0 && self.receiver.epochs.is_multiple_of(rate.into()))
    }

    pub fn sends_everything(&self) -> bool {
        self.receiver.warm_start && self.is_first_fix
    }

    /// Whether a multiple of `period` has passed since the last epoch.
    pub fn passed(&self, period: Span) -> bool {
        let count = |tag: GpsTime| tag.nanos().div_euclid(period.nanos());
        self.receiver.last.is_some_and(|last| count(last.tag) != count(self.moment.tag))
    }
}

/// `length` zeros, with these bytes at these offsets.
pub fn fill(length: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut payload = vec![0; length];
    for (offset, bytes) in fields {
        payload[*offset..offset + bytes.len()].copy_from_slice(bytes);
    }
    payload
}
