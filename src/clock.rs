//! The time to within a few milliseconds, for a fraction of what the exact time costs.

use std::time::Instant;

/// A cheap, rough time for caches and idle timeouts. It is never ahead of [`Instant::now`].
#[cfg(target_os = "linux")]
pub fn coarse() -> Instant {
    use std::sync::LazyLock;
    use std::time::Duration;

    use rustix::time::{ClockId, clock_gettime};

    fn read(clock: ClockId) -> Duration {
        Duration::try_from(clock_gettime(clock)).unwrap_or_default()
    }
    static START: LazyLock<Instant> = LazyLock::new(|| Instant::now() - read(ClockId::Monotonic));
    *START + read(ClockId::MonotonicCoarse)
}

#[cfg(not(target_os = "linux"))]
pub fn coarse() -> Instant {
    Instant::now()
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    #[test]
    fn it_follows_the_exact_clock() {
        let before = Instant::now();
        std::thread::sleep(Duration::from_millis(50));
        assert!((before..=Instant::now()).contains(&super::coarse()));
    }
}
