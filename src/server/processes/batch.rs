//! Gives a page process its next requests.
//!
//! Switching processes costs more than a quick page does. So while pages are quick and no process is
//! idle, one gets several requests at once. It runs them in turn, and those that it has not started
//! within a moment go back to the queue, so that a slow page holds up nobody.

use std::collections::VecDeque;
use std::io;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::channel::ProcessChannel;
use super::queue::{Queue, QueuedRequest};
use super::turns::Turns;
use crate::log;

/// How long a process may hold requests that it has not started. A batch is sized to take half.
const HOLD: Duration = Duration::from_millis(4);
const MAX_SIZE: u32 = 64;
/// A request with a body larger than this only ever comes first in a batch.
const SMALL_BODY: u64 = 4 << 10;
/// A free process starts a request at once, unless a thread that a page left holds the GIL.
const MAX_START: Duration = Duration::from_secs(2);
const STALLED: &str = "a worker has not started its request, as when a thread holds the GIL";
/// After so many, the request itself may be what its processes die of.
const MAX_FAILED_STARTS: u8 = 8;

pub struct Batches<'a> {
    pub queue: &'a Mutex<Queue>,
    /// Told when requests have gone back to the queue.
    pub returned: &'a Notify,
    /// How long to wait for a client that is slow to read.
    pub patience: Duration,
    /// How long a process may take to start a request, if that is less than [`MAX_START`].
    pub start_limit: Duration,
    /// How long a request of the latest batch took.
    pub pace: Duration,
}

impl Batches<'_> {
    /// Serves `first` and up to `most` in all. Returns how many that was.
    pub async fn serve(
        &mut self,
        first: QueuedRequest,
        most: u64,
        channel: &mut ProcessChannel<'_>,
    ) -> io::Result<u64> {
        let started = Instant::now();
        let mut waiting = self.fill(first, most);
        if let Err(error) = channel.hand_over(waiting.make_contiguous()).await {
            // The process died while idle, and has seen none of them.
            self.give_back(waiting);
            return Err(error);
        }
        let (turns, mut served) = (channel.turns.clone(), 0);
        let (mut hold, mut is_held) = (pin!(sleep(HOLD)), waiting.len() > 1);
        let start_limit = self.start_limit.clamp(2 * HOLD, MAX_START);
        let (mut start, mut is_due) = (pin!(sleep(start_limit)), true);
        while let Some(mut request) = waiting.pop_front() {
            let (session, is_stream) = (request.session, AtomicBool::new(false));
            let begin_stream = || {
                is_stream.store(true, Ordering::Relaxed);
                self.queue.lock().begin_stream(session);
                self.returned.notify_one();
            };
            let mut is_withdrawn = false;
            let relayed = {
                let mut relay =
                    pin!(channel.relay(&mut request.reply, self.patience, begin_stream));
                loop {
                    tokio::select! {
                        biased;
                        relayed = &mut relay => break relayed,
                        () = &mut hold, if is_held => {
                            is_held = false;
                            self.take_back(&turns, &mut waiting);
                        }
                        () = &mut start, if is_due => {
                            (is_due, is_withdrawn) = (false, turns.withdraw(1) == 1);
                            if is_withdrawn {
                                log::warning(STALLED);
                                break Err(io::Error::other(STALLED));
                            }
                        }
                    }
                }
            };
            if relayed.is_err() {
                self.take_back(&turns, &mut waiting);
                waiting.iter().for_each(|lost| self.queue.lock().finish(lost.session));
                is_withdrawn = is_withdrawn || turns.withdraw(1) == 1;
                request.failed_starts += 1;
            }
            if is_withdrawn && request.failed_starts < MAX_FAILED_STARTS {
                self.give_back([request].into());
            } else if is_stream.into_inner() {
                self.queue.lock().finish_stream();
            } else {
                self.queue.lock().finish(session);
            }
            relayed?;
            served += 1;
        }
        self.pace = started.elapsed() / served;
        Ok(served.into())
    }

    fn fill(&self, first: QueuedRequest, most: u64) -> VecDeque<QueuedRequest> {
        let in_time = (HOLD / 2).div_duration_f32(self.pace) as u32;
        let mut queue = self.queue.lock();
        let share = 1 + queue.share_of_queue();
        let size = share.min(in_time.min(MAX_SIZE) as usize).min(most as usize);
        let is_small = |request: &QueuedRequest| request.body.len() <= SMALL_BODY;
        let more = std::iter::from_fn(|| queue.take_if(is_small));
        std::iter::once(first).chain(more.take(size.saturating_sub(1))).collect()
    }

    /// Returns to the queue those of `waiting` that the process has not started.
    fn take_back(&self, turns: &Turns, waiting: &mut VecDeque<QueuedRequest>) {
        let withdrawn = turns.withdraw(waiting.len() as u32) as usize;
        self.give_back(waiting.split_off(waiting.len() - withdrawn));
    }

    fn give_back(&self, requests: VecDeque<QueuedRequest>) {
        if !requests.is_empty() {
            self.queue.lock().put_back(requests);
            self.returned.notify_one();
        }
    }
}
