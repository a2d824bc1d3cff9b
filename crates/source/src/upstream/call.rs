//! What each part of the client works with during one call.

use skytick_ntp::{Keys, Random};
use skytick_time::Raw;

use super::{Action, Ticket};
use crate::{Context, News, SourceId};

/// The inputs and outputs of one call of `Upstreams::handle`.
pub struct Call<'a> {
    pub now: Raw,
    pub context: Context<'a>,
    pub shared: &'a mut Shared,
    pub news: &'a mut Vec<News>,
    pub actions: &'a mut Vec<Action>,
}

/// What all associations share from call to call.
pub struct Shared {
    pub keys: Keys,
    pub random: Random,
    last_ticket: u64,
    next_id: u32,
}

impl Shared {
    pub fn new(keys: Keys, random: Random) -> Self {
        Self { keys, random, last_ticket: 0, next_id: 0 }
    }

    pub fn new_ticket(&mut self) -> Ticket {
        self.last_ticket += 1;
        Ticket(self.last_ticket)
    }

    pub fn new_id(&mut self) -> SourceId {
        let id = SourceId::Upstream(self.next_id);
        self.next_id = self.next_id.wrapping_add(1);
        id
    }
}
