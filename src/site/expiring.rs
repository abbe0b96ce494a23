//! A value that is worked out when it is needed, and trusted for a while.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(super) struct Expiring<T>(Mutex<Option<(Instant, T)>>);

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Expiring<T> {
    /// `make` gives the value and how long it holds.
    pub fn read<R>(&self, make: impl FnOnce() -> (T, Duration), read: impl FnOnce(&T) -> R) -> R {
        let mut known = self.0.lock();
        known.take_if(|(good_until, _)| *good_until <= Instant::now());
        let (_, value) = known.get_or_insert_with(|| {
            let (value, life) = make();
            (Instant::now() + life, value)
        });
        read(value)
    }
}
