//! The time to within a few milliseconds, for a fraction of what the exact time costs.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use rustix::time::{ClockId, clock_gettime};

#[cfg(target_os = "linux")]
const COARSE: ClockId = ClockId::MonotonicCoarse;
#[cfg(not(target_os = "linux"))]
const COARSE: ClockId = ClockId::Monotonic;

/// A cheap, rough time for idle timeouts. It is never ahead of [`Instant::now`].
pub fn coarse() -> Instant {
    // Elsewhere `Instant` may follow another clock, which stops while the machine sleeps.
    if cfg!(not(target_os = "linux")) {
        return Instant::now();
    }
    static START: LazyLock<Instant> = LazyLock::new(|| Instant::now() - read(ClockId::Monotonic));
    *START + read(COARSE)
}

/// The same clock as a number, for a cache that keeps it in an atomic.
pub fn nanoseconds() -> u64 {
    read(COARSE).as_nanos() as u64
}

fn read(clock: ClockId) -> Duration {
    Duration::try_from(clock_gettime(clock)).unwrap_or_default()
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
