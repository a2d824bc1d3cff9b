//! Carries each caller's request to the engine and the answers back, and frees the lock when the caller has gone.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::sleep;

use super::files;
use crate::config::Config;
use crate::daemon::event_loop::Inbox;
use crate::engine::Event;
use crate::source::group;
use crate::source::group::lock_interface::{Answer, Call, Ticket};

/// `systemctl reboot` returns before the machine goes down, so the lock is kept this long after a command's success.
const AFTER_SUCCESS: Duration = Duration::from_secs(15);
/// A command that was killed may have been killed by the shutdown that it began, whose signs take a moment to show.
const AFTER_FAILURE: Duration = Duration::from_secs(2);
const LOOK_INTERVAL: Duration = Duration::from_millis(500);
const MOST_CALLERS: usize = 16;
const MOST_BYTES: u64 = 4096;
const MOST_ANSWERS_WAITING: usize = 16;
/// The ticket of the commands that an earlier run of the daemon let start.
const INHERITED: Ticket = 0;

/// What a caller sends.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Request {
    Maintain {
        command: String,
        force: bool,
    },
    /// The command has ended with the exit status 0.
    Succeeded,
    View,
}

#[derive(Clone)]
pub struct Control {
    inbox: Inbox,
    callers: Arc<Mutex<BTreeMap<Ticket, mpsc::Sender<Answer>>>>,
}

impl Control {
    /// Call it before the engine runs. Only a member of a group has the socket.
    pub fn start(config: &Config, runtime: &Handle, inbox: Inbox) -> Self {
        let control = Self { inbox, callers: Arc::default() };
        let folder = &config.state.runtime_directory;
        if config.group.is_some()
            && let Err(error) = control.open(folder, runtime)
        {
            let socket = folder.join(files::SOCKET);
            tracing::warn!(
                "`skytick maintain` and `skytick group` will not work, as {} cannot be made: {error}",
                socket.display()
            );
        }
        control
    }

    /// It never waits. A caller that has gone, or does not read, misses the answer.
    pub fn answer(&self, ticket: Ticket, answer: Answer) {
        if let Some(caller) = self.callers().get(&ticket) {
            let _ = caller.try_send(answer);
        }
    }

    fn open(&self, folder: &Path, runtime: &Handle) -> io::Result<()> {
        runtime.spawn(self.clone().watch_for_shutdown());
        let running_file = files::open_running_file(folder)?;
        if files::is_command_running(&running_file) {
            self.inbox.post(Event::Group(group::Event::Call(Call::Inherit(INHERITED))));
            runtime.spawn(self.clone().await_inherited(running_file));
        }
        let _entered = runtime.enter();
        runtime.spawn(self.clone().accept(UnixListener::from_std(files::listen(folder)?)?));
        Ok(())
    }

    fn callers(&self) -> MutexGuard<'_, BTreeMap<Ticket, mpsc::Sender<Answer>>> {
        self.callers.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A call must not be lost, so this waits for room in the engine's inbox.
    async fn call(&self, call: Call) {
        while !self.inbox.try_post(Event::Group(group::Event::Call(call.clone()))) {
            sleep(LOOK_INTERVAL).await;
        }
    }

    async fn watch_for_shutdown(self) {
        let mut was_going_down = false;
        loop {
            if files::is_going_down() != was_going_down {
                was_going_down = !was_going_down;
                self.call(Call::GoingDown(was_going_down)).await;
            }
            sleep(LOOK_INTERVAL).await;
        }
    }

    async fn await_inherited(self, running_file: File) {
        while files::is_command_running(&running_file) {
            sleep(LOOK_INTERVAL).await;
        }
        sleep(AFTER_SUCCESS).await;
        self.call(Call::Release(INHERITED)).await;
    }

    async fn accept(self, listener: UnixListener) {
        let places = Arc::new(Semaphore::new(MOST_CALLERS));
        for ticket in INHERITED + 1.. {
            let Ok(place) = Arc::clone(&places).acquire_owned().await else { return };
            let Ok((stream, _)) = listener.accept().await else {
                sleep(LOOK_INTERVAL).await;
                continue;
            };
            // The socket's mode says the same, but only from just after it was made.
            let own_user = rustix::process::geteuid().as_raw();
            if stream.peer_cred().is_ok_and(|peer| [0, own_user].contains(&peer.uid())) {
                let control = self.clone();
                tokio::spawn(async move {
                    control.serve(ticket, stream).await;
                    drop(place);
                });
            }
        }
    }

    async fn serve(&self, ticket: Ticket, stream: UnixStream) {
        let (sender, mut answers) = mpsc::channel(MOST_ANSWERS_WAITING);
        self.callers().insert(ticket, sender);
        let (reader, mut writer) = stream.into_split();
        let mut requests = BufReader::new(reader.take(MOST_BYTES)).lines();
        let mut kept_after = Duration::ZERO;
        loop {
            tokio::select! {
                line = requests.next_line() => {
                    let request = line.ok().flatten().and_then(|line| serde_json::from_str(&line).ok());
                    match request {
                        Some(Request::Maintain { command, force: false }) => self.call(Call::Acquire { ticket, command }).await,
                        Some(Request::Maintain { command, force: true }) => self.call(Call::Force { ticket, command }).await,
                        Some(Request::View) => self.call(Call::View(ticket)).await,
                        Some(Request::Succeeded) => kept_after = AFTER_SUCCESS,
                        None => break,
                    }
                }
                Some(answer) = answers.recv() => {
                    if answer == Answer::Granted {
                        kept_after = AFTER_FAILURE;
                    }
                    let line = serde_json::to_string(&answer).unwrap_or_default() + "\n";
                    if writer.write_all(line.as_bytes()).await.is_err() {
                        break;
                    }
                }
            }
        }
        self.callers().remove(&ticket);
        sleep(kept_after).await;
        self.call(Call::Release(ticket)).await;
    }
}
