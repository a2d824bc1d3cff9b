//! Runs a command, and passes on to it the signals that would otherwise end this process alone.
//!
//! The signals are blocked and waited for. No handler is set, so the command ignores what `nohup` has had us ignore.

use std::io;
use std::mem::MaybeUninit;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};

use libc::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, c_int, siginfo_t, sigset_t};
use rustix::process::{Pid, Signal, getpgid, getpgrp, kill_process};

const AWAITED: [c_int; 7] = [SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];

/// The process must have only one thread. The signals stay blocked for the rest of its life.
pub fn spawn(command: &mut Command) -> io::Result<Child> {
    // SAFETY: the default action runs no code of ours. While SIGCHLD is ignored, no exit status can be had.
    unsafe { libc::signal(SIGCHLD, libc::SIG_DFL) };
    let earlier = change_mask(libc::SIG_BLOCK, &signal_set(&AWAITED))?;
    // SAFETY: the closure allocates nothing, and makes only calls that are safe after a fork (signal-safety(7)).
    unsafe { command.pre_exec(move || change_mask(libc::SIG_SETMASK, &earlier).map(drop)) };
    command.spawn()
}

/// Waits for a child of [`spawn`].
pub fn wait_passing_signals(child: &mut Child) -> io::Result<ExitStatus> {
    let id = Pid::from_child(child);
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        let Some(info) = next_signal() else { continue };
        if is_to_pass_on(&info, id)
            && let Some(signal) = Signal::from_named_raw(info.si_signo)
        {
            // The id is still the child's, as it has not been reaped. If it may not be signalled, it runs on.
            let _ = kill_process(id, signal);
        }
    }
}

/// A terminal sends its keys' signals to the whole process group, and many programs take a second Ctrl-C as "abort".
fn is_to_pass_on(info: &siginfo_t, child: Pid) -> bool {
    let is_from_keyboard = info.si_code == libc::SI_KERNEL && [SIGINT, SIGQUIT].contains(&info.si_signo);
    let has_it_already = is_from_keyboard && getpgid(Some(child)) == Ok(getpgrp());
    info.si_signo != SIGCHLD && !has_it_already
}

/// Nothing if the wait was cut short, as it is by a suspension.
fn next_signal() -> Option<siginfo_t> {
    let mut info = MaybeUninit::uninit();
    // SAFETY: both pointers are valid, and the kernel has filled `info` if it returns a signal's number.
    unsafe { (libc::sigwaitinfo(&signal_set(&AWAITED), info.as_mut_ptr()) > 0).then(|| info.assume_init()) }
}

/// Returns the mask as it was.
fn change_mask(how: c_int, signals: &sigset_t) -> io::Result<sigset_t> {
    let mut earlier = signal_set(&[]);
    // SAFETY: both pointers are to whole sets.
    let outcome = unsafe { libc::sigprocmask(how, signals, &mut earlier) };
    if outcome == 0 { Ok(earlier) } else { Err(io::Error::last_os_error()) }
}

fn signal_set(signals: &[c_int]) -> sigset_t {
    // SAFETY: a set is an array of integers, and on Linux the empty set is all zeros.
    let mut set: sigset_t = unsafe { std::mem::zeroed() };
    for &signal in signals {
        // SAFETY: the pointer is to a whole set.
        unsafe { libc::sigaddset(&mut set, signal) };
    }
    set
}
