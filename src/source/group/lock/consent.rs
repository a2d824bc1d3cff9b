//! Whether this server can spare another member: it serves time, and will go on doing so.

use crate::clock::State;
use crate::ntp::peer::Role;
use crate::source::group::OwnClock;
use crate::time::{Raw, Span};

/// Long enough for an upgrade and a reboot. A clock that depends on others must be able to hold over for this long.
const OUTAGE: Span = Span::from_secs(15 * 60);

#[derive(Default)]
pub struct Consent {
    has_been_locked: bool,
    pub is_going_down: bool,
}

impl Consent {
    pub fn update(&mut self, now: Raw, own: OwnClock<'_>) -> bool {
        let served = own.served;
        let reading = served.read(now);
        self.has_been_locked |= reading.state == State::Locked;
        let will_serve = if served.local_stratum.is_some() {
            served.served_origin(reading.state).is_some()
        } else if own.role == Role::Reference {
            reading.state == State::Locked
        } else {
            let outlasts_outage = reading.bound + OUTAGE.scaled(served.growth) <= served.limit;
            self.has_been_locked && reading.state.is_synchronised() && outlasts_outage
        };
        will_serve && !self.is_going_down
    }
}
