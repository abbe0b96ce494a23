//! What the supervisor must know of its place: as a container's first process, or on a terminal.

use std::fs::File;
use std::mem::MaybeUninit;

/// Whether orphans become this process's children.
pub fn is_process_1() -> bool {
    std::process::id() == 1
}

/// Reaps the children that have ended, up to the first that is our own, which is for tokio to reap.
pub fn reap_orphans(is_own: impl Fn(u32) -> bool) {
    loop {
        let mut info = MaybeUninit::<libc::siginfo_t>::zeroed();
        // SAFETY: the call fills the struct in or leaves it, and all zeros is a valid one.
        let pid = unsafe {
            let peek = libc::WEXITED | libc::WNOHANG | libc::WNOWAIT;
            libc::waitid(libc::P_ALL, 0, info.as_mut_ptr(), peek);
            info.assume_init().si_pid()
        };
        if pid <= 0 || is_own(pid.unsigned_abs()) {
            return;
        }
        // SAFETY: a null status is allowed.
        unsafe { libc::waitpid(pid, std::ptr::null_mut(), libc::WNOHANG) };
    }
}

/// False without a controlling terminal, and once that has hung up.
pub fn has_terminal() -> bool {
    File::open("/dev/tty").is_ok()
}
