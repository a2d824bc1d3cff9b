//! The one interface through which the engine knows every kind of source.
//!
//! A driver runs all the sources of one kind. It gives their time as [`News`](super::News), and answers the questions here.

use serde::{Deserialize, Serialize};
use skytick_ntp::Keys;
use skytick_time::{Raw, Span, Tai, Timescale};

use super::network_status::{MemberStatus, ServerStatus};
use super::{CardTrouble, ReceiverStatus, Selector, SourceId};

/// A method that takes a `SourceId` returns `None` if that source belongs to another driver.
pub trait Driver {
    /// When it next has something to do.
    fn next_wake(&self) -> Option<Raw>;

    /// The name by which the status and the log know a source.
    fn name(&self, source: SourceId, now: Raw) -> Option<String>;

    /// Each of its sources, in the order of the configuration.
    fn describe(&self, now: Raw) -> Vec<Description>;

    /// The sources that may be about to give their first time.
    fn starting(&self, now: Raw) -> Vec<SourceId>;

    /// Whether some source answers, and may be finding its own time just now.
    fn has_unsynchronised_source(&self, _now: Raw) -> bool {
        false
    }

    /// The time that a source has stated, even if it has not offered it yet.
    fn stated_time(&self, _source: SourceId) -> Option<Tai> {
        None
    }

    /// Whether a source's time is the same whatever the leap-second count, so that it can bear out none.
    fn gives_only_gps_time(&self, _source: SourceId) -> bool {
        false
    }

    /// The sources that have no vote on the time, as theirs may be ours, but know of leap seconds for themselves.
    fn leap_witnesses(&self, _now: Raw) -> Vec<SourceId> {
        Vec::new()
    }

    /// Why a source would be `ahead` of the others by that much.
    fn explain_offset(&self, _source: SourceId, _now: Raw, _ahead: Span) -> Option<String> {
        None
    }

    /// Takes the result of each update.
    fn on_selection(&mut self, _now: Raw, _selector: &Selector, _timescale: &Timescale) {}

    /// A line for the log about each hardware fault that has begun since the last call.
    fn new_faults(&mut self, _now: Raw) -> Vec<String> {
        Vec::new()
    }

    /// Takes the keys of a key file that was read again.
    fn set_keys(&mut self, _keys: &Keys) {}

    /// Every sample has been forgotten, so fresh ones are needed soon.
    fn start_over(&mut self) {}

    /// The machine was suspended, so the raw clock has missed some time.
    fn resume(&mut self) {}
}

/// What a source has to say about itself.
pub struct Description {
    pub id: SourceId,
    pub name: String,
    /// Its condition in words, where that adds to its standing in the vote.
    pub condition: Option<String>,
    pub health: Health,
    /// What the operator should know, though the source works.
    pub warnings: Vec<Warning>,
    /// Its time now, and when it last answered. These are for a source that is measured but gives no samples.
    pub time: Option<Tai>,
    pub last_heard: Option<Raw>,
    pub details: Details,
}

impl Description {
    pub fn new(id: SourceId, name: String, details: Details) -> Self {
        let health = Health::Sound;
        Self {
            id,
            name,
            condition: None,
            health,
            warnings: Vec::new(),
            time: None,
            last_heard: None,
            details,
        }
    }
}

/// Whether a source's condition is a problem.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Sound,
    /// It is a problem whenever it gives no time.
    SoundIfAvailable,
    /// The same, for a server of a pool whose other servers give time.
    Replaceable,
    NoFix,
    NoPps,
    Distrusted,
    /// Its time may have jumped, and only its owner or another source can tell.
    Jumped,
    /// It has some other fault.
    Faulty,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Warning {
    #[error("only its PPS device has the pulse: {0}")]
    CardPulse(CardTrouble),
    #[error(
        "only its network card has the pulse: its PPS device has fallen silent; check the wire to the GPIO"
    )]
    DevicePulse,
    /// With the reason, and what to try.
    #[error("{0}")]
    PollingFailed(String),
    #[error("its date has rolled over, and is corrected by {weeks_added:+} weeks")]
    WeekRollover { weeks_added: i64 },
    #[error(
        "its time messages arrive over a second after their pulse, so after a restart it could be a second slow; \
         raise its baud rate, or add [[upstream]] servers. If its port is not full, its time may have gone back \
         unheard, and this server is fast; restart skytick"
    )]
    MessagesLate,
    /// With the reason.
    #[error(
        "OSNMA used to work and no longer does: {0}. A spoofer could cause this. \
         If it is as it should be, `sudo systemctl kill -s USR1 skytick` clears this"
    )]
    AuthenticationLost(String),
    #[error(
        "Galileo announces a new Merkle tree for OSNMA; get it from the European GNSS Service Centre, and set osnma_trees"
    )]
    NewMerkleTree,
}

/// The part of a source's status that only its kind has. The engine passes it on unread.
pub struct Details {
    pub kind: SourceKind,
    pub receiver: Option<ReceiverStatus>,
    pub server: Option<ServerStatus>,
    pub member: Option<MemberStatus>,
}

impl Details {
    pub fn of(kind: SourceKind) -> Self {
        Self { kind, receiver: None, server: None, member: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SourceKind {
    Receiver,
    Upstream,
    Member,
}

impl SourceKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Receiver => "receiver",
            Self::Upstream => "upstream",
            Self::Member => "member",
        }
    }
}
