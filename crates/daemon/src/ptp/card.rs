//! The network card that stamps the port's packets: its settings are kept on, and its clock is followed.

use skytick_clock::{CardClock, PHC_READING_INTERVAL, PhcMapping, PhcTracker};
use skytick_os::net::{Nic, NicError, truncated_packets};
use skytick_ptp::{Settings, Transport};
use skytick_time::{Raw, Span};

use super::error::CardFault;

/// Another program may change the card's settings, so they are looked at this often.
const CHECK_INTERVAL: Span = Span::from_secs(10);
/// Three readings agree within two seconds, unless something moves the clock.
const LONGEST_UNSTEADY: Span = Span::from_secs(30);

pub struct Card {
    nic: Nic,
    interface: String,
    /// The receive filters that pass the port's messages.
    filters: [u32; 3],
    tracker: PhcTracker,
    mapping: Option<PhcMapping>,
    next_reading: Raw,
    next_check: Raw,
    last_steady: Raw,
    /// The kernel's latest count, if the card is a compute module's.
    truncated_packets: Option<u64>,
}

impl Card {
    /// Nothing for a card that has no hardware timestamps.
    pub fn open(settings: &Settings, now: Raw) -> Result<Option<Self>, CardFault> {
        let nic = match Nic::open(&settings.interface) {
            Err(NicError::NoTimestamps(_)) => return Ok(None),
            opened => opened?,
        };
        let narrowest = match settings.transport {
            Transport::Ethernet => libc::HWTSTAMP_FILTER_PTP_V2_L2_EVENT,
            Transport::Udp4 | Transport::Udp6 => libc::HWTSTAMP_FILTER_PTP_V2_L4_EVENT,
        };
        // The widest comes first, as NTP may need the same card's timestamps.
        let filters = [libc::HWTSTAMP_FILTER_ALL, libc::HWTSTAMP_FILTER_PTP_V2_EVENT, narrowest];
        nic.enable(&filters)?;
        Ok(Some(Self {
            truncated_packets: nic.is_compute_module().then(truncated_packets),
            nic,
            interface: settings.interface.clone(),
            filters,
            tracker: PhcTracker::default(),
            mapping: None,
            next_reading: now,
            next_check: now + CHECK_INTERVAL,
            last_steady: now,
        }))
    }

    /// Whether the driver seems to have spoilt a request since the last call.
    ///
    /// A compute module's PHY puts no stamp into a request of PTP 2.1, and `bcm_ptp_rxtstamp` cuts 8 bytes out all the
    /// same. Over UDP, only the kernel's count of short packets shows that.
    pub fn has_spoilt_request(&mut self) -> bool {
        let Some(earlier) = &mut self.truncated_packets else { return false };
        let count = truncated_packets();
        std::mem::replace(earlier, count) < count
    }

    /// Turns the stamps on again if they seem to be off.
    pub fn keep_enabled(&mut self, now: Raw, is_missing_stamps: bool) -> Result<(), CardFault> {
        if now < self.next_check {
            return Ok(());
        }
        self.next_check = now + CHECK_INTERVAL;
        // On a compute module, each setting drops the Syncs that wait for their stamps (`bcm_ptp_hwtstamp_set`).
        if !self.nic.is_enabled(&self.filters).unwrap_or(!is_missing_stamps) {
            self.nic.enable(&self.filters)?;
        }
        Ok(())
    }

    /// Does what is due, and returns what is known of the card's clock. `from_engine` is what the engine knows of it.
    pub fn follow(
        &mut self,
        now: Raw,
        from_engine: Option<CardClock>,
    ) -> Result<Option<CardClock>, CardFault> {
        // A reading can destroy a pulse's stamp. So while the card stamps a pulse, only the pulse's thread reads it.
        let clock = match from_engine {
            Some(clock) if clock.mapping.is_fresh(now) => Some(clock),
            _ => self.read(now)?.map(|mapping| CardClock { mapping, own_timescale: None }),
        };
        if clock.is_some() {
            self.last_steady = now;
        }
        if now - self.last_steady > LONGEST_UNSTEADY {
            return Err(CardFault::Unsteady(self.interface.clone()));
        }
        Ok(clock)
    }

    fn read(&mut self, now: Raw) -> Result<Option<PhcMapping>, NicError> {
        if now >= self.next_reading {
            self.next_reading = now + PHC_READING_INTERVAL;
            self.mapping = self.tracker.add(self.nic.read_clock()?);
        }
        Ok(self.mapping)
    }
}
