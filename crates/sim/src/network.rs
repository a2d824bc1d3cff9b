//! An upstream server and the path to it. It answers with the real server's logic.

use std::net::SocketAddr;

use rand_chacha::rand_core::SeedableRng;
use skytick_ntp::Random;
use skytick_ntp::nts::{CookieKeys, SessionKeys};
use skytick_ntp::server::{Policy, Responder, Tables};
use skytick_source::upstream::Session;
use skytick_time::{LeapNews, LeapTable, Origin, Raw, Span, State, Tai, Timescale, UnixTime};

/// What RFC 8915 has a server send, in section 4.1.6.
const COOKIES: usize = 8;
/// One each for TCP, for TLS 1.3 and for the request.
const KEY_EXCHANGE_ROUND_TRIPS: i64 = 3;

pub struct Server {
    pub host: String,
    pub address: SocketAddr,
    pub is_reachable: bool,
    /// How far ahead its clock is, and the bound that it claims.
    pub error: Span,
    pub bound: Span,
    /// The part of that which its own vote has added.
    pub widening: Span,
    pub stratum: u8,
    pub reference_id: [u8; 4],
    pub root_delay: Span,
    /// What it believes that is not so.
    pub false_leap: Option<LeapNews>,
    /// The way there and the way back: the least delay, and the mean of the queueing on top.
    pub legs: [(Span, Span); 2],
    pub policy: Policy,
    /// Its latest answer, until a judge takes it.
    pub(super) told: Option<Told>,
    responder: Responder,
    random: fastrand::Rng,
}

/// What one answer has said, held against the truth.
#[derive(Clone, Copy, Debug)]
pub(super) struct Told {
    /// How far ahead of UTC its clock was, and the bound that it claimed.
    pub error: Span,
    pub bound: Span,
    pub round_trip: Span,
    pub is_local_clock: bool,
    pub has_false_leap: bool,
}

impl Server {
    /// Server `index`: honest, at stratum 1, a few milliseconds away.
    pub fn new(index: u8) -> Self {
        let leg = (Span::from_micros(2000 + 500 * i64::from(index)), Span::from_micros(200));
        Self {
            host: format!("simulated-{}.invalid", index + 1),
            // An address that is set aside for examples (RFC 5737).
            address: ([192, 0, 2, index + 1], skytick_ntp::PORT).into(),
            is_reachable: true,
            error: Span::ZERO,
            bound: Span::from_micros(20),
            widening: Span::ZERO,
            stratum: 1,
            reference_id: *b"SIM\0",
            root_delay: Span::ZERO,
            false_leap: None,
            legs: [leg; 2],
            policy: Policy::default(),
            told: None,
            responder: Responder::new(Tables::for_clients(1, [index; 32]), [index; 32]),
            random: fastrand::Rng::with_seed(0x5E4F + u64::from(index)),
        }
    }

    /// What a client typically finds it to be within.
    pub(super) fn root_distance(&self) -> Span {
        let [there, back] = self.legs.map(|(least, queueing)| least + queueing * 2);
        self.bound + (there + back) / 2
    }

    /// Whether it says that its time is only its own clock's.
    pub(super) fn has_local_clock(&self) -> bool {
        self.stratum >= Origin::LOCAL_STRATUM
    }

    /// The answer to a request that leaves now, and when it is back.
    pub(super) fn exchange(
        &mut self,
        time: Tai,
        request: &[u8],
        leaps: &LeapTable,
    ) -> Option<(Tai, Vec<u8>)> {
        let [there, back] =
            self.legs.map(|(least, queueing)| least + queueing.scaled(super::exponential(&mut self.random)));
        let arrival = time + there;
        let at = Raw::from_nanos(time.nanos());
        let true_utc = leaps.to_unix(arrival);
        let mut leaps = leaps.clone();
        if let Some(news) = self.false_leap {
            leaps.learn(arrival, news);
        }
        let timescale = Timescale {
            state: State::Locked,
            bound: self.bound,
            widening: self.widening,
            limit: Span::MAX,
            origin: Origin {
                stratum: self.stratum,
                reference_id: self.reference_id,
                root_delay: self.root_delay,
            },
            ..Timescale::acquiring(at, arrival + self.error, leaps.state_at(arrival + self.error))
        };
        let client = ([198, 51, 100, 1], 50_123).into();
        let answer = self.responder.answer(request, client, [at, at], &self.policy, &timescale).ok();
        let answer = answer.filter(|_| self.is_reachable)?;
        self.told = Some(Told {
            error: self.error + (leaps.to_unix(arrival) - true_utc),
            bound: self.bound,
            round_trip: there + back,
            is_local_clock: self.has_local_clock(),
            has_false_leap: self.false_leap.is_some(),
        });
        Some((arrival + back, answer))
    }

    /// Lets it take NTS. The TLS handshake is not simulated, only what it yields.
    pub(super) fn offer_nts(&mut self) {
        self.policy.cookie_keys = Some(CookieKeys::new(UnixTime::default(), &mut self.new_random()));
    }

    /// The outcome of an NTS key exchange, and how long it takes. Nothing if none can be made now.
    pub(super) fn exchange_keys(&mut self) -> Option<(Span, Session)> {
        let mut random = self.new_random();
        let cookie_keys = self.policy.cookie_keys.as_ref().filter(|_| self.is_reachable)?;
        let mut new_key = || std::array::from_fn(|_| self.random.u8(..));
        let keys = SessionKeys { client_to_server: new_key(), server_to_client: new_key() };
        let cookies = cookie_keys.seal(&keys, &mut random).take(COOKIES).map(Vec::from).collect();
        let round_trip = self.legs[0].0 + self.legs[1].0;
        Some((round_trip * KEY_EXCHANGE_ROUND_TRIPS, Session { keys, cookies, server: self.address }))
    }

    fn new_random(&mut self) -> Random {
        Random::seed_from_u64(self.random.u64(..))
    }
}
