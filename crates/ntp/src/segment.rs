//! The second extension field between members: a piece of the byte stream from one to the other, the sender's
//! part in the group's lock, and where its leap indicator comes from.

use serde::{Deserialize, Serialize};

/// From the range that RFC 9748 sets aside for private use.
pub const FIELD: u16 = 0xF5C8;
const VERSION: u8 = 1;
/// The field is always this long, so that no reply is larger than its request. A packet still fits IPv6's least MTU.
pub const FIELD_LEN: usize = 512;
const HEADER_LEN: usize = 32;
pub const MOST_DATA: usize = FIELD_LEN - HEADER_LEN;

/// A member's part in the lock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LockPart {
    #[default]
    Idle,
    Waiting,
    Holding,
    /// A command runs there with `--force`.
    Forced,
}

impl LockPart {
    const ALL: [Self; 4] = [Self::Idle, Self::Waiting, Self::Holding, Self::Forced];

    pub fn is_running_a_command(self) -> bool {
        matches!(self, Self::Holding | Self::Forced)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    pub part: LockPart,
    /// Whether the sender serves time and will go on doing so.
    pub consents: bool,
    /// Whether the sender's leap indicator is what its own list or sources say, whatever the members say.
    pub has_own_leap_news: bool,
    /// The id of the receiver's run that the stream is for. A later run must not take it.
    pub to: u64,
    /// How many bytes the sender has had from that run.
    pub acknowledged: u64,
    /// The place of `data` in the stream.
    pub offset: u64,
    pub data: Vec<u8>,
}

impl Segment {
    pub(super) fn write(&self, body: &mut [u8]) {
        let data = &self.data[..self.data.len().min(MOST_DATA)];
        let mut bytes = vec![VERSION, self.part as u8, self.consents.into(), self.has_own_leap_news.into()];
        bytes.extend((data.len() as u32).to_be_bytes());
        bytes.extend([self.to, self.acknowledged, self.offset].into_iter().flat_map(u64::to_be_bytes));
        bytes.extend(data);
        body[..bytes.len()].copy_from_slice(&bytes);
    }

    pub(super) fn read(body: &[u8]) -> Option<Self> {
        let (&[VERSION, part, consents, has_own_leap_news], rest) = body.split_first_chunk()? else {
            return None;
        };
        let (length, rest) = rest.split_first_chunk()?;
        let (words, data) = rest.split_first_chunk::<24>()?;
        let &[to, acknowledged, offset] = words.as_chunks().0 else { return None };
        Some(Self {
            part: *LockPart::ALL.get(usize::from(part))?,
            consents: consents != 0,
            has_own_leap_news: has_own_leap_news != 0,
            to: u64::from_be_bytes(to),
            acknowledged: u64::from_be_bytes(acknowledged),
            offset: u64::from_be_bytes(offset),
            data: data.get(..u32::from_be_bytes(*length) as usize)?.into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_of_version_1_is_read_and_written_alike() {
        let sample = include_bytes!("../../../tests/formats/segment-1.bin");
        let data = b"{\"lock\":\"withdraw\"}\n".to_vec();
        let segment = Segment {
            part: LockPart::Holding,
            consents: true,
            has_own_leap_news: false,
            to: 7,
            acknowledged: 300,
            offset: 41,
            data,
        };
        assert_eq!(Segment::read(sample).as_ref(), Some(&segment));
        let mut written = [0; FIELD_LEN];
        segment.write(&mut written);
        assert_eq!(&written, sample);
    }
}
