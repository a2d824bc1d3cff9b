//! The file by which a daemon knows of the commands that run under the lock, whoever has let them start.
//!
//! A claim is a shared `flock` on the file, which the command inherits. Some commands close the files that they inherit,
//! so each is also named in the file, by a line with its process id and its start time. Any content is the mark.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::time::Duration;

use rustix::io::{FdFlags, fcntl_dupfd_cloexec, fcntl_setfd};
use skytick_source::group::maintenance::Claims;

use super::files::OWNER_ONLY;

pub const CLAIM_FILE: &str = "maintain.lock";
/// Shell scripts use the descriptors below this one as their own.
const LOWEST_DESCRIPTOR: i32 = 10;
/// The daemon locks the file for an instant when it looks. One that is suspended just then must not hold up `--force`.
const CLAIM_TRIES: u32 = 200;
const CLAIM_RETRY: Duration = Duration::from_millis(10);
/// In /proc/PID/stat, counted from the field after the program's name (proc_pid_stat(5), fields 3 and 22).
const STATE_FIELD: usize = 0;
const START_TIME_FIELD: usize = 19;

/// The end that `skytick maintain` has. Dropping it leaves the claim to the processes that have inherited it.
pub struct Claim(File);

impl Claim {
    pub fn make(folder: &Path) -> io::Result<Self> {
        // Root opens it in a folder that the service's user can change, so it must not lead elsewhere.
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let opened = File::options().append(true).custom_flags(flags).open(folder.join(CLAIM_FILE))?;
        let mut file = File::from(fcntl_dupfd_cloexec(opened, LOWEST_DESCRIPTOR)?);
        fcntl_setfd(&file, FdFlags::empty())?;
        lock_shared(&file)?;
        file.write_all(b"\n")?;
        Ok(Self(file))
    }

    pub fn name_process(&mut self, id: u32) -> io::Result<()> {
        let Some(start_time) = start_time(id) else { return Ok(()) };
        self.0.write_all(format!("{id} {start_time}\n").as_bytes())
    }

    /// Ends it for the processes that have inherited it too.
    pub fn end(self) {
        let _ = self.0.unlock();
    }
}

fn lock_shared(file: &File) -> io::Result<()> {
    for _ in 0..CLAIM_TRIES {
        match file.try_lock_shared() {
            Err(TryLockError::WouldBlock) => std::thread::sleep(CLAIM_RETRY),
            outcome => return Ok(outcome?),
        }
    }
    Err(io::Error::other("another program keeps it locked"))
}

/// The end that the daemon has.
pub struct ClaimFile(File);

impl ClaimFile {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let path = folder.join(CLAIM_FILE);
        let file = File::options().read(true).append(true).create(true).mode(OWNER_ONLY).open(path)?;
        // The umask may have taken away the owner's own rights.
        file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
        Ok(Self(file))
    }

    /// What cannot be read may be a claim.
    pub fn look(&self) -> Claims {
        self.while_unclaimed(read_claims).unwrap_or(Claims::Running)
    }

    /// A mark that stays makes the other members wait, and is tried again.
    pub fn erase_mark(&self) {
        let _ = self.while_unclaimed(|file| match read_claims(file)? {
            Claims::Ended => file.set_len(0),
            Claims::None | Claims::Running => Ok(()),
        });
    }

    fn while_unclaimed<T>(&self, action: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        self.0.try_lock()?;
        let outcome = action(&self.0);
        self.0.unlock()?;
        outcome
    }
}

fn read_claims(mut file: &File) -> io::Result<Claims> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    if bytes.is_empty() {
        return Ok(Claims::None);
    }
    let is_running = String::from_utf8_lossy(&bytes).lines().any(names_a_running_process);
    Ok(if is_running { Claims::Running } else { Claims::Ended })
}

fn names_a_running_process(line: &str) -> bool {
    let Some((id, named_start)) = line.split_once(' ') else { return false };
    id.parse().ok().and_then(start_time).is_some_and(|start| start == named_start)
}

/// It tells a process from a later one with the same id. Nothing once the process has ended.
fn start_time(id: u32) -> Option<String> {
    let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
    let is_zombie = fields.get(STATE_FIELD) == Some(&"Z");
    if is_zombie { None } else { fields.get(START_TIME_FIELD).map(ToString::to_string) }
}
