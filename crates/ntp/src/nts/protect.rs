//! The extension fields with which NTS protects an NTP packet (RFC 8915, section 5).

use aes::Aes128Enc;
use aes_siv::KeyInit;
use aes_siv::siv::CmacSiv;

use super::SivKey;
use crate::fields::{self, FIELD_HEADER_LEN, Field, Fields};
use crate::{Random, random_bytes};

pub const UNIQUE_ID: u16 = 0x0104;
pub const COOKIE: u16 = 0x0204;
pub const PLACEHOLDER: u16 = 0x0304;
const AUTHENTICATOR: u16 = 0x0404;

pub const UNIQUE_ID_LEN: usize = 32;
const NONCE_LEN: usize = 16;
const TAG_LEN: usize = 16;
/// The lengths of the nonce and of the ciphertext, which start an authenticator's body.
const LENGTHS_LEN: usize = 4;
/// The size of an authenticator that encrypts nothing.
pub const AUTHENTICATOR_LEN: usize = FIELD_HEADER_LEN + LENGTHS_LEN + NONCE_LEN + TAG_LEN;

/// The NTS fields of a packet. What follows the authenticator is not vouched for, and is left out.
#[derive(Debug, Default)]
pub struct NtsFields<'a> {
    pub unique_id: Option<&'a [u8]>,
    pub cookie: Option<&'a [u8]>,
    pub authenticator: Option<Field<'a>>,
}

impl<'a> NtsFields<'a> {
    /// Gives nothing if a field that must be single comes twice.
    #[inline]
    pub fn find(fields: Fields<'a>) -> Option<Self> {
        let mut found = Self::default();
        for field in fields {
            let earlier = match field.kind {
                UNIQUE_ID => found.unique_id.replace(field.body),
                COOKIE => found.cookie.replace(field.body),
                AUTHENTICATOR => return Some(Self { authenticator: Some(field), ..found }),
                _ => None,
            };
            if earlier.is_some() {
                return None;
            }
        }
        Some(found)
    }
}

fn cipher(key: &SivKey) -> CmacSiv<Aes128Enc> {
    CmacSiv::new(key.into())
}

/// Ends a packet with an authenticator that vouches for all of it and carries `secret` encrypted.
pub fn seal(packet: &mut Vec<u8>, key: &SivKey, secret: &[u8], random: &mut Random) {
    let start = packet.len();
    fields::append(packet, AUTHENTICATOR, LENGTHS_LEN + NONCE_LEN + TAG_LEN + secret.len());
    let (vouched, field) = packet.split_at_mut(start);
    let (lengths, rest) = field[FIELD_HEADER_LEN..].split_at_mut(LENGTHS_LEN);
    let (nonce, rest) = rest.split_at_mut(NONCE_LEN);
    let (tag, rest) = rest.split_at_mut(TAG_LEN);
    let text = &mut rest[..secret.len()];
    lengths.copy_from_slice(
        [NONCE_LEN, TAG_LEN + secret.len()].map(|n| (n as u16).to_be_bytes()).as_flattened(),
    );
    nonce.copy_from_slice(&random_bytes::<NONCE_LEN>(random));
    text.copy_from_slice(secret);
    // It fails only with more than 126 headers.
    tag.copy_from_slice(
        &cipher(key).encrypt_in_place_detached([&*vouched, &*nonce], text).unwrap_or_default(),
    );
}

/// Whether a request's nonce, with its padding, is as long as that of a reply (RFC 8915, section 5.6).
pub fn has_room_for_nonce(authenticator: Field) -> bool {
    let Some((&[_, _, high, low], rest)) = authenticator.body.split_first_chunk::<LENGTHS_LEN>() else {
        return false;
    };
    rest.len() >= NONCE_LEN + usize::from(u16::from_be_bytes([high, low])).next_multiple_of(4)
}

/// Checks an authenticator, and gives the fields that it encrypts, kept in `buffer`.
pub fn open<'b>(authenticator: Field, key: &SivKey, buffer: &'b mut Vec<u8>) -> Option<Fields<'b>> {
    let (&[n0, n1, c0, c1], rest) = authenticator.body.split_first_chunk::<LENGTHS_LEN>()?;
    let [nonce_len, text_len] = [[n0, n1], [c0, c1]].map(|bytes| usize::from(u16::from_be_bytes(bytes)));
    let nonce = rest.get(..nonce_len)?;
    let (tag, text) =
        rest.get(nonce_len.next_multiple_of(4)..)?.get(..text_len)?.split_first_chunk::<TAG_LEN>()?;
    buffer.clear();
    buffer.extend_from_slice(text);
    cipher(key).decrypt_in_place_detached([authenticator.preceding, nonce], buffer, tag.into()).ok()?;
    Some(Fields::bare(buffer))
}
