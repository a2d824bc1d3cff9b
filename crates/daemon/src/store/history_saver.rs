//! The thread that saves the history and the journal.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::error::DaemonError;
use crate::threads::spawn;

/// What a power cut may cost, weighed against the wear of an SD card.
const INTERVAL: Duration = Duration::from_secs(15 * 60);

pub struct HistorySaver {
    /// Dropping it asks for the last save.
    running: mpsc::Sender<()>,
    thread: JoinHandle<()>,
}

impl HistorySaver {
    pub fn start(save: impl Fn() + Send + 'static) -> Result<Self, DaemonError> {
        Self::with_interval(INTERVAL, save)
    }

    fn with_interval(interval: Duration, save: impl Fn() + Send + 'static) -> Result<Self, DaemonError> {
        let (running, stopped) = mpsc::channel();
        let thread = spawn("history", move || {
            let mut last_began = Instant::now();
            loop {
                let waited = stopped.recv_timeout(interval.saturating_sub(last_began.elapsed()));
                last_began = Instant::now();
                save();
                if waited != Err(RecvTimeoutError::Timeout) {
                    return;
                }
            }
        })?;
        Ok(Self { running, thread })
    }

    /// Returns once the history is on the disk.
    pub fn finish(self) {
        drop(self.running);
        let _ = self.thread.join();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_saves_again_and_again_without_a_stop() {
        let (saved, saves) = mpsc::sync_channel(0);
        let saver =
            HistorySaver::with_interval(Duration::ZERO, move || saved.send(()).unwrap_or(())).unwrap();
        assert_eq!(saves.iter().take(3).count(), 3);
        drop(saves);
        saver.finish();
    }
}
