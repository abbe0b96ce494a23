//! Keeps some page processes free, however many requests wait for sessions or send events.

use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::queue::Bounds;

/// How long a process waits for a place. A healthy store frees one far sooner.
const PATIENCE: Duration = Duration::from_millis(250);

pub struct WaitingRoom {
    /// For processes that wait for a session's lock or for its store.
    waiters: Places,
    streams: Places,
    /// How many of the waiters' places streams may take with them. The others stay, so that pages
    /// with sessions work in the processes that streams leave free.
    lendable: Semaphore,
}

struct Places {
    free: Semaphore,
    last_entry: Mutex<Instant>,
}

impl Places {
    fn new(count: usize) -> Self {
        Self { free: Semaphore::new(count), last_entry: Mutex::new(Instant::now()) }
    }

    /// When nobody has got in for a while, there is no use in standing at the door.
    async fn enter(&self) -> Option<SemaphorePermit<'_>> {
        let patience = PATIENCE.saturating_sub(self.last_entry.lock().elapsed());
        let place = tokio::time::timeout(patience, self.free.acquire()).await.ok()?.ok()?;
        *self.last_entry.lock() = Instant::now();
        Some(place)
    }
}

impl WaitingRoom {
    pub fn new(bounds: Bounds) -> Self {
        let places = bounds.for_waiting();
        let beside_streams = Bounds { most: bounds.most - places, ..bounds }.for_waiting();
        Self {
            waiters: Places::new(places),
            streams: Places::new(places),
            lendable: Semaphore::new(places.saturating_sub(beside_streams)),
        }
    }

    pub async fn enter(&self) -> Option<SemaphorePermit<'_>> {
        self.waiters.enter().await
    }

    /// The places that an event stream holds for as long as it lasts.
    pub async fn enter_for_stream(&self) -> Option<Vec<SemaphorePermit<'_>>> {
        let mut places = vec![self.streams.enter().await?];
        if let Ok(lent) = self.lendable.try_acquire() {
            places.extend([lent, self.waiters.enter().await?]);
        }
        Some(places)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn streams_leave_processes_free_and_most_of_those_may_wait() {
        for (most, streams, waiters) in [(32, 24, 6), (4, 3, 1), (1, 1, 1)] {
            let (room, mut held) =
                (WaitingRoom::new(Bounds { least: 1, most, queue: 0 }), Vec::new());
            for _ in 0..most {
                held.extend(room.enter_for_stream().await);
            }
            assert_eq!((held.len(), room.waiters.free.available_permits()), (streams, waiters));
        }
    }
}
