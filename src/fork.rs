//! What a forked child does not inherit: our sockets, our locks and our signal handlers.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// The limit on open files of a worker or the front.
pub const MAX_FILES: usize = 65_536;
const SIGNALS: [c_int; 3] = [libc::SIGTERM, libc::SIGINT, libc::SIGHUP];

// Atomics, because a child of a process with threads cannot take a lock.
static FORKS: AtomicU32 = AtomicU32::new(0);
static WITHHELD: [AtomicU64; MAX_FILES / 64] = [const { AtomicU64::new(0) }; MAX_FILES / 64];
static OUR_HANDLERS: [AtomicUsize; 3] = [const { AtomicUsize::new(libc::SIG_DFL) }; 3];

thread_local! {
    static MASK_BEFORE_FORK: Cell<MaybeUninit<libc::sigset_t>> =
        const { Cell::new(MaybeUninit::zeroed()) };
}

/// A process, as told from the children that it forks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ForkCount(u32);

impl ForkCount {
    pub fn current() -> Self {
        static WATCHING: Once = Once::new();
        // SAFETY: the handlers live for ever, and make only calls that are safe after a fork.
        WATCHING.call_once(|| unsafe {
            libc::pthread_atfork(Some(before_fork), Some(restore_mask), Some(in_child));
        });
        Self(FORKS.load(Relaxed))
    }

    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }
}

/// Keeps a descriptor from children. It must be dropped before the descriptor is closed.
pub struct Withheld(RawFd, ForkCount);

fn bit_of(descriptor: RawFd) -> Option<(&'static AtomicU64, u64)> {
    let number = usize::try_from(descriptor).ok()?;
    Some((WITHHELD.get(number / 64)?, 1 << (number % 64)))
}

impl Withheld {
    pub fn new(file: &impl AsRawFd) -> Self {
        let withheld = Self(file.as_raw_fd(), ForkCount::current());
        if let Some((word, bit)) = bit_of(withheld.0) {
            word.fetch_or(bit, Relaxed);
        }
        withheld
    }

    /// Whether the descriptor can be used. False in a child, where it leads to /dev/null.
    pub fn is_usable(&self) -> bool {
        self.1.is_current()
    }
}

impl Drop for Withheld {
    fn drop(&mut self) {
        if let Some((word, bit)) = bit_of(self.0) {
            word.fetch_and(!bit, Relaxed);
        }
    }
}

/// Withholds the sockets that a process has made while starting, those of libraries too.
pub fn withhold_sockets(except: RawFd) -> Vec<Withheld> {
    let is_socket = |&descriptor: &RawFd| {
        let mut facts = MaybeUninit::<libc::stat>::zeroed();
        // SAFETY: the call fills the struct in or fails, and all zeros is a valid one.
        unsafe {
            libc::fstat(descriptor, facts.as_mut_ptr());
            facts.assume_init().st_mode & libc::S_IFMT == libc::S_IFSOCK
        }
    };
    let sockets = (3..64).filter(|&descriptor| descriptor != except).filter(is_socket);
    sockets.map(|descriptor| Withheld::new(&descriptor)).collect()
}

/// Marks the present handlers of the signals that stop a process as ours.
pub fn withhold_signal_handlers() {
    ForkCount::current();
    for (signal, ours) in SIGNALS.into_iter().zip(&OUR_HANDLERS) {
        ours.store(handler_of(signal), Relaxed);
    }
}

fn handler_of(signal: c_int) -> libc::sighandler_t {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: with no new action the call only fills the struct in, and all zeros is a valid one.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr());
        action.assume_init().sa_sigaction
    }
}

/// Blocks signals over a fork: until the child has dropped our handlers they would swallow one.
extern "C" fn before_fork() {
    let (mut blocked, mut before) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
    // SAFETY: both sets are there to be written, and the first is made before it is read.
    unsafe {
        libc::sigemptyset(blocked.as_mut_ptr());
        for signal in SIGNALS {
            libc::sigaddset(blocked.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), before.as_mut_ptr());
    }
    MASK_BEFORE_FORK.set(before);
}

extern "C" fn restore_mask() {
    let before = MASK_BEFORE_FORK.get();
    // SAFETY: `before_fork` has filled the set in, on this same thread.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
}

extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    for (signal, ours) in SIGNALS.into_iter().zip(&OUR_HANDLERS) {
        if handler_of(signal) == ours.swap(libc::SIG_DFL, Relaxed) {
            // SAFETY: the default action is valid for any signal.
            unsafe { libc::signal(signal, libc::SIG_DFL) };
        }
    }
    // Their owners may still close them, so the numbers must not come to mean anything else.
    // SAFETY: the path is a C string, and each descriptor is one that we own.
    unsafe {
        let nothing = libc::open(c"/dev/null".as_ptr(), libc::O_RDWR | libc::O_CLOEXEC);
        for (index, word) in WITHHELD.iter().enumerate() {
            let mut bits = if word.load(Relaxed) == 0 { 0 } else { word.swap(0, Relaxed) };
            while bits != 0 {
                let descriptor = (index * 64) as RawFd + bits.trailing_zeros() as RawFd;
                libc::dup2(nothing, descriptor);
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
                bits &= bits - 1;
            }
        }
        libc::close(nothing);
    }
    restore_mask();
}
