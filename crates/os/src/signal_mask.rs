//! Holds back the signals that ask a daemon for something. Until they have a handler, they would end it.

use std::mem::MaybeUninit;

const REQUESTS: [libc::c_int; 2] = [libc::SIGHUP, libc::SIGUSR1];

/// Call it before any thread starts. The signals wait for [`admit_requests`].
pub fn hold_requests() {
    change(libc::SIG_BLOCK);
}

/// The calling thread takes them from now on, also those that have waited.
pub fn admit_requests() {
    change(libc::SIG_UNBLOCK);
}

fn change(how: libc::c_int) {
    let mut set = MaybeUninit::<libc::sigset_t>::uninit();
    // SAFETY: `sigemptyset` initialises the set before the others read it. None can fail with these arguments.
    unsafe {
        libc::sigemptyset(set.as_mut_ptr());
        for signal in REQUESTS {
            libc::sigaddset(set.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(how, set.as_ptr(), std::ptr::null_mut());
    }
}
