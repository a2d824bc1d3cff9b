//! The thread that reads a network card's stamps of a pulse, and the card's clock.
//!
//! A reading of a compute module's clock destroys a stamp that it has not reported yet. So the clock is read just after
//! each report, or after [`CARD_SILENCE`] without one. Without a carrier, that card repeats an old stamp. Such stamps
//! are passed on, and the receiver's driver ignores them.

use std::convert::Infallible;

use skytick_engine::Event;
use skytick_os::net::{PulseInput, PulseInputError};
use skytick_os::raw_clock::raw_now;
use skytick_source::{CARD_SILENCE, CardPin, DeviceEvent};
use skytick_time::{Raw, Span};

use crate::event_loop::Inbox;

/// A floating pin gives thousands of edges a second. Stamps keep, so nothing is lost by resting between reports.
const REST: Span = Span::from_millis(50);
/// Another program may have turned the input off. So it is armed after this much silence, and then ever more seldom.
const FIRST_PATIENCE: Span = Span::MINUTE;
const LONGEST_PATIENCE: Span = Span::DAY;

pub fn follow(receiver: usize, pin: &CardPin, inbox: &Inbox) {
    let Err(error) = report_stamps(receiver, pin, inbox);
    inbox.post(Event::Device(DeviceEvent::CardClosed { receiver, reason: error.to_string() }));
}

fn report_stamps(receiver: usize, pin: &CardPin, inbox: &Inbox) -> Result<Infallible, PulseInputError> {
    let input = PulseInput::open(pin)?;
    let mut rearming = Rearming::new(raw_now(), input.link_changes());
    input.arm()?;
    loop {
        let stamps = input.wait(CARD_SILENCE - REST)?;
        if stamps.is_empty() {
            input.check_clock()?;
            if rearming.is_due(raw_now(), input.link_changes()) {
                input.arm()?;
            }
        } else {
            rearming.note_stamp(raw_now());
        }
        let reading = input.read_clock()?;
        inbox.post(Event::Device(DeviceEvent::CardStamps { receiver, stamps, reading }));
        std::thread::sleep(REST.to_std());
    }
}

/// When to ask a silent card for the pulse again.
///
/// A card forgets the request when it is reset, which drops its link (`igc_ptp_reset`, `igb_ptp_reset`, `bcm_ptp_stop`).
/// But each needless request can deadlock a compute module: `bcm_ptp_extts_locked` in bcm-phy-ptp.c waits for the
/// driver's worker while it holds the mutex that the worker takes.
struct Rearming {
    /// The count at the latest request.
    link_changes: Option<u32>,
    silent_since: Raw,
    patience: Span,
}

impl Rearming {
    fn new(now: Raw, link_changes: Option<u32>) -> Self {
        Self { link_changes, silent_since: now, patience: FIRST_PATIENCE }
    }

    fn note_stamp(&mut self, now: Raw) {
        *self = Self::new(now, self.link_changes);
    }

    fn is_due(&mut self, now: Raw, link_changes: Option<u32>) -> bool {
        if link_changes != self.link_changes {
            *self = Self::new(now, link_changes);
            return true;
        }
        let is_due = now - self.silent_since >= self.patience;
        if is_due {
            self.silent_since = now;
            self.patience = LONGEST_PATIENCE.min(self.patience * 2);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silent_card_is_armed_ten_times_in_a_day_and_at_once_after_a_change_of_link() {
        let mut rearming = Rearming::new(Raw::default(), Some(2));
        let armed: Vec<i64> = (0..86_400).filter(|&s| rearming.is_due(Raw::from_secs(s), Some(2))).collect();
        assert_eq!((armed.len(), &armed[..3]), (10, &[60, 180, 420][..]));
        let mut is_due = |second, link_changes| rearming.is_due(Raw::from_secs(second), Some(link_changes));
        assert_eq!([is_due(86_400, 4), is_due(86_402, 4), is_due(86_460, 4)], [true, false, true]);
    }
}
