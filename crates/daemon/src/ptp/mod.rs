//! The PTP port on real sockets. It has a thread of its own, and no fault of it stops anything else.

mod card;
mod error;
mod session;
mod sockets;

use std::hash::RandomState;
use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};

pub use self::error::{CardFault, LinkError};
pub use self::session::PtpReport;
use skytick_config::ptp::Ptp;
use skytick_engine::Engine;
use skytick_ntp::AccessList;
use skytick_ptp::{Counters, PtpStatus};
use skytick_time::{Raw, Span, Timescale};

use self::session::{Session, Shared};
use super::error::DaemonError;
use super::net::Interfaces;
use super::threads::spawn;

/// How long it waits before it tries the interface again.
const RETRY: Span = Span::SECOND;
/// A port whose driver stamps no departures has disturbed its clients, so it waits for longer.
const RETRY_AFTER_SILENT_DRIVER: Span = Span::from_secs(300);

#[derive(Clone)]
pub struct PtpServer(Arc<Shared>);

impl PtpServer {
    pub fn start(
        config: &Ptp,
        timescale: Arc<ArcSwap<Timescale>>,
        interfaces: Interfaces,
    ) -> Result<Self, DaemonError> {
        let settings = config.settings();
        let status = PtpStatus::faulty(&settings, Counters::default());
        let shared = Arc::new(Shared {
            settings,
            access: AccessList::new(&config.allow),
            interfaces,
            hasher: RandomState::new(),
            timescale,
            card_clock: ArcSwapOption::empty(),
            report: ArcSwap::from_pointee(PtpReport::closed(status, None)),
        });
        let server = Self(Arc::clone(&shared));
        spawn("ptp", move || serve(&shared))?;
        Ok(server)
    }

    /// Takes what the engine now knows of the port's card.
    pub fn update(&self, engine: &Engine, now: Raw) {
        self.0.card_clock.store(engine.card_clock(&self.0.settings.interface, now).map(Arc::new));
    }

    pub fn report(&self) -> PtpReport {
        PtpReport::clone(&self.0.report.load())
    }
}

/// The interface may come late, or go away and come back.
fn serve(shared: &Shared) {
    loop {
        let Err(error) = Session::open(shared).and_then(Session::run);
        let earlier = shared.report.load_full();
        if earlier.fault.as_ref().is_none_or(|fault| fault.to_string() != error.to_string()) {
            tracing::warn!("PTP is not served: {error}");
        }
        let pause =
            if matches!(error, LinkError::NoDepartures(_)) { RETRY_AFTER_SILENT_DRIVER } else { RETRY };
        let status = PtpStatus::faulty(&shared.settings, earlier.status.counters);
        shared.report.store(PtpReport::closed(status, Some(error)).into());
        std::thread::sleep(pause.to_std());
    }
}
