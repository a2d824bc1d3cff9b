//! NTP's 64-bit timestamp, which wraps every 136 years (RFC 5905, section 6).

use super::span::NANOS_PER_SECOND;
use super::{Span, UnixTime};

/// Seconds from 1900 to 1970.
pub(super) const UNIX_EPOCH_S: i64 = 2_208_988_800;

/// Seconds since the start of an era in the high half, and their fraction in the low half.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NtpTimestamp(pub u64);

impl NtpTimestamp {
    pub fn from_unix(time: UnixTime) -> Self {
        let seconds = (time.secs() + UNIX_EPOCH_S) as u64;
        let fraction = ((time.subsec().nanos() as u64) << 32).div_ceil(NANOS_PER_SECOND as u64);
        Self((seconds << 32) + fraction)
    }

    /// The time that this timestamp means in the era that puts it within 68 years of `near`.
    pub fn to_unix(self, near: UnixTime) -> UnixTime {
        let near = UnixTime::from_secs(near.secs());
        near + self.since(Self::from_unix(near))
    }

    /// The signed difference, which is right across an era change.
    pub fn since(self, earlier: Self) -> Span {
        let ticks = i128::from(self.0.wrapping_sub(earlier.0) as i64);
        Span::from_nanos(((ticks * i128::from(NANOS_PER_SECOND) + (1 << 31)) >> 32) as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn era_one_follows_era_zero() {
        let wrap = UnixTime::from_secs((1 << 32) - UNIX_EPOCH_S);
        assert_eq!(NtpTimestamp::from_unix(wrap), NtpTimestamp(0));
        for nanos in [-1_999_999_999, -1, 0, 1, 123_456_789_012] {
            let time = wrap + Span::from_nanos(nanos);
            assert_eq!(NtpTimestamp::from_unix(time).to_unix(wrap - Span::DAY * 4000), time);
        }
    }
}
