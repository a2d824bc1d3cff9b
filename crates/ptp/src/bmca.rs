//! The best master clock algorithm (section 9.3), for a port that is either master or passive.

use skytick_time::{Raw, Span};

use super::message::{ALTERNATE_MASTER, Announce, Grandmaster, Header, PortIdentity};
use super::settings::{ANNOUNCE_RECEIPT_TIMEOUT, LOG_ANNOUNCE_INTERVAL, interval};

/// Section 9.3.2.4.5 asks for room for five.
const MOST_FOREIGN_MASTERS: usize = 16;
/// A master counts once two of its Announces have come within this many intervals (section 9.3.2.4.4).
const FOREIGN_MASTER_TIME_WINDOW: i64 = 4;
/// An Announce that has passed this many boundary clocks is going round in a loop (section 9.3.2.5).
const MOST_STEPS_REMOVED: u16 = 255;
/// The slowest that either profile allows. No Announce can keep the port passive for longer than three of these.
const LONGEST_LOG_INTERVAL: i8 = 4;

#[derive(Clone, Copy, Debug)]
struct ForeignMaster {
    port: PortIdentity,
    grandmaster: Grandmaster,
    sequence: u16,
    heard: Raw,
    interval: Span,
    is_qualified: bool,
}

impl ForeignMaster {
    fn is_live(&self, now: Raw) -> bool {
        self.is_qualified && now - self.heard < self.interval * ANNOUNCE_RECEIPT_TIMEOUT.into()
    }
}

/// The other masters that have been heard lately.
#[derive(Debug, Default)]
pub(super) struct ForeignMasters(Vec<ForeignMaster>);

impl ForeignMasters {
    pub fn hear(&mut self, now: Raw, header: &Header, announce: &Announce) {
        if header.flags & ALTERNATE_MASTER != 0 || announce.steps_removed >= MOST_STEPS_REMOVED {
            return;
        }
        self.0.retain(|master| now - master.heard < master.interval * FOREIGN_MASTER_TIME_WINDOW);
        let mut master = ForeignMaster {
            port: header.source,
            grandmaster: announce.grandmaster,
            sequence: header.sequence,
            heard: now,
            interval: interval(header.log_interval.clamp(LOG_ANNOUNCE_INTERVAL, LONGEST_LOG_INTERVAL)),
            is_qualified: false,
        };
        match self.0.iter_mut().find(|known| known.port == master.port) {
            Some(known) if known.sequence == master.sequence => {}
            Some(known) => {
                master.is_qualified = true;
                *known = master;
            }
            None => self.0.push(master),
        }
        // A flood of strangers pushes out other strangers, and never the master that is in charge.
        if self.0.len() > MOST_FOREIGN_MASTERS {
            self.0.sort_by_key(|master| (!master.is_live(now), master.grandmaster));
            self.0.pop();
        }
    }

    /// The best grandmaster that is being announced, if it is better than `own`.
    pub fn better_than(&self, own: &Grandmaster, now: Raw) -> Option<Grandmaster> {
        let live = self.0.iter().filter(|master| master.is_live(now)).map(|master| master.grandmaster);
        // A boundary clock may still be passing on what this port announced earlier.
        live.filter(|other| other.identity != own.identity && other < own).min()
    }
}
