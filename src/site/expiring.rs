//! A value that is worked out when it is needed, and trusted for a while.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub struct Expiring<T>(Mutex<Option<(Instant, T)>>);

impl<T> Default for Expiring<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Expiring<T> {
    /// Reads the value. `make` gives a new one and how long it holds; its failure is not kept.
    pub fn read<R, E>(
        &self,
        make: impl FnOnce() -> Result<(T, Duration), E>,
        read: impl FnOnce(&T) -> R,
    ) -> Result<R, E> {
        let mut known = self.0.lock();
        known.take_if(|(good_until, _)| *good_until <= Instant::now());
        if let Some((_, value)) = &*known {
            return Ok(read(value));
        }
        let (value, life) = make()?;
        Ok(read(&known.insert((Instant::now() + life, value)).1))
    }
}
