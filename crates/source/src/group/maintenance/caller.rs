//! What `skytick maintain` decides, from its request to the end of its command.
//!
//! All that it does goes through a [`Host`]. Each `await` is a point at which a simulation can suspend or kill it.

use skytick_time::{Raw, Span};

use crate::group::lock_interface::{Answer, Obstacle, Request};

/// A grant is used only if it has surely come within this time.
const GRANT_LIFE: Span = Span::SECOND;
/// A grant has come since the last wait that brought nothing. So each wait must be short beside a grant's life.
const LISTEN_INTERVAL: Span = Span::from_millis(200);
/// A daemon that stops while we wait is given this long to start again.
const RESTART_WAIT: Span = Span::from_secs(60);
const RETRY_INTERVAL: Span = Span::SECOND;
/// With `--force`, a daemon that does not answer holds the command up for no longer than this.
const FORCE_WAIT: Span = Span::from_secs(5);

#[derive(Clone, Debug, PartialEq)]
pub enum Heard {
    Answer(Answer),
    Nothing,
    HangUp,
}

/// How the command has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exited(u8),
    /// By the signal with this number.
    Killed(u8),
}

/// The machine on which `maintain` runs.
#[expect(async_fn_in_trait, reason = "the caller runs on one thread")]
pub trait Host {
    type Error;

    /// A clock that goes on while the process or the machine is suspended.
    fn now(&self) -> Raw;
    async fn sleep(&mut self, span: Span);
    /// Connects to the daemon, and sends the request.
    async fn connect(&mut self, request: &Request) -> Result<(), Self::Error>;
    async fn listen(&mut self, longest: Span) -> Heard;
    async fn hang_up(&mut self, last_word: Option<Request>);
    /// Makes a claim, and leaves its mark.
    async fn claim(&mut self) -> Result<(), Self::Error>;
    /// Ends the claim, also for the processes that have inherited it.
    async fn end_claim(&mut self);
    /// Leaves the claim to the processes that have inherited it.
    async fn leave_claim(&mut self);
    /// Starts the command at once, gives it a share in the claim, and passes signals on to it until it ends.
    async fn run_command(&mut self) -> Ending;
    fn report_wait(&mut self, obstacles: &[Obstacle]);
    /// A forced command goes ahead all the same.
    fn report_unheard(&mut self, cause: NoLock<Self::Error>);
}

#[derive(Debug, thiserror::Error)]
pub enum NoLock<E> {
    #[error("the time is up")]
    TimedOut,
    #[error("{0}")]
    Host(E),
}

/// Runs the command under the lock. `command` is for the journal.
pub async fn run_in_turn<H: Host>(
    host: &mut H,
    command: String,
    timeout: Option<Span>,
) -> Result<Ending, NoLock<H::Error>> {
    let request = Request::Maintain { command, force: false };
    let deadline = timeout.map(|timeout| host.now() + timeout);
    let mut asked = host.now();
    host.connect(&request).await.map_err(NoLock::Host)?;
    loop {
        if let Some(came_after) = await_grant(host, asked, deadline).await?
            && claim_while_valid(host, came_after + GRANT_LIFE).await?
        {
            return Ok(run(host).await);
        }
        asked = ask_again(host, &request, deadline).await?;
    }
}

/// Runs the command whatever the daemon says. The other members wait for it, if the daemon can be told.
pub async fn run_by_force<H: Host>(host: &mut H, command: String) -> Ending {
    let told = announce(host, &Request::Maintain { command, force: true }).await;
    let claimed = host.claim().await.map_err(NoLock::Host);
    if let Err(cause) = told.and(claimed) {
        host.report_unheard(cause);
    }
    run(host).await
}

async fn announce<H: Host>(host: &mut H, request: &Request) -> Result<(), NoLock<H::Error>> {
    let mut asked = host.now();
    let deadline = Some(asked + FORCE_WAIT);
    host.connect(request).await.map_err(NoLock::Host)?;
    while await_grant(host, asked, deadline).await?.is_none() {
        asked = ask_again(host, request, deadline).await?;
    }
    Ok(())
}

/// Returns a time before which the grant had not come, or nothing if the daemon has hung up.
async fn await_grant<H: Host>(
    host: &mut H,
    asked: Raw,
    deadline: Option<Raw>,
) -> Result<Option<Raw>, NoLock<H::Error>> {
    let mut came_after = asked;
    loop {
        let before = host.now();
        if deadline.is_some_and(|deadline| before >= deadline) {
            return Err(NoLock::TimedOut);
        }
        match host.listen(LISTEN_INTERVAL).await {
            Heard::Answer(Answer::Granted) => return Ok(Some(came_after)),
            Heard::Answer(Answer::Waiting(obstacles)) => host.report_wait(&obstacles),
            Heard::Answer(Answer::View(_)) => {}
            Heard::Nothing => came_after = before,
            Heard::HangUp => return Ok(None),
        }
    }
}

/// Returns whether the claim is made and the grant still stands. If so, the command must start at once.
async fn claim_while_valid<H: Host>(host: &mut H, expiry: Raw) -> Result<bool, NoLock<H::Error>> {
    // A needless claim would make the other members wait.
    if host.now() > expiry {
        return Ok(false);
    }
    host.claim().await.map_err(NoLock::Host)?;
    let is_connected = host.listen(Span::ZERO).await == Heard::Nothing;
    let is_valid = is_connected && host.now() <= expiry;
    if !is_valid {
        host.end_claim().await;
    }
    Ok(is_valid)
}

/// Returns a time before which the new request had not been sent.
async fn ask_again<H: Host>(
    host: &mut H,
    request: &Request,
    deadline: Option<Raw>,
) -> Result<Raw, NoLock<H::Error>> {
    host.hang_up(None).await;
    let give_up = deadline.into_iter().fold(host.now() + RESTART_WAIT, Raw::min);
    loop {
        host.sleep(RETRY_INTERVAL).await;
        let asked = host.now();
        match host.connect(request).await {
            Ok(()) => return Ok(asked),
            Err(error) if asked >= give_up => return Err(NoLock::Host(error)),
            Err(_) => {}
        }
    }
}

async fn run(host: &mut impl Host) -> Ending {
    let ending = host.run_command().await;
    match ending {
        // What it has left in the background, such as a service, is no part of it.
        Ending::Exited(_) => host.end_claim().await,
        // A shell that is killed leaves its current program running.
        Ending::Killed(_) => host.leave_claim().await,
    }
    let outcome = if ending == Ending::Exited(0) { Request::Succeeded } else { Request::Failed };
    host.hang_up(Some(outcome)).await;
    ending
}
