//! The set-up of a receiver whose answers wait in a transmit buffer behind its other output, or do not fit into it.

use std::collections::VecDeque;

use skytick_sim::receiver::frames::{Frame, Frames};
use skytick_sim::receiver::{Model, Receiver};
use skytick_time::{LeapTable, Tai};

use super::*;
use crate::ubx::message::{self, NAV_SAT};
use crate::ubx::{self, id};
use crate::{Decoder, nmea};

const TICK: Span = Span::from_millis(50);
const BUFFER_SIZES: [usize; 5] = [2048, 3000, 4096, 8192, 12_288];

fn split(bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    Frames::default().push(bytes, |frame| match frame {
        Frame::Nmea(sentence) => messages.push(nmea::frame(sentence)),
        Frame::Ubx { id, payload } => messages.push(ubx::frame(id, payload)),
        Frame::Rtcm(_) => unreachable!("no such receiver takes commands"),
    });
    messages
}

struct Queued {
    bytes: Vec<u8>,
    /// The index in `written` of the command that this answers.
    answers: Option<usize>,
}

struct Port {
    receiver: Receiver,
    baud: u32,
    buffer_size: usize,
    buffer: VecDeque<Queued>,
    /// Bytes of the buffer's first message that have left.
    sent: usize,
    /// The size of a NAV-SAT that the owner has turned on.
    owners_bytes: usize,
    /// The share of answers that noise destroys.
    loss: f64,
    /// Whether the set-up is told of an overload.
    reports_overload: bool,
    random: fastrand::Rng,
    decoder: Decoder,
    setup: Setup,
    now: Tai,
    written: Vec<Vec<u8>>,
    /// The index in `written` of the command that the dialogue has out.
    awaited: Option<usize>,
    credited: usize,
}

impl Port {
    /// The receiver has been on for long enough to fill its buffer.
    fn backlogged(model: Model, rate_hz: u32, baud: u32, buffer_size: usize) -> Self {
        let mut port = Self {
            receiver: Receiver::new(model, 1),
            baud,
            buffer_size,
            buffer: VecDeque::new(),
            sent: 0,
            owners_bytes: 0,
            loss: 0.0,
            reports_overload: true,
            random: fastrand::Rng::with_seed(buffer_size as u64),
            decoder: Decoder::default(),
            setup: Setup::default(),
            now: Tai::from_secs(1_781_524_800),
            written: Vec::new(),
            awaited: None,
            credited: 0,
        };
        port.receiver.rate_hz = rate_hz;
        for _ in 0..buffer_size / 100 {
            port.now = port.receiver.next_epoch(port.now);
            port.queue_epoch();
        }
        port
    }

    fn backlog(&self) -> usize {
        self.buffer.iter().map(|message| message.bytes.len()).sum::<usize>() - self.sent
    }

    fn queue(&mut self, bytes: &[u8], answers: Option<usize>) {
        for bytes in split(bytes) {
            if self.backlog() + bytes.len() <= self.buffer_size {
                self.buffer.push_back(Queued { bytes, answers });
            }
        }
    }

    fn queue_epoch(&mut self) {
        let burst = self.receiver.output(self.now, &LeapTable::built_in());
        self.queue(&burst, None);
        for _ in 0..self.owners_bytes / 200 {
            self.queue(&ubx::frame(NAV_SAT.id, &[0; 192]), None);
        }
    }

    fn is_awaiting(&self) -> bool {
        matches!(&self.setup.stage, Stage::Configuring { dialogue, .. } if dialogue.awaited.is_some())
    }

    /// Fails if the message is credited to a command that it does not answer.
    fn deliver(&mut self, now: Raw, message: &Queued) {
        let mut reports = Vec::new();
        self.decoder.push(now, &message.bytes, &mut reports);
        for report in &reports {
            let was_awaiting = self.is_awaiting();
            self.setup.hear(now, report);
            if was_awaiting && !self.is_awaiting() && matches!(report, Report::Reply(_)) {
                assert_eq!(message.answers, self.awaited, "{report:?}");
                self.credited += 1;
            }
        }
    }

    fn write(&mut self, bytes: &[u8]) {
        for command in split(bytes) {
            let index = self.written.len();
            if self.is_awaiting() && ![ublox::identify(), mediatek::identify()].contains(&command) {
                self.awaited = Some(index);
            }
            if command.windows(4).any(|key| key == NAV_SAT.uart_key.to_le_bytes()) {
                self.owners_bytes = 0;
            }
            let answer = self.receiver.input(&command);
            if self.random.f64() >= self.loss {
                self.queue(&answer, Some(index));
            }
            self.written.push(command);
        }
    }

    fn run(&mut self, seconds: i64) -> &mut Self {
        let bytes_per_s = self.baud as usize / 10;
        let end = self.now + Span::from_secs(seconds);
        while self.now < end {
            let is_epoch = self.receiver.next_epoch(self.now) <= self.now + TICK;
            self.now += TICK;
            if is_epoch {
                self.queue_epoch();
            }
            let now = Raw::from_nanos(self.now.nanos());
            self.sent += (bytes_per_s / 20).min(self.backlog());
            while self.buffer.front().is_some_and(|first| first.bytes.len() <= self.sent) {
                let message = self.buffer.pop_front().unwrap();
                self.sent -= message.bytes.len();
                self.deliver(now, &message);
            }
            if self.reports_overload && self.backlog() > bytes_per_s {
                self.setup.trim(now);
            }
            let bytes = self.setup.poll(now, Some(self.baud));
            self.write(&bytes);
        }
        self
    }
}

#[test]
fn a_backlog_of_any_size_ends_as_an_idle_port_does() {
    for (model, baud) in [
        (Model::UbloxMeasx, 9600),
        (Model::UbloxMeasx, 4800),
        (Model::UbloxRaw, 38_400),
        (Model::UbloxAsShipped, 9600),
        (Model::Mediatek, 9600),
    ] {
        let mut idle = Port::backlogged(model, 1, baud, 4096);
        idle.buffer.clear();
        let expected = idle.run(60).setup.outcome().to_string();
        assert!(expected.starts_with("set up") && !expected.contains("refused"), "{expected}");
        for buffer_size in BUFFER_SIZES {
            for rate_hz in [1, 5, 10] {
                let mut port = Port::backlogged(model, rate_hz, baud, buffer_size);
                let case = format!("{model:?} at {rate_hz} Hz and {baud} baud, {buffer_size} bytes");
                assert_eq!(port.run(120).setup.outcome().to_string(), expected, "{case}");
                assert_eq!((port.receiver.rate_hz, port.credited), (1, idle.credited), "{case}");
                assert!(port.backlog() < baud as usize / 10, "{case}");
            }
        }
    }
}

#[test]
fn no_answer_goes_to_another_command_when_answers_are_lost_and_the_overload_is_unknown() {
    let mut credited = 0;
    for model in [Model::UbloxMeasx, Model::UbloxRaw, Model::UbloxAsShipped, Model::Mediatek] {
        for buffer_size in BUFFER_SIZES {
            for (loss, owners_bytes) in [(0.0, 1200), (0.2, 0), (0.2, 800), (0.5, 1200)] {
                let backlogged = Port::backlogged(model, 1, 9600, buffer_size);
                let mut port = Port { loss, owners_bytes, reports_overload: false, ..backlogged };
                credited += port.run(200).credited;
            }
        }
    }
    assert!(credited > 500, "{credited}");
}

#[test]
fn the_owners_messages_go_only_if_the_backlog_does_not_clear() {
    for buffer_size in BUFFER_SIZES {
        for (owners_bytes, is_dropped) in [(200, false), (1200, true)] {
            let mut port = Port { owners_bytes, ..Port::backlogged(Model::UbloxMeasx, 1, 9600, buffer_size) };
            let outcome = port.run(120).setup.outcome().to_string();
            assert!(outcome.starts_with("set up") && port.backlog() < 960, "{buffer_size}: {outcome}");
            assert_eq!((port.owners_bytes == 0, outcome.contains("trimmed")), (is_dropped, is_dropped));
        }
    }
}

#[test]
fn only_a_receiver_with_usb_gets_usb_keys() {
    for (model, has_usb) in [(Model::UbloxMeasx, false), (Model::UbloxRaw, true)] {
        let mut port = Port::backlogged(model, 1, 38_400, 4096);
        let mut settings = port.run(30).written.iter().filter(|command| command[2..4] == id::CFG_VALSET);
        let usb_key = message::RMC.usb_key().to_le_bytes();
        assert_eq!(settings.any(|command| command.windows(4).any(|key| key == usb_key)), has_usb);
        assert!(port.setup.outcome().to_string().starts_with("set up"));
    }
}

#[test]
fn a_receiver_that_stops_answering_is_left_alone() {
    let mut port = Port::backlogged(Model::UbloxMeasx, 1, 38_400, 4096);
    while port.credited == 0 {
        port.run(1);
    }
    port.loss = 1.0;
    assert_eq!(port.run(60).setup.outcome().to_string(), "used as it is: it does not answer commands");
    let written = port.written.len();
    assert_eq!(port.run(600).written.len(), written);
}
