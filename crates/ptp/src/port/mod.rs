//! The port: its state, and the messages that it sends on a timer.

mod answers;

use std::collections::VecDeque;

use skytick_time::{Raw, Span};

use super::bmca::ForeignMasters;
use super::limit::Limits;
use super::message::{
    Announce, ClockIdentity, Grandmaster, Header, MessageType, PortIdentity, TIMESTAMP_LEN, TWO_STEP,
    timestamp,
};
use super::properties::{PeakBound, Properties, accuracy_limit};
use super::settings::{ANNOUNCE_RECEIPT_TIMEOUT, LOG_ANNOUNCE_INTERVAL, interval};
use super::unmeasured::Unmeasured;
use super::{Counters, PortState, PtpStatus, Settings, Stamp, TimeBase};

/// The state is decided again this often.
const DECISION_INTERVAL: Span = Span::from_millis(250);
/// A Sync waits this long for the timestamp of its departure. A compute module's can take 200 ms.
const DEPARTURE_TIMEOUT: Span = Span::from_millis(900);

/// A message from the network.
#[derive(Clone, Copy, Debug)]
pub struct Received<'a> {
    pub bytes: &'a [u8],
    /// A hash of the sender's address.
    pub sender: u64,
    /// Whether it was sent to this machine alone.
    pub is_unicast: bool,
    pub stamp: Option<Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// The multicast group, through the socket whose departures are stamped.
    EventGroup,
    GeneralGroup,
    /// The general port of whoever sent the request.
    SendersGeneralPort,
    /// The very socket that sent the request.
    Sender,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub to: Destination,
    pub bytes: Vec<u8>,
}

/// A Sync that waits for the timestamp of its departure.
struct SentSync {
    header: Header,
    bytes: Vec<u8>,
    at: Raw,
}

pub struct Port {
    settings: Settings,
    mac: [u8; 6],
    identity: PortIdentity,
    state: PortState,
    /// Nothing while there is no time.
    properties: Option<Properties>,
    peak_bound: PeakBound,
    foreign_masters: ForeignMasters,
    listens_until: Raw,
    next_decision: Raw,
    next_announce: Raw,
    next_sync: Raw,
    sent_syncs: VecDeque<SentSync>,
    unstamped_syncs: u32,
    limits: Limits,
    unmeasured: Unmeasured,
    pub counters: Counters,
}

impl Port {
    /// `counters` are those of any earlier port, so that counts and sequence numbers go on.
    pub fn new(settings: Settings, mac: [u8; 6], counters: Counters, now: Raw) -> Self {
        Self {
            settings,
            mac,
            identity: PortIdentity { clock: ClockIdentity::from_mac(mac), port: 1 },
            state: PortState::Listening,
            properties: None,
            peak_bound: PeakBound::default(),
            foreign_masters: ForeignMasters::default(),
            listens_until: now + interval(LOG_ANNOUNCE_INTERVAL) * ANNOUNCE_RECEIPT_TIMEOUT.into(),
            next_decision: now,
            next_announce: now,
            next_sync: now,
            sent_syncs: VecDeque::new(),
            unstamped_syncs: 0,
            limits: Limits::default(),
            unmeasured: Unmeasured::default(),
            counters,
        }
    }

    pub fn next_wake(&self) -> Raw {
        match self.state {
            PortState::Master => self.next_decision.min(self.next_announce).min(self.next_sync),
            _ => self.next_decision,
        }
    }

    /// How many of the latest Syncs have got no timestamp.
    pub fn unstamped_syncs(&self) -> u32 {
        self.unstamped_syncs
    }

    /// For when they say nothing of the timestamps to come.
    pub fn forget_unstamped_syncs(&mut self) {
        self.unstamped_syncs = 0;
    }

    /// For a request that the card's driver has spoilt so that it never arrived. Its sender is not known.
    pub fn note_spoilt_request(&mut self, now: Raw) {
        self.unmeasured.note_loss(now, 0);
    }

    pub fn has_unmeasured_slave(&self, now: Raw) -> bool {
        self.state == PortState::Master && self.unmeasured.has_slave(now)
    }

    /// Decides the state, and returns the messages that are due. `time` is nothing while packets cannot be timed.
    pub fn wake(&mut self, now: Raw, time: Option<&TimeBase>) -> Vec<Transmit> {
        self.next_decision = now + DECISION_INTERVAL;
        while self.sent_syncs.front().is_some_and(|sync| now - sync.at > DEPARTURE_TIMEOUT) {
            self.sent_syncs.pop_front();
            self.miss_departure();
        }
        self.properties = time.filter(|time| time.has_time(now)).map(|time| self.assess(now, time));
        self.state = match self.better_master(now) {
            _ if self.properties.is_none() => PortState::Listening,
            Some(_) => PortState::Passive,
            None if now < self.listens_until => PortState::Listening,
            None => PortState::Master,
        };
        let mut due = Vec::new();
        let (PortState::Master, Some(properties)) = (self.state, self.properties) else { return due };
        if is_due(&mut self.next_sync, now, self.settings.profile.log_sync_interval()) {
            due.push(self.sync(now));
        }
        // It goes after the Sync. A Sync that follows another packet finds warm caches, and so leaves sooner than most.
        if is_due(&mut self.next_announce, now, LOG_ANNOUNCE_INTERVAL) {
            due.push(self.announce(properties));
        }
        due
    }

    fn assess(&mut self, now: Raw, time: &TimeBase) -> Properties {
        // An Announce must stay true until the next one.
        let bound = time.bound(now).max(time.bound(now + interval(LOG_ANNOUNCE_INTERVAL)));
        Properties::of(&time.timescale, now, self.peak_bound.add(now, bound))
    }

    fn grandmaster(&self) -> Grandmaster {
        Grandmaster {
            priority1: self.settings.priority1,
            quality: self.properties.unwrap_or(Properties::UNKNOWN).quality,
            priority2: self.settings.priority2,
            identity: self.identity.clock,
        }
    }

    fn better_master(&self, now: Raw) -> Option<Grandmaster> {
        self.foreign_masters.better_than(&self.grandmaster(), now)
    }

    /// The sequence number is the count of such messages, modulo 2^16.
    fn header(&self, kind: MessageType, count: u64) -> Header {
        Header::new(kind, self.settings.domain, self.identity, count as u16)
    }

    fn announce(&mut self, properties: Properties) -> Transmit {
        let header = Header {
            time_flags: properties.time_flags,
            log_interval: LOG_ANNOUNCE_INTERVAL,
            ..self.header(MessageType::Announce, self.counters.announces)
        };
        let announce = Announce {
            utc_offset_s: properties.utc_offset_s,
            grandmaster: self.grandmaster(),
            steps_removed: 0,
            time_source: properties.time_source,
        };
        self.counters.announces += 1;
        Transmit { to: Destination::GeneralGroup, bytes: header.with_body(&[&announce.to_bytes()]) }
    }

    fn sync(&mut self, now: Raw) -> Transmit {
        let header = Header {
            flags: TWO_STEP,
            log_interval: self.settings.profile.log_sync_interval(),
            ..self.header(MessageType::Sync, self.counters.syncs)
        };
        // A two-step clock may leave the time to the Follow_Up (section 9.5.9.4).
        let bytes = header.with_body(&[&[0; TIMESTAMP_LEN]]);
        self.counters.syncs += 1;
        self.sent_syncs.push_back(SentSync { header, bytes: bytes.clone(), at: now });
        Transmit { to: Destination::EventGroup, bytes }
    }

    /// Takes a frame that has left, with its headers, and returns the Follow_Up if it was a Sync.
    ///
    /// `stamp` is told when that Sync was handed to the kernel.
    pub fn departed(
        &mut self,
        frame: &[u8],
        stamp: impl FnOnce(Raw) -> Option<Stamp>,
        time: Option<&TimeBase>,
    ) -> Option<Transmit> {
        let is_in_frame = |sync: &SentSync| frame.windows(sync.bytes.len()).any(|part| part == sync.bytes);
        let sync = self.sent_syncs.remove(self.sent_syncs.iter().position(is_in_frame)?)?;
        // Since the Sync, the clock may have lost its time.
        let time = time.filter(|time| time.has_time(sync.at))?;
        let Some(departure) = stamp(sync.at).and_then(|stamp| time.time_of(stamp)) else {
            self.miss_departure();
            return None;
        };
        self.unstamped_syncs = 0;
        self.counters.follow_ups += 1;
        let header = Header { kind: MessageType::FollowUp, flags: 0, ..sync.header };
        Some(Transmit { to: Destination::GeneralGroup, bytes: header.with_body(&[&timestamp(departure)]) })
    }

    fn miss_departure(&mut self) {
        self.unstamped_syncs = self.unstamped_syncs.saturating_add(1);
        self.counters.missed_timestamps += 1;
    }

    pub fn status(&self, now: Raw, time: Option<&TimeBase>) -> PtpStatus {
        let quality = self.properties.map(|properties| properties.quality);
        let better_master = if self.state == PortState::Passive { self.better_master(now) } else { None };
        let bounded = time.filter(|time| time.timescale.read(now).is_bounded());
        let stamper = |time: &TimeBase| if time.card.is_some() { "hardware" } else { "kernel" };
        PtpStatus {
            state: self.state,
            clock_identity: Some(self.identity.clock.to_string()),
            better_master: better_master.map(|master| master.identity.to_string()),
            clock_class: quality.map(|quality| quality.class),
            clock_accuracy_s: quality
                .and_then(|quality| accuracy_limit(quality.accuracy))
                .map(Span::secs_f64),
            error_bound_s: bounded.map(|time| time.bound(now).secs_f64()),
            timestamping: time.map(|time| stamper(time).into()),
            uses_card_pulse: time.and_then(|time| time.card).is_some_and(|card| card.own_timescale.is_some()),
            ..PtpStatus::faulty(&self.settings, self.counters)
        }
    }
}

/// Whether a timer has run out. If so it is set again, without catching up on any that were missed.
fn is_due(next: &mut Raw, now: Raw, log_interval: i8) -> bool {
    let is_due = now >= *next;
    if is_due {
        let interval = interval(log_interval);
        let was_idle = now - *next > interval / 2;
        *next = if was_idle { now } else { *next } + interval;
    }
    is_due
}
