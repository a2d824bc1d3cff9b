//! Network Time Security (RFC 8915): the records of the key exchange, cookies, and the fields that protect packets.

mod cookie;
pub mod exchange;
pub mod protect;

pub(super) use cookie::COOKIE_LEN;
pub use cookie::{CookieKeys, CookieKeysError};

/// How many cookies a client keeps, and the most that one reply brings (RFC 8915, section 4.1.6).
pub const COOKIE_SUPPLY: usize = 8;

/// A key for AEAD_AES_SIV_CMAC_256 (RFC 5297), the one algorithm that every NTS peer has.
pub type SivKey = [u8; 32];

/// The two keys that one TLS session exports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SessionKeys {
    pub client_to_server: SivKey,
    pub server_to_client: SivKey,
}

impl std::fmt::Debug for SessionKeys {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SessionKeys")
    }
}
