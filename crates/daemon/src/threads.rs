//! Starts the daemon's threads.

use std::thread::JoinHandle;

use tokio::runtime::Handle;

use super::error::DaemonError;

/// For name look-ups and files, which block. Further ones wait their turn.
const MOST_BLOCKING_THREADS: usize = 8;

pub fn spawn(
    name: &'static str,
    work: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, DaemonError> {
    std::thread::Builder::new()
        .name(name.into())
        .spawn(work)
        .map_err(|error| DaemonError::Thread(name, error))
}

/// Starts the thread that carries every asynchronous task.
pub fn start_runtime() -> Result<Handle, DaemonError> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_blocking_threads(MOST_BLOCKING_THREADS).build();
    let runtime = runtime.map_err(|error| DaemonError::Thread("network", error))?;
    let handle = runtime.handle().clone();
    spawn("network", move || runtime.block_on(std::future::pending()))?;
    Ok(handle)
}
