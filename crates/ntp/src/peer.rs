//! Packets between members of a group: symmetric mode, always with a key, and extension fields of our own.

use skytick_time::Span;

use super::fields::{self, Trailer};
use super::segment::{self, Segment};
use super::{Key, Mode, Packet};

/// From the range that RFC 9748 sets aside for private use.
const FIELD: u16 = 0xF5C7;
const VERSION: u8 = 1;
pub const MOST_MEMBERS: usize = 8;
pub const MOST_COUNTS: usize = 16;
/// The field is always this long, so that no reply is larger than its request.
const FIELD_LEN: usize = 4 + 8 * (3 + 4 * MOST_MEMBERS + 2 * MOST_COUNTS);
/// Rates go on the wire in parts in 10^12.
const RATE_UNIT: f64 = 1e-12;

/// What a member has to offer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    NoTime,
    /// It follows a receiver or a server of its own. Only such a member is followed, so no loop can form.
    Reference,
    Follower,
    Holdover,
    /// It has never had a source, and has its time from the group or its own system clock.
    Guest,
    /// The time is its own sources' word, which it does not serve. That is only a vote.
    Candidate,
}

/// The coordinator's word to one member. It is absolute, so one that is lost or repeated does no harm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Order {
    pub member: u64,
    /// How far ahead of its free-running clock to serve, and how fast that grows.
    pub lead: Span,
    pub rate: f64,
    /// How far from UTC it can then be.
    pub bound: Span,
}

/// The extension field. After four bytes (version, role, and the two lists' lengths) all is big-endian 64-bit words.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Bulletin {
    /// Random, and new at each start.
    pub id: u64,
    pub role: Role,
    /// How far its time is ahead of its free-running clock.
    pub lead: Span,
    /// Its time's bound by its own history alone.
    pub bound: Span,
    /// Only a coordinator has any.
    pub orders: Vec<Order>,
    /// The vector clock of its journal.
    pub counts: Vec<(u64, u64)>,
    /// It travels in a field of its own.
    pub segment: Option<Segment>,
}

impl Bulletin {
    fn write(&self, body: &mut [u8]) {
        let orders = self.orders.iter().take(MOST_MEMBERS);
        let counts = self.counts.iter().take(MOST_COUNTS);
        body[..4].copy_from_slice(&[VERSION, self.role as u8, orders.len() as u8, counts.len() as u8]);
        let order =
            |it: &Order| [it.member as i64, it.lead.nanos(), (it.rate / RATE_UNIT) as i64, it.bound.nanos()];
        let words =
            [self.id as i64, self.lead.nanos(), self.bound.nanos()].into_iter().chain(orders.flat_map(order));
        let words = words.chain(counts.flat_map(|&(id, count)| [id as i64, count as i64]));
        body[4..]
            .chunks_exact_mut(8)
            .zip(words)
            .for_each(|(bytes, word)| bytes.copy_from_slice(&word.to_be_bytes()));
    }

    /// A later version may add words at the end. A member that sends any other is taken for a plain NTP peer.
    fn read(body: &[u8]) -> Option<Self> {
        let (&[VERSION, role, orders, counts], rest) = body.split_first_chunk()? else { return None };
        let mut words = rest.as_chunks().0.iter().map(|&bytes| i64::from_be_bytes(bytes));
        let mut word = || words.next();
        let id = word()? as u64;
        let lead = Span::from_nanos(word()?);
        let bound = Span::from_nanos(word()?).abs();
        let order = |_| {
            let member = word()? as u64;
            let lead = Span::from_nanos(word()?);
            let rate = word()? as f64 * RATE_UNIT;
            Some(Order { member, lead, rate, bound: Span::from_nanos(word()?).abs() })
        };
        let orders = (0..usize::from(orders).min(MOST_MEMBERS)).map(order).collect::<Option<_>>()?;
        let counts = (0..usize::from(counts).min(MOST_COUNTS))
            .map(|_| Some((word()? as u64, word()? as u64)))
            .collect::<Option<_>>()?;
        let role =
            *[Role::NoTime, Role::Reference, Role::Follower, Role::Holdover, Role::Guest, Role::Candidate]
                .get(usize::from(role))?;
        Some(Self { id, role, lead, bound, orders, counts, segment: None })
    }
}

pub fn seal(header: Packet, bulletin: Option<&Bulletin>, key: &Key) -> Vec<u8> {
    let mut packet = header.to_bytes().to_vec();
    if let Some(bulletin) = bulletin {
        bulletin.write(fields::append(&mut packet, FIELD, FIELD_LEN));
        if let Some(segment) = &bulletin.segment {
            segment.write(fields::append(&mut packet, segment::FIELD, segment::FIELD_LEN));
        }
    }
    key.sign(&mut packet);
    packet
}

/// Nothing unless it is a symmetric packet that `key` vouches for.
#[inline]
pub fn open(datagram: &[u8], key: &Key) -> Option<(Packet, Option<Bulletin>)> {
    let header = Packet::parse(datagram).filter(|header| {
        matches!(header.mode, Mode::SymmetricActive | Mode::SymmetricPassive) && header.version == 4
    })?;
    let Trailer { fields, mac } = Trailer::parse(datagram, header.version)?;
    mac.filter(|mac| key.verifies(mac))?;
    let body = |kind: u16, length: usize| {
        fields.clone().find(|field| field.kind == kind && field.body.len() >= length).map(|field| field.body)
    };
    let segment = body(segment::FIELD, segment::FIELD_LEN).and_then(Segment::read);
    let bulletin = body(FIELD, FIELD_LEN).and_then(Bulletin::read);
    Some((header, bulletin.map(|bulletin| Bulletin { segment, ..bulletin })))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Keys;

    #[test]
    fn a_bulletin_keeps_its_layout_and_any_change_to_it_is_refused() {
        let keys = Keys::parse(
            "1 AES128 HEX:00112233445566778899AABBCCDDEEFF\n2 AES128 HEX:FF112233445566778899AABBCCDDEEFF",
        )
        .unwrap();
        let order = Order { member: 7, lead: Span::from_nanos(-2), rate: 0.0, bound: Span::from_nanos(9) };
        let bulletin = Bulletin {
            id: 1,
            role: Role::Holdover,
            lead: Span::from_nanos(2),
            bound: Span::from_nanos(3),
            orders: vec![order],
            counts: vec![(1, 5)],
            segment: None,
        };
        let header = Packet { version: 4, mode: Mode::SymmetricActive, ..Packet::default() };
        let packet = seal(header, Some(&bulletin), keys.get(1).unwrap());
        let words: Vec<u8> = [1i64, 2, 3, 7, -2, 0, 9, 1, 5].into_iter().flat_map(i64::to_be_bytes).collect();
        assert_eq!(
            (packet.len(), &packet[48..56], &packet[56..128]),
            (612, &[0xF5, 0xC7, 2, 32, 1, 3, 1, 1][..], &words[..])
        );
        assert_eq!(open(&packet, keys.get(1).unwrap()), Some((header, Some(bulletin))));
        assert_eq!(open(&packet, keys.get(2).unwrap()), None);
        assert_eq!(open(&packet[..packet.len() - 20], keys.get(1).unwrap()), None);
        for at in 0..packet.len() {
            let mut changed = packet.clone();
            changed[at] ^= 0x40;
            assert_eq!(open(&changed, keys.get(1).unwrap()), None, "byte {at}");
        }
    }
}
