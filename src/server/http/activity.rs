//! Watches a connection's traffic, so that its timeouts cost no timer for each request.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use http::Version;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::listener::Stream;
use crate::clock;
use crate::fork::Withheld;
use crate::site::settings::Limits;

/// How long a closing connection goes on reading a body that it has refused.
const LINGER: Duration = Duration::from_secs(2);
/// How much an HTTP/2 client takes without a word in return.
const FIRST_WINDOW: u64 = 64 << 10;

const SMALL_RESPONSE: usize = 4 << 10;

pub struct Activity(Mutex<Progress>);

struct Progress {
    requests: usize,
    idle_since: Instant,
    /// When the first byte of the next request came.
    reading_since: Option<Instant>,
    blocked_since: Option<Instant>,
    lingering_since: Option<Instant>,
    has_unread_body: bool,
    /// The response is an event stream, whose client says nothing more until it leaves.
    ends_on_input: bool,
    /// Under HTTP/2 a client holds a response back with its window, and no write blocks.
    is_multiplexed: bool,
    /// How many pieces and bodies wait for the client's window.
    unsent: usize,
    progress_at: Instant,
    heard_at: Instant,
    sent: u64,
}

impl Progress {
    fn has_output(&self) -> bool {
        self.requests > 0 || self.unsent > 0 || self.blocked_since.is_some()
    }
}

/// Stands for output that an HTTP/2 client has yet to make room for.
pub struct Unsent(Arc<Activity>);

impl Unsent {
    pub fn new(activity: &Arc<Activity>) -> Self {
        let mut progress = activity.0.lock();
        if progress.unsent == 0 {
            progress.progress_at = clock::coarse();
        }
        progress.unsent += 1;
        Self(activity.clone())
    }

    pub fn note_progress(&self, bytes: usize) {
        let mut progress = self.0.0.lock();
        progress.sent += bytes as u64;
        progress.progress_at = clock::coarse();
        progress.idle_since = progress.progress_at;
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.0.0.lock().unsent -= 1;
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Keep,
    Close,
    Drop,
}

impl Activity {
    pub fn new() -> Arc<Self> {
        let now = clock::coarse();
        let progress = Progress {
            requests: 0,
            idle_since: now,
            reading_since: Some(now),
            blocked_since: None,
            lingering_since: None,
            has_unread_body: false,
            ends_on_input: false,
            is_multiplexed: false,
            unsent: 0,
            progress_at: now,
            heard_at: now,
            sent: 0,
        };
        Arc::new(Self(Mutex::new(progress)))
    }

    pub fn begin_request(&self, has_body: bool, version: Version) {
        let mut progress = self.0.lock();
        progress.is_multiplexed = version >= Version::HTTP_2;
        progress.requests += 1;
        progress.reading_since = None;
        progress.has_unread_body = has_body;
    }

    pub fn body_was_read(&self) {
        self.0.lock().has_unread_body = false;
    }

    /// Under HTTP/1 a client may close its side and still read, so hyper does not look for that.
    pub fn end_on_input(&self) {
        let mut progress = self.0.lock();
        progress.ends_on_input = !progress.is_multiplexed && !progress.has_unread_body;
    }

    pub fn end_request(&self) {
        let mut progress = self.0.lock();
        progress.ends_on_input = false;
        progress.requests -= 1;
        progress.idle_since = clock::coarse();
    }

    /// Whether to drop a closing connection now would lose output.
    pub fn is_busy(&self, limits: &Limits) -> bool {
        let progress = self.0.lock();
        // Output may wait in the system's buffers, and the client's next frame would reset a
        // closed socket. hyper ends the connection once the client has answered its last ping.
        let may_be_reading = progress.sent > FIRST_WINDOW
            && progress.heard_at.max(progress.progress_at).elapsed() < limits.idle_timeout.0;
        progress.has_output() || may_be_reading
    }

    pub fn verdict(&self, limits: &Limits) -> Verdict {
        let progress = self.0.lock();
        let is_over =
            |since: Option<Instant>, limit| since.is_some_and(|since| since.elapsed() > limit);
        if is_over(progress.blocked_since, limits.idle_timeout.0)
            || is_over((progress.unsent > 0).then_some(progress.progress_at), limits.idle_timeout.0)
            || is_over(progress.lingering_since, LINGER)
        {
            Verdict::Drop
        } else if progress.has_output() {
            Verdict::Keep
        } else if is_over(progress.reading_since, limits.header_timeout.0)
            || progress.idle_since.elapsed() > limits.idle_timeout.0
        {
            Verdict::Close
        } else {
            Verdict::Keep
        }
    }
}

pub struct Watched {
    pub _withheld: Withheld,
    pub stream: Box<dyn Stream>,
    pub activity: Arc<Activity>,
}

impl Watched {
    fn note_write<T>(&self, result: Poll<T>) -> Poll<T> {
        let mut progress = self.activity.0.lock();
        progress.blocked_since =
            result.is_pending().then(|| progress.blocked_since.unwrap_or_else(clock::coarse));
        result
    }
}

impl AsyncRead for Watched {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        let mut progress = self.activity.0.lock();
        if progress.is_multiplexed {
            progress.heard_at = clock::coarse();
        } else if progress.requests == 0 {
            progress.reading_since.get_or_insert_with(clock::coarse);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Watched {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.note_write(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        // The kernel takes longer over a list of parts than a small response takes to copy.
        let mut joined = ArrayVec::<u8, SMALL_RESPONSE>::new();
        let result = if parts.iter().all(|part| joined.try_extend_from_slice(part).is_ok()) {
            Pin::new(&mut self.stream).poll_write(context, &joined)
        } else {
            Pin::new(&mut self.stream).poll_write_vectored(context, parts)
        };
        self.note_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// hyper calls this each time that it is woken, also while it waits for a body's next piece.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.activity.0.lock().ends_on_input
            && Pin::new(&mut self.stream).poll_read(context, &mut ReadBuf::new(&mut [0])).is_ready()
        {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }

    /// Closing with input unread would reset the connection and lose the refusal that was just sent.
    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.activity.0.lock().lingering_since.is_none() {
            ready!(Pin::new(&mut self.stream).poll_shutdown(context))?;
            let mut progress = self.activity.0.lock();
            if !progress.has_unread_body {
                return Poll::Ready(Ok(()));
            }
            progress.lingering_since = Some(clock::coarse());
        }
        let mut discarded = [0; 16 << 10];
        loop {
            let mut buffer = ReadBuf::new(&mut discarded);
            if ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer)).is_err()
                || buffer.filled().is_empty()
            {
                return Poll::Ready(Ok(()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict after a change, which is given a time that is past every limit.
    fn verdict_after(activity: &Activity, change: impl FnOnce(&mut Progress, Instant)) -> Verdict {
        let mut limits = Limits::default();
        (limits.idle_timeout.0, limits.header_timeout.0) = (LINGER, LINGER);
        change(&mut activity.0.lock(), Instant::now() - 2 * LINGER);
        activity.verdict(&limits)
    }

    #[test]
    fn a_connection_is_idle_only_between_requests() {
        let (activity, wait) = (Activity::new(), |it: &mut Progress, ago| it.idle_since = ago);
        activity.begin_request(false, Version::HTTP_11);
        assert_eq!(verdict_after(&activity, wait), Verdict::Keep);
        activity.end_request();
        assert_eq!(verdict_after(&activity, |_, _| {}), Verdict::Keep);
        assert_eq!(verdict_after(&activity, wait), Verdict::Close);
    }

    #[test]
    fn slow_headers_close_it_and_a_blocked_write_drops_it() {
        let activity = Activity::new();
        assert_eq!(
            verdict_after(&activity, |it, ago| it.reading_since = Some(ago)),
            Verdict::Close
        );
        assert_eq!(verdict_after(&activity, |it, ago| it.blocked_since = Some(ago)), Verdict::Drop);
    }

    #[test]
    fn output_behind_a_closed_window_must_make_progress() {
        let activity = Activity::new();
        let unsent = Unsent::new(&activity);
        assert_eq!(verdict_after(&activity, |it, ago| it.progress_at = ago), Verdict::Drop);
        unsent.note_progress(1);
        assert_eq!(verdict_after(&activity, |_, _| {}), Verdict::Keep);
    }
}
