//! The files that the lock rests on: two in the runtime directory, and the signs of a shutdown.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

pub const SOCKET: &str = "control.sock";
/// `skytick maintain` has a shared lock on it while its command runs. That outlasts a restart of the daemon.
pub const RUNNING_FILE: &str = "maintain.lock";
const OWNER_ONLY: u32 = 0o600;

pub fn listen(folder: &Path) -> io::Result<UnixListener> {
    let path = folder.join(SOCKET);
    if UnixStream::connect(&path).is_ok() {
        return Err(io::Error::new(ErrorKind::AddrInUse, "another skytick has it"));
    }
    let _ = fs::remove_file(&path);
    let listener = UnixListener::bind(&path)?;
    fs::set_permissions(&path, Permissions::from_mode(OWNER_ONLY))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

pub fn open_running_file(folder: &Path) -> io::Result<File> {
    File::options().append(true).create(true).mode(OWNER_ONLY).open(folder.join(RUNNING_FILE))
}

pub fn is_command_running(running_file: &File) -> bool {
    let is_running = matches!(running_file.try_lock(), Err(fs::TryLockError::WouldBlock));
    let _ = running_file.unlock();
    is_running
}

/// systemd makes the first file when a shutdown is scheduled, and the second as it begins.
pub fn is_going_down() -> bool {
    let exists = |path: &str| Path::new(path).exists();
    exists("/run/systemd/shutdown/scheduled") || (exists("/run/nologin") && exists("/run/systemd/system"))
}
