//! The state directory itself: whether it is full or read-only, which shows long before the next save would, and the
//! date that it keeps for the next boot.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use arc_swap::ArcSwapOption;
use skytick_os::files;

use super::file::StoreFault;

/// Its time of change is the last good time. The package links `/usr/lib/clock-epoch` to it, and systemd boots with
/// no earlier date than that file's.
const DATE_FILE: &str = "clock";

pub struct Folder {
    path: PathBuf,
    write_fault: ArcSwapOption<StoreFault>,
    date_fault: ArcSwapOption<StoreFault>,
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        let folder = Self { path: path.into(), write_fault: None.into(), date_fault: None.into() };
        folder.try_writing();
        folder
    }

    /// It writes only where there is a doubt, to spare an SD card.
    pub fn check(&self) {
        if self.write_fault.load().is_some() || !files::looks_writable(&self.path) {
            self.try_writing();
        }
    }

    pub fn keep_date(&self, time: SystemTime) {
        let file = self.path.join(DATE_FILE);
        let outcome = files::set_date(&file, time);
        // A fault of the whole folder is told once, and ends with its cause.
        if outcome.is_err() {
            self.try_writing();
        }
        let is_explained = self.write_fault.load().is_some();
        note(&self.date_fault, &file, if is_explained { Ok(()) } else { outcome });
    }

    pub fn fault(&self) -> Option<Arc<StoreFault>> {
        self.write_fault.load_full().or_else(|| self.date_fault.load_full())
    }

    fn try_writing(&self) {
        note(&self.write_fault, &self.path, files::try_writing_in(&self.path));
    }
}

/// Keeps the outcome of a write to `path`, and logs a fault that is new.
fn note(shown: &ArcSwapOption<StoreFault>, path: &Path, outcome: io::Result<()>) {
    let fault = outcome.err().map(|cause| Arc::new(StoreFault::CannotSave { path: path.into(), cause }));
    if let (None, Some(fault)) = (shown.swap(fault.clone()), fault) {
        tracing::warn!("{fault}");
    }
}
