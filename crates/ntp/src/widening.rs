//! Tells another skytick which part of our root distance comes from the vote.
//!
//! A server widens its bound to cover every time that a majority of its sources allows. Servers may be each other's
//! sources. If each covered the others' widened bounds, and the way to them, the bounds would grow at every poll until
//! nobody served. So a bound is widened only by what the others state apart from their own widening.
//!
//! The header has no field for that, and some clients refuse a reply with an extension field. But no client needs the
//! fraction of the reference timestamp. While the bound is widened, that fraction holds a mark and the share.

use skytick_time::{NtpTimestamp, Span};

use super::Packet;

const SHARE_BITS: u32 = 12;
const WHOLE: u64 = 1 << SHARE_BITS;
/// The fraction's upper 20 bits. One timestamp in a million has them by chance, and then narrows no interval that
/// votes or is followed.
const MARK: u64 = 0x5_71C3;
const SECOND: u64 = 1 << 32;

impl Packet {
    /// The reference time moves back, by less than two seconds. The share is rounded down.
    #[inline]
    pub fn state_widening(&mut self, widening: Span) {
        if widening <= Span::ZERO || self.reference.0 < SECOND {
            return;
        }
        let share = (widening.secs_f64() / self.root_distance().secs_f64() * WHOLE as f64) as u64;
        if (1..WHOLE).contains(&share) {
            let second_before = (self.reference.0 - SECOND) & !(SECOND - 1);
            self.reference = NtpTimestamp(second_before | MARK << SHARE_BITS | share);
        }
    }

    /// How much of the root distance the sender's vote has added. Zero for any other program's packet.
    pub fn widening(&self) -> Span {
        let fraction = self.reference.0 % SECOND;
        let share = if fraction >> SHARE_BITS == MARK { fraction % WHOLE } else { 0 };
        self.root_distance().scaled(share as f64 / WHOLE as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Short;

    #[test]
    fn the_widening_is_never_overstated_and_the_reference_time_never_moves_on() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let plain = Packet {
                reference: NtpTimestamp(random.u64(..)),
                root_dispersion: Short(random.u32(1..1 << 20)),
                ..Packet::default()
            };
            let widening = plain.root_distance().scaled(random.f64());
            let mut marked = plain;
            marked.state_widening(widening);
            let lost = widening - marked.widening();
            assert!(lost >= -Span::from_nanos(1) && lost <= plain.root_distance() / 4000, "{lost}");
            assert!((0..2 * SECOND).contains(&(plain.reference.0 - marked.reference.0)));
            assert_eq!(plain.widening(), Span::ZERO);
        }
    }
}
