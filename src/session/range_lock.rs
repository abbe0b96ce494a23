//! Locks on byte ranges that only their holder can let go.
//!
//! A POSIX lock is dropped when any code in the process closes the file, as a page that copies it
//! does, and it does not keep out a second SQLite in the process, such as Python's. Linux has locks
//! that belong to one opening of a file instead. Each descriptor that is locked gets an opening of
//! its own for them, which is never mapped and which no child inherits.

use std::ffi::c_int;
use std::os::fd::RawFd;

/// Makes the bundled SQLite lock through [`control`]. Call it before any connection is opened.
pub fn install_in_sqlite() {
    #[cfg(target_os = "linux")]
    linux::install_in_sqlite();
}

/// `fcntl` with `F_SETLK`, `F_SETLKW` or `F_GETLK`.
/// Unless the descriptor is SQLite's, call [`forget`] before closing it.
pub fn control(descriptor: RawFd, command: c_int, range: &mut libc::flock) -> c_int {
    #[cfg(target_os = "linux")]
    let (descriptor, command) = linux::redirected(descriptor, command, range);
    // SAFETY: these commands take a `flock`, and a wrong descriptor is only an error.
    unsafe { libc::fcntl(descriptor, command, std::ptr::from_mut(range)) }
}

/// Lets go of all of a descriptor's locks.
pub fn forget(descriptor: RawFd) {
    #[cfg(target_os = "linux")]
    linux::OPENINGS.lock().remove(&descriptor);
    #[cfg(not(target_os = "linux"))]
    let _ = descriptor;
}

#[cfg(target_os = "linux")]
mod linux {
    use std::collections::BTreeMap;
    use std::ffi::{CStr, c_int, c_void};
    use std::fs::File;
    use std::os::fd::{AsRawFd, RawFd};
    use std::sync::Once;

    use parking_lot::Mutex;
    use rusqlite::ffi::sqlite3_vfs_find;

    use crate::fork::Withheld;

    /// The openings, by the descriptor that each stands in for. `None` where /proc gave none.
    pub static OPENINGS: Mutex<BTreeMap<RawFd, Option<(Withheld, File)>>> =
        Mutex::new(BTreeMap::new());

    pub fn redirected(
        descriptor: RawFd,
        command: c_int,
        range: &mut libc::flock,
    ) -> (RawFd, c_int) {
        let reopen = || {
            let path = format!("/proc/self/fd/{descriptor}");
            let file = File::options().read(true).write(true).open(path).ok()?;
            Some((Withheld::new(&file), file))
        };
        let mut openings = OPENINGS.lock();
        let opening = openings.entry(descriptor).or_insert_with(reopen);
        if opening.as_ref().is_some_and(|(withheld, _)| !withheld.is_usable()) {
            *opening = reopen();
        }
        let Some((_, file)) = opening else { return (descriptor, command) };
        range.l_pid = 0;
        let command = match command {
            libc::F_GETLK => libc::F_OFD_GETLK,
            libc::F_SETLKW => libc::F_OFD_SETLKW,
            _ => libc::F_OFD_SETLK,
        };
        (file.as_raw_fd(), command)
    }

    /// SQLite's `fcntl`. It is called as variadic, which on Linux passes these arguments alike.
    unsafe extern "C" fn fcntl(descriptor: c_int, command: c_int, argument: *mut c_void) -> c_int {
        // SAFETY: SQLite gives each command the argument that it takes, and a lock's is a `flock`.
        unsafe {
            match command {
                libc::F_GETLK | libc::F_SETLK | libc::F_SETLKW => {
                    super::control(descriptor, command, &mut *argument.cast())
                }
                _ => libc::fcntl(descriptor, command, argument),
            }
        }
    }

    unsafe extern "C" fn close(descriptor: c_int) -> c_int {
        super::forget(descriptor);
        // SAFETY: SQLite owns the descriptor and is done with it.
        unsafe { libc::close(descriptor) }
    }

    pub fn install_in_sqlite() {
        static INSTALLED: Once = Once::new();
        INSTALLED.call_once(|| {
            replace_system_call(c"fcntl", fcntl as *const ());
            replace_system_call(c"close", close as *const ());
        });
    }

    fn replace_system_call(name: &CStr, function: *const ()) {
        // SAFETY: the default VFS is static and no connection uses it yet. SQLite casts the pointer
        // back to the type of the call that it names, which is the type that the function has.
        unsafe {
            let vfs = sqlite3_vfs_find(std::ptr::null());
            if let Some(replace) = vfs.as_ref().and_then(|vfs| vfs.xSetSystemCall) {
                let function = std::mem::transmute::<*const (), unsafe extern "C" fn()>(function);
                replace(vfs, name.as_ptr(), Some(function));
            }
        }
    }
}
