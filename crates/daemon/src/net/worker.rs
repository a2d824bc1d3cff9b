//! The hot path: one thread that answers one socket, in batches, with no allocation and no lock.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::Relaxed};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use skytick_compat::ntpq::is_control;
use skytick_ntp::server::{
    BATCH, Conditions, DelayClass, IDLE_PAUSE, Path, Reply, Responder, Sent, TransmitDelays, Work,
    header_template, timestamp,
};
use skytick_ntp::{DropCounters, DropReason, LONGEST_PACKET, ReplyCounters};
use skytick_os::clock::ClockPair;
use skytick_os::net::{self, Datagram, LocalAddress, Outgoing, Queue, ReceiveBatch, StampRequest};
use skytick_os::raw_clock::raw_now;
use skytick_time::{Raw, Span, Timescale};

use super::hardware::Card;
use super::shared::Shared;

/// Learning a departure costs half as much as a reply, so under load it is done for one batch in this many.
const BATCHES_PER_SAMPLE: usize = 32;
/// The most replies that go to the kernel in one call. Each waits for those before it, by a time that varies. On x86,
/// two keep the worst timestamps close to chronyd's. Four make them three times worse, for little more speed.
const SEND_BATCH: usize = 2;
/// A departure is awaited for this long, and only so many at once: some drivers report none.
const DEPARTURE_TIMEOUT: Span = Span::from_millis(50);
const MOST_AWAITED: usize = 4 * BATCH;

// The responder sizes its tables for the batches and the packets that a socket gives.
const _: () = assert!(BATCH == net::BATCH && LONGEST_PACKET == net::LONGEST_DATAGRAM);

/// What a worker publishes. It is the only writer.
#[derive(Default)]
#[repr(align(64))]
pub struct Counters {
    pub replies: ReplyCounters,
    pub dropped: DropCounters,
    pub interleaved: AtomicU64,
    /// When it last sent, on the raw clock, and the compensation that the reply had.
    pub last_send_ns: AtomicI64,
    pub compensation_ns: AtomicI64,
    /// Whether the latest request from the network lacked the card's timestamp.
    pub missed_hardware: AtomicBool,
}

struct Addressed {
    reply: Reply,
    to: SocketAddr,
    from: Option<LocalAddress>,
    path: Path,
}

/// A reply whose departure the kernel was asked to report.
struct Awaited {
    sent: Sent,
    path: Path,
    /// When the clock was read for it.
    stamped: Raw,
    /// The class, and the place in a batch, whose compensation is learned from its delay.
    delay_case: Option<(DelayClass, usize)>,
}

pub struct Worker {
    socket: Arc<UdpSocket>,
    /// What the socket is bound to, unless that is every address.
    address: Option<IpAddr>,
    has_timestamps: bool,
    shared: Arc<Shared>,
    counters: Arc<Counters>,
    responder: Responder,
    replies: [Addressed; BATCH],
    delays: TransmitDelays,
    awaited: VecDeque<Awaited>,
    batches: usize,
    last_send: Raw,
}

impl Worker {
    pub fn new(socket: Arc<UdpSocket>, has_timestamps: bool, shared: Arc<Shared>, seed: [u8; 32]) -> Self {
        let unused = |_| Addressed {
            reply: Reply::default(),
            to: ([0; 4], 0).into(),
            from: None,
            path: Path::Loopback,
        };
        Self {
            address: socket.local_addr().ok().map(|own| own.ip()).filter(|ip| !ip.is_unspecified()),
            socket,
            has_timestamps,
            responder: Responder::new(shared.tables.clone(), seed),
            shared,
            counters: Arc::default(),
            replies: std::array::from_fn(unused),
            delays: TransmitDelays::default(),
            awaited: VecDeque::with_capacity(MOST_AWAITED),
            batches: 0,
            last_send: Raw::default(),
        }
    }

    pub fn counters(&self) -> Arc<Counters> {
        self.counters.clone()
    }

    pub fn run(mut self) {
        let mut batch_buffer = ReceiveBatch::default();
        let shared = self.shared.clone();
        let socket = self.socket.clone();
        loop {
            // A card, or a queue before the driver, reports a departure only after the call that sent it.
            let queue = if self.awaited.is_empty() { Queue::Next } else { Queue::Arrived };
            match batch_buffer.receive(&socket, queue) {
                _ if shared.is_stopping.load(Relaxed) => return,
                Ok(requests) => self.answer(requests, &shared),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let timeout = Timespec { tv_sec: 0, tv_nsec: DEPARTURE_TIMEOUT.nanos() as _ };
                    let _ = poll(&mut [PollFd::new(&socket, PollFlags::IN)], Some(&timeout));
                }
                // The kernel is short of memory. Spinning would not help it.
                Err(_) => std::thread::sleep(DEPARTURE_TIMEOUT.to_std()),
            }
            if !self.awaited.is_empty() {
                self.collect_departures(&mut batch_buffer, &shared);
            }
        }
    }

    fn answer<'a>(&mut self, requests: impl ExactSizeIterator<Item = Datagram<'a>>, shared: &Shared) {
        let timescale = shared.timescale.load();
        let policy = shared.policy.load();
        let card = shared.card.load();
        let attached = shared.interfaces.networks();
        let clocks = ClockPair::now();
        let conditions = Conditions {
            policy: &policy,
            attached: &attached,
            timescale: &timescale,
            header_template: header_template(&timescale, clocks.raw, shared.precision),
            is_busy: requests.len() == BATCH,
        };
        let group = shared
            .peer_input
            .get()
            .and_then(|peer_input| Some((peer_input, policy.keys.get(peer_input.key)?)));
        let mut count = 0;
        for request in requests {
            let (received, path) = self.arrival(&request, clocks, card.card());
            if group.is_some_and(|(peer_input, key)| {
                let to = request.to.map(|to| to.address.to_canonical()).or(self.address);
                peer_input.takes(key, request.bytes, request.from, to, received)
            }) {
                continue;
            }
            if is_control(request.bytes)
                && let Some(query_input) = shared.query_input.get()
                && query_input.takes(&request, &self.socket, &attached, received)
            {
                continue;
            }
            let next = &mut self.replies[count];
            match self.responder.prepare(request.bytes, request.from, received, &conditions, &mut next.reply)
            {
                Ok(()) => {
                    next.to = request.from;
                    next.from = request.to;
                    next.path = path;
                    count += 1;
                }
                Err(reason) => self.counters.dropped.count(reason),
            }
        }

        // A reply that must be sealed goes alone, so that no other waits for that with its timestamp written.
        let mut start = 0;
        while start < count {
            let path = self.replies[start].path;
            let alike = |other: &&Addressed| other.reply.work() == Work::None && other.path == path;
            let run = self.replies[start..count].iter().take(SEND_BATCH).take_while(alike).count();
            start += self.send(start..start + run.max(1), clocks.raw, &timescale);
        }
    }

    /// When a request came, and the way that its reply will go. With no usable timestamp it is taken to have come
    /// now, which only lengthens the round trip that the client sees.
    #[inline]
    fn arrival(&self, request: &Datagram, clocks: ClockPair, card: Option<&Card>) -> (Raw, Path) {
        let by_kernel = request.stamps.kernel.and_then(|stamp| clocks.to_raw(stamp)).unwrap_or(clocks.raw);
        let path = match request.from.ip().to_canonical() {
            client if client.is_loopback() => return (by_kernel, Path::Loopback),
            IpAddr::V4(_) => Path::DriverV4,
            IpAddr::V6(_) => Path::DriverV6,
        };
        let by_card = card.and_then(|card| {
            card.arrival(request.stamps, by_kernel, request.bytes.len(), path == Path::DriverV6)
        });
        self.counters.missed_hardware.store(by_card.is_none(), Relaxed);
        by_card.map_or((by_kernel, path), |at| (at, Path::Hardware))
    }

    /// Stamps and sends replies of one kind. Gives how many of them are done with, which is at least one.
    fn send(&mut self, range: Range<usize>, now: Raw, timescale: &Timescale) -> usize {
        let batch = &mut self.replies[range];
        let path = batch[0].path;
        let pause = now - self.last_send;
        let class = DelayClass::new(path, batch[0].reply.work(), pause);
        // A kernel without timestamps is an emulation, which may not know `MSG_PROBE` either.
        if pause >= IDLE_PAUSE && self.has_timestamps {
            net::warm_send_path(&self.socket, batch[0].to, batch[0].from);
        }
        let stamped = raw_now();
        self.last_send = stamped;
        for (place, addressed) in batch.iter_mut().enumerate() {
            let departure = stamped + self.delays.compensation(class, place);
            self.responder.finish(&mut addressed.reply, timestamp(timescale, departure));
        }

        // Asking about one reply delays those behind it, so one place is sampled at a time, each in its turn.
        self.batches = self.batches.wrapping_add(1);
        let sampled = match pause {
            _ if pause >= IDLE_PAUSE => Some(self.batches % batch.len()),
            _ if self.batches.is_multiple_of(BATCHES_PER_SAMPLE) => {
                Some(self.batches / BATCHES_PER_SAMPLE % batch.len())
            }
            _ => None,
        };
        let is_asked =
            |place, reply: &Reply| self.has_timestamps && (sampled == Some(place) || reply.wants_departure());
        let asking = if path == Path::Hardware { StampRequest::KernelAndCard } else { StampRequest::Kernel };
        let datagrams = batch.iter().enumerate().map(|(place, Addressed { reply, to, from, .. })| {
            let stamp = if is_asked(place, reply) { asking } else { StampRequest::Nobody };
            Outgoing { bytes: reply.bytes(), to: *to, from: *from, stamp }
        });
        let Ok(count @ 1..) = net::send(&self.socket, datagrams) else {
            self.counters.dropped.count(DropReason::SendFailed);
            return 1;
        };

        let mut is_undisturbed = true;
        for (place, Addressed { reply, .. }) in batch[..count].iter().enumerate() {
            self.counters.replies.count(reply.kind());
            if reply.is_interleaved() {
                self.counters.interleaved.fetch_add(1, Relaxed);
            }
            if is_asked(place, reply) {
                if self.awaited.len() == MOST_AWAITED {
                    self.awaited.pop_front();
                }
                let delay_case = std::mem::take(&mut is_undisturbed).then_some((class, place));
                self.awaited.push_back(Awaited { sent: reply.sent(), path, stamped, delay_case });
            }
        }
        self.counters.last_send_ns.store(stamped.nanos(), Relaxed);
        self.counters.compensation_ns.store(self.delays.compensation(class, 0).nanos(), Relaxed);
        count
    }

    fn collect_departures(&mut self, batch_buffer: &mut ReceiveBatch, shared: &Shared) {
        while let Ok(frames) = batch_buffer.receive(&self.socket, Queue::Departed) {
            let is_last = frames.len() < BATCH;
            let clocks = ClockPair::now();
            let timescale = shared.timescale.load();
            let card = shared.card.load();
            for frame in frames {
                self.note_departure(&frame, clocks, card.card(), &timescale);
            }
            if is_last {
                break;
            }
        }
        if !self.awaited.is_empty() {
            let oldest = raw_now() - DEPARTURE_TIMEOUT;
            self.awaited.retain(|awaited| awaited.stamped > oldest);
        }
    }

    fn note_departure(
        &mut self,
        frame: &Datagram,
        clocks: ClockPair,
        card: Option<&Card>,
        timescale: &Timescale,
    ) {
        let Some(index) = self.awaited.iter().position(|awaited| awaited.sent.is_in(frame.bytes)) else {
            return;
        };
        let Awaited { sent, path, stamped, delay_case } = self.awaited[index];
        let by_card = card.and_then(|card| card.time_of(frame.stamps, stamped));
        let departure = by_card.or_else(|| clocks.to_raw(frame.stamps.kernel?)).filter(|&at| at >= stamped);
        if let Some(departure) = departure {
            self.responder.departed(&sent, timestamp(timescale, departure));
        }
        // The driver's timestamp serves until the card's, which comes second, replaces it.
        if path != Path::Hardware || frame.stamps.hardware.is_some() {
            self.awaited.remove(index);
            if let Some(((class, place), departure)) = delay_case.zip(departure) {
                self.delays.learn(class, place, departure - stamped);
            }
        }
    }
}
