//! Reacts to signals.

use std::time::Duration;

use tokio::runtime::Handle;
use tokio::signal::unix::{SignalKind, signal};

use super::error::DaemonError;
use super::event_loop::Inbox;
use super::log::Log;
use super::threads::spawn;

/// An engine that has not stopped this long after the signal is stuck, as on a pipe that nobody writes to.
const LONGEST_STOP: Duration = Duration::from_secs(5);

/// Runs `react` on each such signal, on a thread where it may wait.
pub fn on_signal(
    runtime: &Handle,
    kind: SignalKind,
    react: impl Fn() + Clone + Send + 'static,
) -> Result<(), DaemonError> {
    let _entered = runtime.enter();
    let mut signals = signal(kind).map_err(DaemonError::Signals)?;
    runtime.spawn(async move {
        while signals.recv().await.is_some() {
            // Not in the runtime's own pool, which slow name look-ups can fill.
            let react = react.clone();
            let (done, ended) = tokio::sync::oneshot::channel();
            let _ = spawn("signal", move || {
                react();
                let _ = done.send(());
            });
            let _ = ended.await;
        }
    });
    Ok(())
}

pub fn stop_on_signals(runtime: &Handle, inbox: &Inbox) -> Result<(), DaemonError> {
    let inbox = inbox.clone();
    let stop = move || {
        let inbox = inbox.clone();
        let _ = spawn("stop", move || inbox.stop());
        std::thread::sleep(LONGEST_STOP);
        tracing::error!("the engine does not stop, so the process ends without it");
        Log::finish();
        std::process::exit(1);
    };
    on_signal(runtime, SignalKind::terminate(), stop.clone())?;
    on_signal(runtime, SignalKind::interrupt(), stop)
}
