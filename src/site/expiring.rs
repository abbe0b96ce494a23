//! A value that takes long to work out, and is then trusted for a while.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

thread_local! {
    static MAY_WAIT: Cell<bool> = const { Cell::new(true) };
}

/// Runs `work`, in which a value that is not ready fails with [`io::ErrorKind::WouldBlock`].
pub(super) fn without_waiting<T>(work: impl FnOnce() -> T) -> T {
    struct Restore(bool);
    impl Drop for Restore {
        fn drop(&mut self) {
            MAY_WAIT.set(self.0);
        }
    }
    let _restore = Restore(MAY_WAIT.replace(false));
    work()
}

pub struct Expiring<T>(Mutex<Option<(Instant, T)>>);

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Expiring<T> {
    /// Reads the value, which `make` gives when it is missing or old. A failure is not kept.
    ///
    /// The value holds for `life`. Unless that is zero, it holds longer if it took long to make, so
    /// that making it stays a small share of the time.
    pub fn read<R>(
        &self,
        life: Duration,
        make: impl FnOnce() -> io::Result<T>,
        read: impl FnOnce(&T) -> R,
    ) -> io::Result<R> {
        let known = if MAY_WAIT.get() { Some(self.0.lock()) } else { self.0.try_lock() };
        let (mut known, started) = (known.ok_or(io::ErrorKind::WouldBlock)?, Instant::now());
        match &*known {
            Some((good_until, value)) if started < *good_until => return Ok(read(value)),
            _ if !MAY_WAIT.get() => return Err(io::ErrorKind::WouldBlock.into()),
            _ => {}
        }
        let value = make()?;
        let life = if life.is_zero() { life } else { life.max(started.elapsed() * 50) };
        Ok(read(&known.insert((Instant::now() + life, value)).1))
    }
}
