//! Cookies: a client's keys, sealed under a key of the server's, so that the server keeps nothing for any client.

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, MAX_TAG_LEN, NONCE_LEN, Nonce, UnboundKey};
use serde::{Deserialize, Serialize};
use skytick_time::{Reading, Span, UnixTime};

use super::{SessionKeys, SivKey};
use crate::{Random, random_bytes};

const ID_LEN: usize = 4;
const SEALED_LEN: usize = 2 * size_of::<SivKey>();
/// The id of the sealing key, a nonce, the two session keys, and the tag.
pub const COOKIE_LEN: usize = ID_LEN + NONCE_LEN + SEALED_LEN + MAX_TAG_LEN;

/// A stolen key opens only the cookies of its own day.
const ROTATION: Span = Span::DAY;
/// A client that was switched off for a week can still use its cookies.
const KEYS_KEPT: usize = 8;
const FORMAT_VERSION: u32 = 1;

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
struct CookieKey {
    id: u32,
    created_unix_s: i64,
    #[serde(with = "hex")]
    secret: [u8; 32],
}

impl CookieKey {
    /// Only this server reads its cookies, so it may choose. ChaCha20-Poly1305 is fast without AES instructions,
    /// which a Pi 4 lacks, and a day's cookies are far too few for two random nonces to be the same.
    fn cipher(&self) -> Option<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, &self.secret).ok().map(LessSafeKey::new)
    }
}

/// The key that seals new cookies, and those before it, newest first.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CookieKeys {
    version: u32,
    current: CookieKey,
    earlier: Vec<CookieKey>,
}

impl CookieKeys {
    pub fn new(now: UnixTime, random: &mut Random) -> Self {
        let id = u32::from_be_bytes(random_bytes(random));
        let current = CookieKey { id, created_unix_s: now.secs(), secret: random_bytes(random) };
        Self { version: FORMAT_VERSION, current, earlier: Vec::new() }
    }

    /// The next set of keys, once the current one has served its day.
    pub fn rotated(&self, now: &Reading, random: &mut Random) -> Option<Self> {
        let age = now.utc - UnixTime::from_secs(self.current.created_unix_s);
        // A clock that is not set yet may be far behind. Only a good one shows that a key is dated in the future.
        let is_due = age >= ROTATION || (now.state.is_synchronised() && age <= -ROTATION);
        is_due.then(|| {
            let mut next = Self::new(now.utc, random);
            next.current.id = self.current.id.wrapping_add(1);
            next.earlier = self.all().take(KEYS_KEPT - 1).cloned().collect();
            next
        })
    }

    fn all(&self) -> impl Iterator<Item = &CookieKey> {
        std::iter::once(&self.current).chain(&self.earlier).take(KEYS_KEPT)
    }

    /// As many new cookies as are taken.
    pub fn seal(&self, keys: &SessionKeys, random: &mut Random) -> impl Iterator<Item = [u8; COOKIE_LEN]> {
        let cipher = self.current.cipher();
        std::iter::from_fn(move || {
            let mut cookie = [0; COOKIE_LEN];
            let nonce = random_bytes(random);
            let (head, rest) = cookie.split_at_mut(ID_LEN + NONCE_LEN);
            let (sealed, tag) = rest.split_at_mut(SEALED_LEN);
            head[..ID_LEN].copy_from_slice(&self.current.id.to_be_bytes());
            head[ID_LEN..].copy_from_slice(&nonce);
            sealed.copy_from_slice([keys.client_to_server, keys.server_to_client].as_flattened());
            let nonce = Nonce::assume_unique_for_key(nonce);
            tag.copy_from_slice(
                cipher.as_ref()?.seal_in_place_separate_tag(nonce, Aad::empty(), sealed).ok()?.as_ref(),
            );
            Some(cookie)
        })
    }

    pub fn open(&self, cookie: &[u8]) -> Option<SessionKeys> {
        let (id, rest) = cookie.split_first_chunk::<ID_LEN>()?;
        let (nonce, rest) = rest.split_first_chunk::<NONCE_LEN>()?;
        let mut sealed: [u8; SEALED_LEN + MAX_TAG_LEN] = rest.try_into().ok()?;
        let cipher = self.all().find(|key| key.id == u32::from_be_bytes(*id))?.cipher()?;
        let keys =
            cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::empty(), &mut sealed).ok()?;
        Some(SessionKeys { client_to_server: *keys.first_chunk()?, server_to_client: *keys.last_chunk()? })
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).unwrap_or_default() + "\n"
    }

    pub fn from_json(text: &str) -> Result<Self, CookieKeysError> {
        #[derive(Deserialize)]
        struct Version {
            version: u32,
        }
        let damaged = |error: serde_json::Error| CookieKeysError::Damaged { line: error.line() };
        match serde_json::from_str::<Version>(text).map_err(damaged)?.version {
            FORMAT_VERSION => serde_json::from_str(text).map_err(damaged),
            other => Err(CookieKeysError::UnknownVersion(other)),
        }
    }
}

/// Why saved cookie keys cannot be used. The JSON parser's own message is left out, as it could quote a secret.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CookieKeysError {
    #[error("it is damaged at line {line}")]
    Damaged { line: usize },
    #[error("it has format version {0}, and this skytick reads version {FORMAT_VERSION}")]
    UnknownVersion(u32),
}

#[cfg(test)]
mod tests {
    use rand_chacha::rand_core::SeedableRng;
    use skytick_time::{State, Tai};

    use super::*;

    const SESSION: SessionKeys = SessionKeys { client_to_server: [1; 32], server_to_client: [2; 32] };
    const START: UnixTime = UnixTime::from_secs(1_800_000_000);

    fn after(span: Span, state: State) -> Reading {
        Reading { tai: Tai::default(), utc: START + span, bound: Span::ZERO, state }
    }

    #[test]
    fn cookies_differ_and_any_changed_bit_spoils_one() {
        let random = &mut Random::seed_from_u64(1);
        let keys = CookieKeys::new(START, random);
        let cookies: Vec<_> = keys.seal(&SESSION, random).take(2).collect();
        assert_ne!(cookies[0][ID_LEN + NONCE_LEN..], cookies[1][ID_LEN + NONCE_LEN..]);
        assert!(cookies.iter().all(|cookie| keys.open(cookie) == Some(SESSION)));
        for index in 0..COOKIE_LEN {
            let mut changed = cookies[0];
            changed[index] ^= 1;
            assert_eq!(keys.open(&changed), None);
            assert_eq!(keys.open(&cookies[0][..index]), None);
        }
    }

    #[test]
    fn a_cookie_lasts_a_week_of_rotations_and_restarts() {
        let random = &mut Random::seed_from_u64(2);
        let mut keys = CookieKeys::new(START, random);
        let cookie = keys.seal(&SESSION, random).next().unwrap();
        for day in 1..=8 {
            assert!(keys.rotated(&after(Span::DAY * day - Span::MINUTE, State::Locked), random).is_none());
            let next = keys.rotated(&after(Span::DAY * day, State::Locked), random).unwrap();
            keys = CookieKeys::from_json(&next.to_json()).unwrap();
            assert_eq!(keys.open(&cookie).is_some(), day < 8, "day {day}");
        }
    }

    #[test]
    fn a_boot_in_the_past_rotates_nothing_but_a_key_from_the_future_is_replaced() {
        let random = &mut Random::seed_from_u64(3);
        let keys = CookieKeys::new(START, random);
        assert!(keys.rotated(&after(-Span::DAY * 400, State::Acquiring), random).is_none());
        assert!(keys.rotated(&after(-Span::DAY * 400, State::Locked), random).is_some());
    }

    #[test]
    fn the_stored_format_opens() {
        let sample = include_str!("../../../../tests/formats/nts-keys-1.json");
        let keys = CookieKeys::from_json(sample).unwrap();
        assert_eq!((keys.current.id, keys.earlier[0].secret), (8, [0x11; 32]));
        assert_eq!(keys.to_json(), sample);
        let newer = CookieKeys::from_json(&sample.replace("\"version\": 1", "\"version\": 2"));
        assert_eq!(newer.err(), Some(CookieKeysError::UnknownVersion(2)));
        assert!(CookieKeys::from_json(&sample[..100]).is_err());
    }
}
