//! A thread for each GPIO that is polled. It sleeps but for the two milliseconds before a pulse.

use std::sync::mpsc::{self, Receiver, SyncSender};

use skytick_engine::Event;
use skytick_os::gpio::{Pin, give_thread_priority};
use skytick_source::{DeviceEvent, PinRegister, WatchRequest};

use crate::error::DaemonError;
use crate::event_loop::Inbox;
use crate::threads::spawn;

pub struct Poller(SyncSender<WatchRequest>);

impl Poller {
    pub fn start(pulse: usize, inbox: Inbox) -> Result<Self, DaemonError> {
        let (sender, requests) = mpsc::sync_channel(1);
        spawn("poller", move || serve(pulse, &requests, &inbox))?;
        Ok(Self(sender))
    }

    /// A request is dropped if the thread is behind. The engine then goes by the kernel's timestamp.
    pub fn send(&self, request: WatchRequest) {
        let _ = self.0.try_send(request);
    }
}

fn serve(pulse: usize, requests: &Receiver<WatchRequest>, inbox: &Inbox) {
    let mut open: Option<(PinRegister, Pin)> = None;
    for WatchRequest { register, from, until } in requests {
        if open.as_ref().is_none_or(|(opened, _)| *opened != register) {
            match Pin::open(&register) {
                Ok(pin) => open = Some((register, pin)),
                Err(error) => {
                    let reason = error.to_string();
                    inbox.post(Event::Device(DeviceEvent::PinUnreadable { pulse, reason }));
                    continue;
                }
            }
            give_thread_priority();
        }
        if let Some((_, pin)) = &open {
            let (end, watch) = pin.watch(from, until);
            inbox.post(Event::Device(DeviceEvent::Watched { pulse, end, watch }));
        }
    }
}
