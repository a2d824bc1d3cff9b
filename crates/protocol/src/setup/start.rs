//! Starts a receiver that says nothing until it is asked. Only the owner can tell that one is on a silent port.

use skytick_time::Raw;

use super::motorola;

/// What the settings say that the receiver is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReceiverKind {
    /// It must speak first.
    #[default]
    Auto,
    Oncore,
}

impl ReceiverKind {
    /// The only baud rate that such a receiver has.
    pub fn baud(self) -> Option<u32> {
        match self {
            Self::Auto => None,
            Self::Oncore => Some(motorola::BAUD),
        }
    }
}

#[derive(Default)]
pub struct Starter {
    tries: u64,
    next: Option<Raw>,
}

impl Starter {
    /// What to write now to a port on which no receiver is heard.
    pub fn poll(&mut self, now: Raw, kind: ReceiverKind) -> Vec<u8> {
        if kind == ReceiverKind::Auto || self.next.is_some_and(|next| now < next) {
            return Vec::new();
        }
        self.next = Some(now + motorola::ANSWER_WITHIN);
        self.tries += 1;
        motorola::start(self.tries)
    }
}
