//! What monitoring reads: the latest status, the history, the journal and the clients.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use arc_swap::ArcSwap;
use skytick_config::Config;
use skytick_engine::{JournalEntry, Status};
use skytick_ntp::ClientStatus;
use skytick_observe::{Archive, History, Journal, Observed};
use skytick_os::raw_clock::raw_now;
use skytick_time::Timescale;

use super::log::Log;
use super::net::{self, CredentialError, Listeners};
use super::problem::ServiceProblem;
use super::ptp::{PtpReport, PtpServer};
use super::readers::HttpReaders;
use super::store::Store;

pub struct Monitor {
    pub server: net::Server,
    /// Those of HTTP, and of gpsd's and chrony's protocols.
    pub listeners: OnceLock<Vec<Listeners>>,
    pub ptp: OnceLock<PtpServer>,
    pub store: OnceLock<Arc<Store>>,
    pub timescale: Arc<ArcSwap<Timescale>>,
    status: ArcSwap<Status>,
    /// The engine's thread takes this lock, so others hold it only to copy.
    history: Mutex<History>,
    journal: ArcSwap<Journal>,
    pub http_readers: ArcSwap<HttpReaders>,
}

impl Monitor {
    pub fn new(
        config: &Config,
        status: Status,
        timescale: Arc<ArcSwap<Timescale>>,
        server: net::Server,
        earlier: Archive,
    ) -> Self {
        Self {
            http_readers: ArcSwap::from_pointee(HttpReaders::new(config, server.interfaces())),
            server,
            listeners: OnceLock::new(),
            ptp: OnceLock::new(),
            store: OnceLock::new(),
            timescale,
            status: ArcSwap::from_pointee(status),
            history: Mutex::new(History::resume(earlier.series)),
            journal: ArcSwap::from_pointee(Journal { events: earlier.events.into() }),
        }
    }

    /// Takes the engine's status, and gives it back with the problems of the services.
    pub fn update(&self, mut status: Status) -> Status {
        self.status.store(status.clone().into());
        self.add_service_problems(&mut status);
        self.lock_history().add(&status);
        status
    }

    /// Takes the entries of this run. Those of earlier runs stay before them, as far as there is room.
    pub fn update_journal(&self, entries: &VecDeque<JournalEntry>) {
        let Some(latest) = entries.back() else { return };
        let shown = self.journal.load();
        if shown.events.back() == Some(latest) {
            return;
        }
        let earlier = shown.events.iter().filter(|entry| entry.run != latest.run);
        let mut events: VecDeque<_> = earlier.chain(entries).cloned().collect();
        events.drain(..events.len().saturating_sub(JournalEntry::MOST));
        self.journal.store(Journal { events }.into());
    }

    /// What is to outlive a restart.
    pub fn archive(&self) -> Archive {
        let series = self.lock_history().series().clone();
        Archive::new(series, self.journal.load().events.clone().into())
    }

    pub fn reload(&self, config: &Config) -> Result<(), CredentialError> {
        self.server.reload(config)?;
        self.http_readers.store(HttpReaders::new(config, self.server.interfaces()).into());
        Ok(())
    }

    fn lock_history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds what is wrong outside the engine.
    fn add_service_problems(&self, status: &mut Status) {
        let dropped = Log::dropped();
        status.dropped_log_lines = dropped.total;
        let port_problems = self.listeners.get().into_iter().flatten().flat_map(Listeners::problems);
        let log_problem = (dropped.unreported > 0).then_some(ServiceProblem::LogLinesDropped);
        let store_faults = self.store.get().into_iter().flat_map(|store| store.faults());
        let store_problems = store_faults.map(ServiceProblem::Store);
        for problem in self.server.problems().chain(port_problems).chain(store_problems).chain(log_problem) {
            status.add_problem(problem.code(), problem);
        }
        if let Some(report) = self.ptp.get().map(PtpServer::report) {
            add_ptp_report(status, report);
        }
    }
}

fn add_ptp_report(status: &mut Status, report: PtpReport) {
    status.ptp = Some(report.status);
    let fault = report.fault.map(ServiceProblem::PtpFault);
    let card_fault = report.card_fault.map(ServiceProblem::PtpKernelTimestamps);
    let slave_fault = report.has_unmeasured_slave.then_some(ServiceProblem::PtpSlaveUnmeasured);
    for problem in [fault, card_fault, slave_fault].into_iter().flatten() {
        status.add_problem(problem.code(), problem);
    }
}

impl Observed for Monitor {
    /// The engine's latest status, brought up to this instant.
    fn status(&self) -> Status {
        let mut status = Status::clone(&self.status.load());
        status.bring_up_to(&self.timescale.load(), raw_now());
        status.ntp = self.server.traffic();
        self.add_service_problems(&mut status);
        status
    }

    fn read_history<T>(&self, read: impl FnOnce(&History) -> T) -> T {
        read(&self.lock_history())
    }

    fn journal(&self) -> Arc<Journal> {
        self.journal.load_full()
    }

    fn clients(&self) -> impl ExactSizeIterator<Item = ClientStatus> + Send + 'static {
        self.server.clients()
    }
}
