//! One exchange as its client sees it: the request, the checks on a reply, and what four timestamps measure.

use std::collections::VecDeque;
use std::net::IpAddr;

use md5::{Digest, Md5};
use skytick_time::{NtpTimestamp, Raw, Span, UnixTime};

use super::fields::{self, FIELD_HEADER_LEN, Trailer};
use super::nts::protect::{self, AUTHENTICATOR_LEN, NtsFields, UNIQUE_ID_LEN};
use super::nts::{COOKIE_SUPPLY, SessionKeys, exchange};
use super::{HIGHEST_STRATUM, Key, Kiss, Mode, Packet, Random, random_bytes};

/// What any IPv6 path carries without fragments.
const LONGEST_REQUEST: usize = 1232;
/// How far the rates of two clocks may differ while one is being slewed (RFC 5905's MAXFREQ).
const RATE_TOLERANCE: f64 = 500e-6;
/// A server that allows for its own delays can overdo it by this much before its timestamps count as false.
const OVERCLAIM_TOLERANCE: Span = Span::from_micros(100);

/// How requests and replies are vouched for.
#[derive(Debug)]
pub enum Protection {
    None,
    Key(Key),
    Nts { keys: SessionKeys, cookies: VecDeque<Vec<u8>> },
}

/// The random values that a reply must return.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    transmit: NtpTimestamp,
    unique_id: [u8; UNIQUE_ID_LEN],
}

/// Why a datagram is not the answer. Anyone may have sent it, so the true answer may still come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ignored {
    Malformed,
    /// Forged, replayed or late.
    Unasked,
    NotAuthentic,
    /// The server says, without proof, that it cannot use our cookie.
    CookieRefused,
}

impl Protection {
    /// A request that tells nothing about our clock. There is none once the cookies are used up.
    pub fn request(&mut self, poll: i8, random: &mut Random) -> Option<(Request, Vec<u8>)> {
        let transmit = NtpTimestamp(u64::from_be_bytes(random_bytes(random)).max(1));
        let request = Request { transmit, unique_id: random_bytes(random) };
        let mut packet = Packet { version: 4, mode: Mode::Client, poll, transmit, ..Packet::default() }
            .to_bytes()
            .to_vec();
        match self {
            Self::None => {}
            Self::Key(key) => key.sign(&mut packet),
            Self::Nts { keys, cookies } => {
                // A cookie is used once, so that an observer cannot link our requests.
                let cookie = cookies.pop_front()?;
                fields::append_copy(&mut packet, protect::UNIQUE_ID, &request.unique_id);
                fields::append_copy(&mut packet, protect::COOKIE, &cookie);
                let room = LONGEST_REQUEST.saturating_sub(packet.len() + AUTHENTICATOR_LEN);
                let lacking = COOKIE_SUPPLY.saturating_sub(cookies.len() + 1);
                for _ in 0..lacking.min(room / (FIELD_HEADER_LEN + cookie.len().next_multiple_of(4))) {
                    fields::append(&mut packet, protect::PLACEHOLDER, cookie.len());
                }
                protect::seal(&mut packet, &keys.client_to_server, &[], random);
            }
        }
        Some((request, packet))
    }

    /// The header of a datagram that truly answers `request`. Its cookies are kept.
    pub fn accept(&mut self, request: &Request, datagram: &[u8]) -> Result<Packet, Ignored> {
        let reply = Packet::parse(datagram)
            .filter(|reply| reply.mode == Mode::Server && (1..=4).contains(&reply.version));
        let reply = reply.ok_or(Ignored::Malformed)?;
        if reply.origin != request.transmit {
            return Err(Ignored::Unasked);
        }
        let trailer = Trailer::parse(datagram, reply.version);
        match self {
            Self::None if trailer.is_none() => return Err(Ignored::Malformed),
            Self::None => {}
            Self::Key(key) => {
                trailer
                    .and_then(|trailer| trailer.mac)
                    .filter(|mac| key.verifies(mac))
                    .ok_or(Ignored::NotAuthentic)?;
            }
            Self::Nts { keys, cookies } => {
                let found = trailer.and_then(|trailer| NtsFields::find(trailer.fields));
                let found = found
                    .filter(|found| found.unique_id == Some(&request.unique_id))
                    .ok_or(Ignored::NotAuthentic)?;
                if reply.kiss() == Some(Kiss::NTS_REFUSED) {
                    return Err(Ignored::CookieRefused);
                }
                let mut buffer = Vec::new();
                let encrypted =
                    found.authenticator.and_then(|it| protect::open(it, &keys.server_to_client, &mut buffer));
                let fresh = encrypted.ok_or(Ignored::NotAuthentic)?.filter(|field| {
                    field.kind == protect::COOKIE
                        && (1..=exchange::LONGEST_COOKIE).contains(&field.body.len())
                });
                cookies.extend(fresh.map(|field| field.body.to_vec()));
                cookies.drain(..cookies.len().saturating_sub(COOKIE_SUPPLY));
            }
        }
        Ok(reply)
    }
}

/// How a server that follows `address` names it (RFC 5905, section 7.3).
pub fn reference_id(address: IpAddr) -> [u8; 4] {
    match address.to_canonical() {
        IpAddr::V4(v4) => v4.octets(),
        IpAddr::V6(v6) => Md5::digest(v6.octets()).as_chunks().0[0],
    }
}

/// Why an answer carries no usable time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unfit {
    #[error("it says that it is not synchronised")]
    Unsynchronised,
    #[error("it is at stratum 15, and no server may follow that")]
    LastStratum,
    #[error("its timestamps contradict each other or the round trip")]
    Inconsistent,
}

/// By Cristian's method: the server's clock showed `time` at `at`, give or take half the round trip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Measurement {
    pub at: Raw,
    pub time: UnixTime,
    /// The round trip, without the time that the server held the request.
    pub delay: Span,
    /// The root distance with this hop: the true time is within this of `time` if the server is honest.
    pub error: Span,
}

impl Measurement {
    /// `near` is any time within 68 years of the truth.
    pub fn new(reply: &Packet, sent: Raw, received: Raw, near: UnixTime) -> Result<Self, Unfit> {
        if !reply.is_synchronised() {
            return Err(Unfit::Unsynchronised);
        } else if reply.stratum == HIGHEST_STRATUM {
            return Err(Unfit::LastStratum);
        }
        let away = received - sent;
        let held = reply.transmit.since(reply.receive);
        let precision = Span::from_secs_f64(f64::from(reply.precision.min(0)).exp2());
        let drift = held.abs().scaled(RATE_TOLERANCE);
        let slack = OVERCLAIM_TOLERANCE + precision + drift;
        let is_set_later = reply.reference.0 != 0 && reply.reference.since(reply.transmit) > Span::SECOND;
        let is_blank = reply.receive.0 == 0 || reply.transmit.0 == 0;
        if is_blank || is_set_later || away < Span::ZERO || held < -slack || held > away + slack {
            return Err(Unfit::Inconsistent);
        }
        let delay = (away - held).abs();
        let error = reply.root_distance() + delay / 2 + precision + drift / 2;
        Ok(Self { at: sent + away / 2, time: reply.receive.to_unix(near) + held / 2, delay, error })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::LeapIndicator;
    use crate::Short;

    const SENT: Raw = Raw::from_secs(50);
    /// Two milliseconds before NTP's era changes.
    const TRUTH: UnixTime = UnixTime::from_nanos(2_085_978_495_998_000_000);

    fn reply(out_ms: i64, held_ms: i64) -> Packet {
        let stamp = |ms| NtpTimestamp::from_unix(TRUTH + Span::from_millis(ms));
        let (reference, receive, transmit) = (stamp(-5000), stamp(out_ms), stamp(out_ms + held_ms));
        Packet { stratum: 2, precision: -30, reference, receive, transmit, ..Packet::default() }
    }

    fn measure(reply: Packet, away_ms: i64) -> Result<Measurement, Unfit> {
        Measurement::new(&reply, SENT, SENT + Span::from_millis(away_ms), TRUTH - Span::DAY * 3650)
    }

    #[test]
    fn the_error_covers_any_asymmetry() {
        for (out_ms, wrong_by_ms) in [(0, -5), (1, -4), (5, 0), (10, 5)] {
            let Measurement { at, time, delay, error } = measure(reply(out_ms, 4), 14).unwrap();
            assert_eq!(
                (delay, time - TRUTH - (at - SENT)),
                (Span::from_millis(10), Span::from_millis(wrong_by_ms))
            );
            assert!((Span::from_millis(5)..Span::from_micros(5002)).contains(&error));
        }
        let distant = Packet { root_delay: Short(1 << 16), root_dispersion: Short(1 << 14), ..reply(5, 0) };
        assert_eq!(measure(distant, 10).unwrap().error, Span::from_nanos(755_000_001));
    }

    #[test]
    fn an_answer_without_usable_time_is_refused() {
        let good = reply(5, 1);
        for (reply, unfit) in [
            (Packet { leap: LeapIndicator::Unsynchronised, ..good }, Unfit::Unsynchronised),
            (Packet { stratum: 0, ..good }, Unfit::Unsynchronised),
            (Packet { stratum: 16, ..good }, Unfit::Unsynchronised),
            (Packet { root_dispersion: Short(u32::MAX), ..good }, Unfit::Unsynchronised),
            (Packet { stratum: 15, ..good }, Unfit::LastStratum),
            (Packet { receive: NtpTimestamp(0), ..good }, Unfit::Inconsistent),
            (Packet { reference: reply(5000, 0).receive, ..good }, Unfit::Inconsistent),
            (reply(5, -1), Unfit::Inconsistent),
            (reply(5, 12), Unfit::Inconsistent),
        ] {
            assert_eq!(measure(reply, 11), Err(unfit), "{reply:?}");
        }
    }

    #[test]
    fn an_ipv6_server_is_named_by_its_digest() {
        assert_eq!(reference_id("::ffff:192.0.2.1".parse().unwrap()), [192, 0, 2, 1]);
        assert_eq!(reference_id("::1".parse().unwrap()), [0xCF, 0x40, 0x4D, 0xC8]);
    }
}
