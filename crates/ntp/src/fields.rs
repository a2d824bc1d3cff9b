//! What may follow the header: extension fields, then a message authentication code (RFC 7822).

use super::HEADER_LEN;

/// A field's type and length.
pub const FIELD_HEADER_LEN: usize = 4;
const SHORTEST_FIELD: usize = 16;
/// In version 4, a key id with 128 or 160 bits of digest. A last field is always longer, which tells them apart.
const MAC_LENGTHS: [usize; 2] = [20, 24];
/// Earlier versions have no fields, so the digest may have up to 512 bits.
const LONGEST_MAC: usize = 68;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    pub kind: u16,
    /// With its padding.
    pub body: &'a [u8],
    /// Everything before this field, which is what an authenticator vouches for.
    pub preceding: &'a [u8],
}

/// Yields fields for as long as they are well formed.
#[derive(Clone, Debug)]
pub struct Fields<'a> {
    bytes: &'a [u8],
    offset: usize,
}

impl<'a> Fields<'a> {
    /// For bytes that hold nothing but fields, as NTS encrypts them.
    pub fn bare(bytes: &'a [u8]) -> Self {
        Self { bytes, offset: 0 }
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        let (preceding, rest) = self.bytes.split_at_checked(self.offset)?;
        let &[kind_high, kind_low, high, low] = rest.first_chunk()?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        if length % 4 != 0 {
            return None;
        }
        let body = rest.get(FIELD_HEADER_LEN..length)?;
        self.offset += length;
        Some(Field { kind: u16::from_be_bytes([kind_high, kind_low]), body, preceding })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mac<'a> {
    pub key_id: u32,
    pub digest: &'a [u8],
    pub signed: &'a [u8],
}

#[derive(Clone, Debug)]
pub struct Trailer<'a> {
    pub fields: Fields<'a>,
    pub mac: Option<Mac<'a>>,
}

impl<'a> Trailer<'a> {
    /// Gives nothing unless every byte after the header belongs to a field or to the code.
    #[inline]
    pub fn parse(datagram: &'a [u8], version: u8) -> Option<Self> {
        let mut fields = Fields { bytes: datagram, offset: HEADER_LEN };
        loop {
            let left = datagram.len().checked_sub(fields.offset)?;
            let is_old_mac = version < 4 && left % 4 == 0 && (MAC_LENGTHS[0]..=LONGEST_MAC).contains(&left);
            if left == 0 || is_old_mac || MAC_LENGTHS.contains(&left) {
                break;
            }
            fields
                .next()
                .filter(|field| version >= 4 && FIELD_HEADER_LEN + field.body.len() >= SHORTEST_FIELD)?;
        }
        let (signed, mac) = datagram.split_at(fields.offset);
        let mac = mac.split_first_chunk().map(|(id, digest)| Mac {
            key_id: u32::from_be_bytes(*id),
            digest,
            signed,
        });
        Some(Self { fields: Fields { bytes: signed, offset: HEADER_LEN }, mac })
    }
}

/// Appends a field with a body of `length` zeros and its padding, and gives that body to be filled.
pub fn append(packet: &mut Vec<u8>, kind: u16, length: usize) -> &mut [u8] {
    let start = packet.len() + FIELD_HEADER_LEN;
    let padded = length.next_multiple_of(4);
    packet.extend(kind.to_be_bytes());
    packet.extend(((FIELD_HEADER_LEN + padded) as u16).to_be_bytes());
    packet.resize(start + padded, 0);
    &mut packet[start..start + length]
}

pub fn append_copy(packet: &mut Vec<u8>, kind: u16, body: &[u8]) {
    append(packet, kind, body.len()).copy_from_slice(body);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(bodies: &[usize], tail: usize) -> Vec<u8> {
        let mut packet = vec![0; HEADER_LEN];
        for &length in bodies {
            append(&mut packet, 0x7777, length).fill(1);
        }
        packet.resize(packet.len() + tail, 9);
        packet
    }

    fn shape(packet: &[u8], version: u8) -> Option<(Vec<usize>, Option<usize>)> {
        let trailer = Trailer::parse(packet, version)?;
        Some((
            trailer.fields.map(|field| field.body.len()).collect(),
            trailer.mac.map(|mac| mac.digest.len()),
        ))
    }

    #[test]
    fn fields_and_a_code_are_told_apart() {
        assert_eq!(shape(&packet(&[], 0), 4), Some((vec![], None)));
        assert_eq!(shape(&packet(&[], 20), 4), Some((vec![], Some(16))));
        assert_eq!(shape(&packet(&[12, 30], 0), 4), Some((vec![12, 32], None)));
        assert_eq!(shape(&packet(&[12], 24), 4), Some((vec![12], Some(20))));
        assert_eq!(shape(&packet(&[], 68), 3), Some((vec![], Some(64))));
    }

    #[test]
    fn stray_bytes_spoil_a_packet() {
        for (packet, version) in [
            (packet(&[], 1), 4),
            (packet(&[], 4), 4),
            (packet(&[], 36), 4),
            (packet(&[8], 0), 4),
            (packet(&[32], 3), 4),
            (packet(&[100], 0), 3),
            (packet(&[32], 0)[..80].to_vec(), 4),
            (vec![0; HEADER_LEN + 32], 4),
            (vec![0; 20], 4),
        ] {
            assert_eq!(shape(&packet, version), None, "{} bytes", packet.len());
        }
    }
}
