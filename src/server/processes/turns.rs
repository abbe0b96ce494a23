//! Settles, in shared memory, whether a page process starts a request of its batch or the front
//! takes it back. Exactly one of the two happens, even if the process hangs or dies.

use std::fs::File;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use memmap2::MmapRaw;

pub struct Turns(MmapRaw);

/// The number of the next request that may start, and how many are left from it on.
fn pack(next: u32, left: u32) -> u64 {
    u64::from(next) << 32 | u64::from(left)
}

fn unpack(both: u64) -> (u32, u32) {
    ((both >> 32) as u32, both as u32)
}

impl Turns {
    /// Makes the shared counter. Also returns the file that the page process opens.
    pub fn create() -> io::Result<(Self, File)> {
        let file = crate::server::shared_memory::create(size_of::<AtomicU64>())?;
        Ok((Self::open(&file)?, file))
    }

    pub fn open(file: &File) -> io::Result<Self> {
        let memory = MmapRaw::map_raw(file)?;
        if memory.len() < size_of::<AtomicU64>() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(Self(memory))
    }

    fn shared(&self) -> &AtomicU64 {
        // SAFETY: the mapping is page-aligned, large enough and lives as long as `self`. Both
        // processes touch it only as this atomic.
        unsafe { &*self.0.as_mut_ptr().cast() }
    }

    pub fn offer(&self, first: u32, count: u32) {
        self.shared().store(pack(first, count), SeqCst);
    }

    /// For the page process: whether it may start this request.
    pub fn claim(&self, number: u32) -> bool {
        let step = |both| {
            let (next, left) = unpack(both);
            (next == number && left > 0).then(|| pack(next.wrapping_add(1), left - 1))
        };
        self.shared().fetch_update(SeqCst, SeqCst, step).is_ok()
    }

    /// For the front: withdraws up to `most` of the last requests, and returns how many.
    pub fn withdraw(&self, most: u32) -> u32 {
        let step = |both| {
            let (next, left) = unpack(both);
            Some(pack(next, left.saturating_sub(most)))
        };
        let before = self.shared().fetch_update(SeqCst, SeqCst, step).unwrap_or_default();
        unpack(before).1.min(most)
    }
}

#[cfg(test)]
mod tests {
    use super::Turns;

    #[test]
    fn a_request_is_claimed_or_withdrawn_and_never_both() -> std::io::Result<()> {
        let (front, file) = Turns::create()?;
        let process = Turns::open(&file)?;
        front.offer(u32::MAX, 4);
        assert!(process.claim(u32::MAX) && process.claim(0));
        assert_eq!(front.withdraw(3), 2);
        assert!(!process.claim(1));
        front.offer(3, 1);
        assert!(!process.claim(1) && process.claim(3));
        assert_eq!(front.withdraw(1), 0);
        Ok(())
    }
}
