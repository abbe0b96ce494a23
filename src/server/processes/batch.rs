//! Gives a page process its next requests.
//!
//! Switching processes costs more than a quick page does. So while pages are quick and no process is
//! idle, one gets several requests at once. It runs them in turn, and those that it has not started
//! within a moment go back to the queue, so that a slow page holds up nobody.

use std::collections::VecDeque;
use std::io;
use std::pin::pin;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use super::channel::ProcessChannel;
use super::queue::{Queue, QueuedRequest};

/// How long a process may hold requests that it has not started. A batch is sized to take half.
const HOLD: Duration = Duration::from_millis(4);
const MAX_SIZE: u32 = 64;
/// A request with a body larger than this only ever comes first in a batch.
const SMALL_BODY: u64 = 4 << 10;

pub struct Batches<'a> {
    pub queue: &'a Mutex<Queue>,
    /// Told when requests have gone back to the queue.
    pub returned: &'a Notify,
    /// How long to wait for a client that is slow to read.
    pub patience: Duration,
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
        let take_back = |waiting: &mut VecDeque<QueuedRequest>| {
            let withdrawn = turns.withdraw(waiting.len() as u32) as usize;
            self.give_back(waiting.split_off(waiting.len() - withdrawn));
        };
        let (mut hold, mut is_held) = (pin!(sleep(HOLD)), waiting.len() > 1);
        while let Some(QueuedRequest { reply, session, .. }) = waiting.pop_front() {
            let mut relay = pin!(channel.relay(reply, self.patience));
            let relayed = loop {
                tokio::select! {
                    biased;
                    relayed = &mut relay => break relayed,
                    () = &mut hold, if is_held => {
                        is_held = false;
                        take_back(&mut waiting);
                    }
                }
            };
            self.queue.lock().finish(session);
            if let Err(error) = relayed {
                take_back(&mut waiting);
                waiting.iter().for_each(|lost| self.queue.lock().finish(lost.session));
                return Err(error);
            }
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

    fn give_back(&self, requests: VecDeque<QueuedRequest>) {
        if !requests.is_empty() {
            self.queue.lock().put_back(requests);
            self.returned.notify_one();
        }
    }
}
