//! The sign of the leap that classic TSIP says is pending. Its alarm has none, so the receiver is asked.

use crate::big_endian::BigEndian;

/// Time for two answers, in epochs. After it, the leap is taken to be an insertion, as every one so far has been.
/// `TSIP_decode` in NTPsec's refclock_trimble.c always assumes that.
const WAIT_FOR_SIGN: u8 = 15;

#[derive(Default)]
pub struct PendingLeap {
    /// The receiver's count in the latest epoch.
    count_s: Option<i32>,
    /// The step in the latest answer, and the latest that came twice in a row. The answers have no checksum.
    answered_s: Option<i32>,
    agreed_s: Option<i32>,
    epochs_pending: u8,
}

impl PendingLeap {
    /// Packet 0x58 ends as packet 0x4F does: the count, a time of four bytes, two weeks, a day, and the future count.
    pub fn note_utc_parameters(&mut self, packet: &[u8]) -> Option<()> {
        let fields = BigEndian(packet.last_chunk::<14>()?);
        let count_s = i32::from(fields.i16(0)?);
        let step_s = i32::from(fields.i16(12)?) - count_s;
        if Some(count_s) == self.count_s && self.answered_s.replace(step_s) == Some(step_s) {
            self.agreed_s = Some(step_s).filter(|step_s| step_s.abs() == 1);
        }
        Some(())
    }

    /// Call it once for each epoch. Returns 0 if no leap is pending, and nothing while its sign is awaited.
    pub fn step_s(&mut self, is_pending: bool, count_s: Option<i32>) -> Option<i32> {
        self.count_s = count_s;
        if !is_pending {
            self.epochs_pending = 0;
            return Some(0);
        }
        self.epochs_pending = self.epochs_pending.saturating_add(1);
        self.agreed_s.or((self.epochs_pending > WAIT_FOR_SIGN).then_some(1))
    }
}
