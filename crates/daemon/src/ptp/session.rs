//! Runs the port for as long as its interface stays up.

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::io::ErrorKind;
use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use skytick_clock::CardClock;
use skytick_ntp::AccessList;
use skytick_os::clock::ClockPair;
use skytick_os::net::{BATCH, Datagram, Queue, ReceiveBatch, Stamps, stamp_every_packet};
use skytick_os::raw_clock::raw_now;
use skytick_ptp::{Port, PortState, PtpStatus, Received, Settings, Stamp, TimeBase, Transmit};
use skytick_time::{Raw, Span, Timescale};

use super::card::Card;
use super::error::{CardFault, LinkError};
use super::sockets::{Peer, Sockets, usable_link};
use crate::net::Interfaces;

/// This many Syncs in a row without a timestamp show that none will come.
const MOST_UNSTAMPED_SYNCS: u32 = 16;
/// A card whose timestamps have failed is tried again after this long.
const CARD_RETRY: Span = Span::from_secs(300);
const LINK_CHECK_INTERVAL: Span = Span::SECOND;

/// What the port's thread and the rest of the daemon have in common.
pub struct Shared {
    pub settings: Settings,
    pub access: AccessList,
    pub interfaces: Interfaces,
    pub hasher: RandomState,
    pub timescale: Arc<ArcSwap<Timescale>>,
    /// What the engine knows of the card's clock, if that card stamps a receiver's pulse.
    pub card_clock: ArcSwapOption<CardClock>,
    pub report: ArcSwap<PtpReport>,
}

#[derive(Clone)]
pub struct PtpReport {
    pub status: PtpStatus,
    pub fault: Option<Arc<LinkError>>,
    pub card_fault: Option<Arc<CardFault>>,
    pub has_unmeasured_slave: bool,
}

impl PtpReport {
    pub fn closed(status: PtpStatus, fault: Option<LinkError>) -> Self {
        Self { status, fault: fault.map(Arc::new), card_fault: None, has_unmeasured_slave: false }
    }
}

/// Who stamps the packets.
enum Stamper {
    Card(Box<Card>),
    /// The card has no timestamps.
    Kernel,
    KernelForNow {
        fault: Arc<CardFault>,
        until: Raw,
    },
}

pub struct Session<'a> {
    shared: &'a Shared,
    sockets: Sockets,
    port: Port,
    stamper: Stamper,
    /// Nothing while the kernel stamps, and while the card's clock is not known.
    card_clock: Option<CardClock>,
    next_link_check: Raw,
}

impl<'a> Session<'a> {
    pub fn open(shared: &'a Shared) -> Result<Self, LinkError> {
        let sockets = Sockets::open(&shared.settings)?;
        let now = raw_now();
        let port =
            Port::new(shared.settings.clone(), sockets.link.mac, shared.report.load().status.counters, now);
        let mut session =
            Self { shared, sockets, port, stamper: Stamper::Kernel, card_clock: None, next_link_check: now };
        session.choose_stamper(now, Card::open(&shared.settings, now))?;
        Ok(session)
    }

    pub fn run(mut self) -> Result<Infallible, LinkError> {
        let mut batch = ReceiveBatch::default();
        loop {
            if raw_now() >= self.port.next_wake() {
                self.wake()?;
            }
            self.wait();
            // Each pass takes one batch of each, so that no flood can hold up a Sync.
            for datagram in batch.receive(&self.sockets.event, Queue::Departed).into_iter().flatten() {
                self.take_departure(&datagram)?;
            }
            let mut arrivals = 0;
            for datagram in batch.receive(&self.sockets.event, Queue::Arrived).into_iter().flatten() {
                self.take_arrival(&datagram);
                arrivals += 1;
            }
            // Departures share the socket's buffer with arrivals. Those that a flood crowds out are no fault of the card.
            if arrivals == BATCH {
                self.port.forget_unstamped_syncs();
            }
            for datagram in batch.receive(&self.sockets.general, Queue::Arrived).into_iter().flatten() {
                self.take_arrival(&datagram);
            }
        }
    }

    /// Sleeps until a socket has something, or the port's timer runs out.
    fn wait(&self) {
        let mut sockets =
            [&self.sockets.event, &self.sockets.general].map(|it| PollFd::new(it, PollFlags::IN));
        let wait = Timespec::try_from((self.port.next_wake() - raw_now()).to_std()).unwrap_or_default();
        // A signal only cuts the wait short.
        let _ = poll(&mut sockets, Some(&wait));
    }

    fn interface(&self) -> String {
        self.shared.settings.interface.clone()
    }

    fn time_base(&self) -> Option<TimeBase> {
        let can_stamp = self.card_clock.is_some() || !matches!(self.stamper, Stamper::Card(_));
        can_stamp.then(|| TimeBase { timescale: **self.shared.timescale.load(), card: self.card_clock })
    }

    fn wake(&mut self) -> Result<(), LinkError> {
        self.check_link(raw_now())?;
        self.check_stamper(raw_now())?;
        let time = self.time_base();
        for transmit in self.port.wake(raw_now(), time.as_ref()) {
            self.multicast(&transmit)?;
        }
        self.report(self.port.status(raw_now(), time.as_ref()));
        Ok(())
    }

    fn check_link(&mut self, now: Raw) -> Result<(), LinkError> {
        if now < self.next_link_check {
            return Ok(());
        }
        self.next_link_check = now + LINK_CHECK_INTERVAL;
        if let Stamper::Card(card) = &mut self.stamper
            && card.has_spoilt_request()
        {
            self.port.note_spoilt_request(now);
        }
        let is_same = usable_link(&self.shared.settings)? == self.sockets.link;
        if is_same { Ok(()) } else { Err(LinkError::Changed(self.interface())) }
    }

    fn check_stamper(&mut self, now: Raw) -> Result<(), LinkError> {
        let has_no_departures = self.port.unstamped_syncs() >= MOST_UNSTAMPED_SYNCS;
        let is_missing_stamps = self.port.unstamped_syncs() > 0 || self.port.has_unmeasured_slave(now);
        let choice = match &mut self.stamper {
            Stamper::Card(_) if has_no_departures => Err(CardFault::NoDepartures(self.interface())),
            _ if has_no_departures => return Err(LinkError::NoDepartures(self.interface())),
            Stamper::Card(card) => {
                let from_engine = self.shared.card_clock.load().as_deref().copied();
                match card.keep_enabled(now, is_missing_stamps).and_then(|()| card.follow(now, from_engine)) {
                    Ok(clock) => {
                        self.card_clock = clock;
                        return Ok(());
                    }
                    Err(fault) => Err(fault),
                }
            }
            Stamper::KernelForNow { until, .. } if now >= *until => Card::open(&self.shared.settings, now),
            Stamper::KernelForNow { .. } | Stamper::Kernel => return Ok(()),
        };
        self.choose_stamper(now, choice)
    }

    fn choose_stamper(&mut self, now: Raw, card: Result<Option<Card>, CardFault>) -> Result<(), LinkError> {
        let has_card = matches!(card, Ok(Some(_)));
        stamp_every_packet(&self.sockets.event, has_card)
            .map_err(|error| LinkError::Unusable(self.interface(), error))?;
        self.card_clock = None;
        self.port.forget_unstamped_syncs();
        self.stamper = match card {
            Ok(Some(card)) => Stamper::Card(card.into()),
            Ok(None) => Stamper::Kernel,
            Err(fault) => Stamper::KernelForNow { fault: fault.into(), until: now + CARD_RETRY },
        };
        Ok(())
    }

    /// `near` is when the kernel handled the packet, for when it has not said so.
    fn stamp(&self, stamps: Stamps) -> impl FnOnce(Raw) -> Option<Stamp> + use<> {
        let kernel = stamps.kernel.and_then(|time| ClockPair::now().to_raw(time));
        let has_card = matches!(self.stamper, Stamper::Card(_));
        move |near| {
            if has_card {
                Some(Stamp::Card { phc: stamps.hardware?, near: kernel.unwrap_or(near) })
            } else {
                kernel.map(Stamp::Kernel)
            }
        }
    }

    fn take_departure(&mut self, datagram: &Datagram<'_>) -> Result<(), LinkError> {
        let time = self.time_base();
        let follow_up = self.port.departed(datagram.bytes, self.stamp(datagram.stamps), time.as_ref());
        follow_up.map_or(Ok(()), |follow_up| self.multicast(&follow_up))
    }

    fn take_arrival(&mut self, datagram: &Datagram<'_>) {
        let Some(message) = self.sockets.unwrap(datagram) else { return };
        let sender = match message.from {
            Peer::Udp(from) if !self.shared.interfaces.admit(&self.shared.access, from.ip()) => {
                self.port.counters.denied += 1;
                return;
            }
            Peer::Udp(from) => self.shared.hasher.hash_one(from.ip()),
            Peer::Ethernet(from) => self.shared.hasher.hash_one(from),
        };
        let now = raw_now();
        let stamp = self.stamp(datagram.stamps)(now);
        let received = Received { bytes: message.bytes, sender, is_unicast: message.is_unicast, stamp };
        let time = self.time_base();
        if let Some(answer) = self.port.receive(now, received, time.as_ref()) {
            // A sender that cannot be reached is no fault of the port.
            let _ = self.sockets.send(&answer, Some(message.from));
        }
    }

    fn multicast(&self, transmit: &Transmit) -> Result<(), LinkError> {
        match self.sockets.send(transmit, None) {
            // A full queue loses one message, as the network may.
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Ok(()),
            outcome => outcome.map_err(|error| LinkError::CannotSend(self.interface(), error)),
        }
    }

    /// Publishes the status, and logs what has changed.
    fn report(&self, status: PtpStatus) {
        let earlier = self.shared.report.load();
        // A port that could not send is not well again just because it has opened.
        let could_not_send = earlier.fault.as_deref().is_some_and(LinkError::shows_only_on_sending);
        let has_sent = status.counters.follow_ups > earlier.status.counters.follow_ups;
        if could_not_send && !has_sent && status.state != PortState::Passive {
            return;
        }
        let card_fault = match &self.stamper {
            Stamper::KernelForNow { fault, .. } => Some(Arc::clone(fault)),
            Stamper::Card(_) | Stamper::Kernel => None,
        };
        if let (None, Some(fault)) = (&earlier.card_fault, &card_fault) {
            tracing::warn!("PTP uses the kernel's timestamps: {fault}");
        }
        if status.state != earlier.status.state {
            let interface = &status.interface;
            match (status.state, &status.better_master) {
                (PortState::Passive, Some(master)) => {
                    tracing::info!("PTP on {interface} is passive, as grandmaster {master} is better");
                }
                (state, _) => tracing::info!("PTP on {interface} is {}", state.name()),
            }
        }
        let has_unmeasured_slave = self.port.has_unmeasured_slave(raw_now());
        self.shared.report.store(PtpReport { status, fault: None, card_fault, has_unmeasured_slave }.into());
    }
}
