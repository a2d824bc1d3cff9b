//! Finds a receiver's port and baud rate by listening, and finds them again whenever it falls silent.

use std::path::PathBuf;

use skytick_time::{Raw, Span};

use super::port_fault::PortFault;
use super::search::Search;
use crate::refclock::devices::{Address, DeviceAction, Inventory, file_name};
use crate::refclock::settings::PortChoice;

/// In the order of how many receivers start at each.
const BAUDS: [u32; 9] = [9600, 115_200, 38_400, 4800, 57_600, 19_200, 230_400, 460_800, 921_600];
/// The rates at which Trimble's receivers start. They are tried last, with odd parity.
const ODD_PARITY_BAUDS: [u32; 2] = [9600, 115_200];
/// Bytes at a wrong rate are junk, not silence. Junk for this long, a whole epoch, means the next rate.
const JUNK: Span = Span::from_millis(1300);
/// Discovery gives a port this long to say anything. Some receivers report every two seconds.
const FIRST_SILENCE: Span = Span::from_millis(2500);
/// A port that is named, or has been heard, gets this long before it is opened afresh.
const SILENCE: Span = Span::from_secs(10);
/// A receiver that was understood has changed its rate if it sends only junk for this long.
const LOST_RATE: Span = Span::from_secs(4);
const FIRST_RETRY: Span = Span::from_millis(500);
const SLOWEST_RETRY: Span = Span::from_secs(8);
/// A scan or a connection attempt that the driver never answers is given up.
const OPENING: Span = Span::from_secs(30);

#[derive(Clone, Debug)]
enum Phase {
    Waiting { until: Raw },
    Scanning { since: Raw },
    Opening { since: Raw },
    Open(Open),
}

#[derive(Clone, Debug)]
struct Open {
    /// When it was opened, its rate was set, or a good frame last came.
    since: Raw,
    /// When bytes first came after that.
    first_bytes: Option<Raw>,
    is_heard: bool,
    rates_tried: usize,
}

#[derive(Clone, Debug)]
pub struct Link {
    receiver: usize,
    choice: PortChoice,
    fixed_baud: Option<u32>,
    phase: Phase,
    /// Which of `settings` is being tried or used.
    setting: usize,
    retry: Span,
    /// The port being tried or used, as asked for and with links resolved.
    pub address: Option<Address>,
    pub device: Option<PathBuf>,
    search: Search,
    /// What has gone wrong in this round of attempts, and in the last whole one.
    findings: Vec<PortFault>,
    pub trouble: Option<Vec<PortFault>>,
    pub opens: u64,
    /// How often a port would not open, was lost, or had no receiver.
    pub failed_tries: u64,
    /// Whether the rate is real, which on a pty or a USB modem it is not.
    is_uart: bool,
}

impl Link {
    pub fn new(receiver: usize, choice: PortChoice, fixed_baud: Option<u32>, now: Raw) -> Self {
        Self {
            receiver,
            choice,
            fixed_baud,
            phase: Phase::Waiting { until: now },
            setting: 0,
            retry: FIRST_RETRY,
            address: None,
            device: None,
            search: Search::default(),
            findings: Vec::new(),
            trouble: None,
            opens: 0,
            failed_tries: 0,
            is_uart: false,
        }
    }

    /// Each baud rate to try, in order, and whether with odd parity.
    fn settings(&self) -> Vec<(u32, bool)> {
        match self.fixed_baud {
            Some(baud) => vec![(baud, false), (baud, true)],
            None => BAUDS
                .map(|baud| (baud, false))
                .into_iter()
                .chain(ODD_PARITY_BAUDS.map(|baud| (baud, true)))
                .collect(),
        }
    }

    fn rate(&self) -> u32 {
        let mut searched = BAUDS.iter().chain(&ODD_PARITY_BAUDS);
        self.fixed_baud.or(searched.nth(self.setting).copied()).unwrap_or(BAUDS[0])
    }

    /// The rate of a port that is open and has one.
    pub fn baud(&self) -> Option<u32> {
        match (&self.choice, &self.address) {
            _ if !self.is_open() => None,
            (PortChoice::Recorded(_), _) => self.fixed_baud,
            (_, address) => matches!(address, Some(Address::Serial(_))).then(|| self.rate()),
        }
    }

    /// The rate, where it limits what the port can carry.
    pub fn capacity(&self) -> Option<u32> {
        // A USB modem port takes any rate, and ignores it.
        let is_usb_modem =
            self.device.as_deref().is_some_and(|device| file_name(device).starts_with("ttyACM"));
        let is_rate_real = self.is_uart || self.fixed_baud.is_some();
        if is_rate_real && !is_usb_modem { self.baud() } else { None }
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open(_))
    }

    /// Whether a receiver is being understood.
    pub fn is_heard(&self) -> bool {
        matches!(self.phase, Phase::Open(Open { is_heard: true, .. }))
    }

    pub fn next_wake(&self) -> Option<Raw> {
        match &self.phase {
            _ if matches!(self.choice, PortChoice::None | PortChoice::Recorded(_)) => None,
            Phase::Waiting { until } => Some(*until),
            Phase::Scanning { since } | Phase::Opening { since } => Some(*since + OPENING),
            Phase::Open(open) => Some(match open.first_bytes {
                Some(first) if open.is_heard => first + LOST_RATE,
                Some(first) => first + JUNK,
                None if open.is_heard || self.choice != PortChoice::Auto => open.since + SILENCE,
                None => open.since + FIRST_SILENCE,
            }),
        }
    }

    /// The USB ports that discovery has not opened.
    pub fn left_alone(&self) -> &[String] {
        &self.search.left_alone
    }

    /// Does what is due.
    pub fn wake(&mut self, now: Raw, actions: &mut Vec<DeviceAction>) {
        if self.next_wake().is_none_or(|due| now < due) {
            return;
        }
        let receiver = self.receiver;
        let settings = self.settings();
        let rates = if self.baud().is_some() { settings.len() } else { 1 };
        let name = self.address.as_ref().map(Address::to_string).unwrap_or_default();
        let finding = match &mut self.phase {
            Phase::Scanning { .. } | Phase::Waiting { .. } => return self.try_next(now, actions),
            Phase::Opening { .. } => PortFault::DoesNotOpen(name),
            Phase::Open(Open { first_bytes: None, .. }) => PortFault::Silent(name),
            Phase::Open(open) if open.rates_tried + 1 < rates => {
                // After a reset the receiver is at its default, so a search starts from the commonest rate.
                let restart = open.is_heard && self.setting != 0;
                self.setting = if restart { 0 } else { (self.setting + 1) % settings.len() };
                let rates_tried = if open.is_heard { 0 } else { open.rates_tried + 1 };
                *open = Open { since: now, first_bytes: None, is_heard: false, rates_tried };
                let (baud, has_odd_parity) = settings[self.setting];
                return actions.push(DeviceAction::SetBaud { receiver, baud, has_odd_parity });
            }
            Phase::Open(_) => PortFault::NotUnderstood { port: name, baud: self.fixed_baud },
        };
        actions.push(DeviceAction::Close { receiver });
        if let Some(Address::Serial(port)) = &self.address {
            self.search.note_no_receiver(port, finding.clone());
        }
        self.closed(now, finding);
    }

    fn try_next(&mut self, now: Raw, actions: &mut Vec<DeviceAction>) {
        if let PortChoice::Fixed(address) = &self.choice {
            return self.open(now, address.clone(), actions);
        }
        self.phase = Phase::Scanning { since: now };
        actions.push(DeviceAction::Scan { ports: true });
    }

    fn open(&mut self, now: Raw, address: Address, actions: &mut Vec<DeviceAction>) {
        self.address = Some(address.clone());
        self.phase = Phase::Opening { since: now };
        actions.push(DeviceAction::Open { receiver: self.receiver, address, baud: self.rate() });
    }

    /// Takes the result of a scan. `taken` are the ports of other receivers.
    pub fn found(
        &mut self,
        now: Raw,
        inventory: &Inventory,
        taken: &[PathBuf],
        actions: &mut Vec<DeviceAction>,
    ) {
        if !matches!(self.phase, Phase::Scanning { .. }) || inventory.ports.is_none() {
            return;
        }
        match self.search.next_port(inventory, taken, &mut self.findings) {
            Some(port) => self.open(now, Address::Serial(port), actions),
            None => self.pause(now),
        }
    }

    pub fn opened(&mut self, now: Raw, device: Option<PathBuf>, baud: Option<u32>) {
        if matches!(self.choice, PortChoice::Recorded(_)) {
            self.phase = Phase::Opening { since: now };
            self.fixed_baud = baud;
        }
        if matches!(self.phase, Phase::Opening { .. }) {
            self.phase = Phase::Open(Open { since: now, first_bytes: None, is_heard: false, rates_tried: 0 });
            self.device = device;
            self.opens += 1;
            self.is_uart = baud.is_some();
        }
    }

    pub fn closed(&mut self, now: Raw, fault: PortFault) {
        if matches!(self.phase, Phase::Open(_) | Phase::Opening { .. }) {
            // A port is opened without parity.
            let (_, has_odd_parity) = self.settings()[self.setting];
            if !self.is_heard() || has_odd_parity {
                self.setting = 0;
            }
            self.device = None;
            self.failed_tries += 1;
            self.findings.push(fault);
            self.pause(now);
        }
    }

    /// Goes on to the next port at once, or at the end of a round waits, longer each time.
    fn pause(&mut self, now: Raw) {
        let mut until = now;
        if self.search.is_round_over() {
            self.trouble = Some(std::mem::take(&mut self.findings));
            until += self.retry;
            self.retry = (self.retry * 2).min(SLOWEST_RETRY);
        }
        self.phase = Phase::Waiting { until };
        self.address = None;
    }

    /// Notes bytes, and whether they completed a frame with a good checksum.
    pub fn received(&mut self, now: Raw, has_frame: bool) {
        let Phase::Open(open) = &mut self.phase else { return };
        if has_frame && (open.is_heard || self.choice != PortChoice::Auto) {
            open.since = now;
            open.first_bytes = None;
        } else {
            open.first_bytes = open.first_bytes.or(Some(now));
        }
    }

    /// The frames are a GNSS receiver's, and not those of some other instrument that speaks NMEA.
    pub fn recognised(&mut self, now: Raw) {
        if let Phase::Open(open) = &mut self.phase {
            *open = Open { since: now, first_bytes: None, is_heard: true, rates_tried: 0 };
            if let Some(Address::Serial(port)) = &self.address {
                self.search.note_receiver(port);
            }
            self.findings.clear();
            self.trouble = None;
            self.retry = FIRST_RETRY;
        }
    }
}
