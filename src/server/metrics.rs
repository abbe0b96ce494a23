//! Counters in memory that all the processes share, so that any one can report for all.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use memmap2::MmapRaw;

const BUCKETS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, 60.0, f64::INFINITY];

#[repr(C)]
struct Counters {
    by_status: [AtomicU64; 600],
    by_duration: [AtomicU64; BUCKETS.len()],
    microseconds: AtomicU64,
    bytes: AtomicU64,
    timeouts: AtomicU64,
    replacements: AtomicU64,
    workers: AtomicU64,
}

pub struct Metrics {
    file: File,
    memory: MmapRaw,
}

impl Metrics {
    pub fn create() -> io::Result<Self> {
        let file = super::shared_memory::create(size_of::<Counters>())?;
        // The supervisor's children inherit it.
        rustix::io::fcntl_setfd(&file, rustix::io::FdFlags::empty())?;
        Self::open(file)
    }

    pub fn open(file: File) -> io::Result<Self> {
        let memory = MmapRaw::map_raw(&file)?;
        if memory.len() < size_of::<Counters>() {
            return Err(io::Error::other(
                "the supervisor runs another version of pspages; restart it",
            ));
        }
        Ok(Self { file, memory })
    }

    pub fn as_raw_fd(&self) -> RawFd {
        self.file.as_raw_fd()
    }

    fn counters(&self) -> &Counters {
        // SAFETY: the mapping is page-aligned, large enough and lives as long as `self`. Any bytes
        // are valid atomics, and every process touches them only as atomics.
        unsafe { &*self.memory.as_mut_ptr().cast() }
    }

    pub fn count_response(&self, status: StatusCode, bytes: u64, duration: Duration) {
        let counters = self.counters();
        let bucket = BUCKETS.partition_point(|&bound| bound < duration.as_secs_f64());
        for counter in counters
            .by_status
            .get(usize::from(status.as_u16()))
            .into_iter()
            .chain(counters.by_duration.get(bucket))
        {
            counter.fetch_add(1, Relaxed);
        }
        counters.microseconds.fetch_add(duration.as_micros() as u64, Relaxed);
        counters.bytes.fetch_add(bytes, Relaxed);
    }

    pub fn count_timeout(&self) {
        self.counters().timeouts.fetch_add(1, Relaxed);
    }

    pub fn count_replacement(&self) {
        self.counters().replacements.fetch_add(1, Relaxed);
    }

    pub fn set_workers(&self, count: usize) {
        self.counters().workers.store(count as u64, Relaxed);
    }

    pub fn to_prometheus(&self) -> String {
        let counters = self.counters();
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<(String, f64)>| {
            let _ = writeln!(text, "# HELP psp_{name} {help}\n# TYPE psp_{name} {kind}");
            text.extend(
                samples.iter().map(|(suffix, value)| format!("psp_{name}{suffix} {value}\n")),
            );
        };
        let read = |counter: &AtomicU64| counter.load(Relaxed) as f64;
        let single = |counter| vec![(String::new(), read(counter))];
        let statuses =
            counters.by_status.iter().map(read).enumerate().filter(|&(_, count)| count > 0.0);
        family(
            "requests_total",
            "counter",
            "Responses, by status.",
            statuses.map(|(status, count)| (format!("{{status=\"{status}\"}}"), count)).collect(),
        );
        let mut total = 0.0;
        let buckets = BUCKETS.iter().zip(&counters.by_duration).map(|(bound, counter)| {
            total += read(counter);
            (format!("_bucket{{le=\"{}\"}}", bound.to_string().replace("inf", "+Inf")), total)
        });
        let mut samples: Vec<_> = buckets.collect();
        samples.extend([
            ("_sum".into(), read(&counters.microseconds) / 1e6),
            ("_count".into(), total),
        ]);
        family(
            "request_duration_seconds",
            "histogram",
            "From a request's head to its response's end.",
            samples,
        );
        family(
            "response_bytes_total",
            "counter",
            "Bytes of response bodies.",
            single(&counters.bytes),
        );
        family(
            "page_timeouts_total",
            "counter",
            "Pages that ran too long.",
            single(&counters.timeouts),
        );
        family(
            "worker_replacements_total",
            "counter",
            "Workers that died or retired.",
            single(&counters.replacements),
        );
        family("workers", "gauge", "Workers that are serving.", single(&counters.workers));
        text
    }
}
