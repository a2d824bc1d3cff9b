//! The thread that reads a network card's stamps of a pulse, and the card's clock.

use std::convert::Infallible;

use crate::daemon::event_loop::Inbox;
use crate::engine::Event;
use crate::os::net::{PulseInput, PulseInputError};
use crate::source::{CARD_SILENCE, CardPin, DeviceEvent};
use crate::time::Span;

/// A floating pin gives thousands of edges a second. Stamps keep, so nothing is lost by resting between reports.
const REST: Span = Span::from_millis(50);

pub fn follow(receiver: usize, pin: &CardPin, inbox: &Inbox) {
    let Err(error) = report_stamps(receiver, pin, inbox);
    inbox.post(Event::Device(DeviceEvent::CardClosed { receiver, reason: error.to_string() }));
}

fn report_stamps(receiver: usize, pin: &CardPin, inbox: &Inbox) -> Result<Infallible, PulseInputError> {
    let input = PulseInput::open(pin)?;
    loop {
        let stamps = input.wait(CARD_SILENCE - REST)?;
        if stamps.is_empty() {
            input.arm()?;
        }
        let reading = input.read_clock()?;
        inbox.post(Event::Device(DeviceEvent::CardStamps { receiver, stamps, reading }));
        std::thread::sleep(REST.to_std());
    }
}
