//! One client connection: the handshake, HTTP/1 or HTTP/2, timeouts and a graceful end.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto::Builder;
use tokio::time::{Instant, sleep, timeout};

use super::request::Service;
use super::state::ServerState;
use crate::server::control::Order;
use crate::server::http::activity::{Activity, Verdict, Watched};
use crate::server::http::listener::{Accepted, Stream};
use crate::server::http::tls;
use crate::wire::Connection;

/// Closing an idle connection races with its next request. So during a hand-over it stays this
/// long, and a client that uses it is told to reconnect by the response instead.
const HAND_OVER_TIME: Duration = Duration::from_secs(2);
const STOP_TIME: Duration = Duration::from_millis(50);
/// The smallest read buffer that hyper accepts.
const MIN_BUFFER: usize = 8 << 10;

struct Open(Arc<ServerState>);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Ordering::Relaxed);
    }
}

pub fn spawn(server: Arc<ServerState>, accepted: Accepted, id: u64) {
    server.connections.fetch_add(1, Ordering::Relaxed);
    let open = Open(server);
    tokio::spawn(async move { serve(&open.0, accepted, id).await });
}

async fn serve(server: &Arc<ServerState>, accepted: Accepted, id: u64) {
    let limits = server.app.load().get().site.settings.limits;
    let activity = Activity::new();
    let mut connection = Connection { id, peer: accepted.peer, local: accepted.local, tls: None };
    let mut stream: Box<dyn Stream> = Box::new(Watched {
        _withheld: accepted.withheld,
        stream: accepted.stream,
        activity: activity.clone(),
    });
    if let Some(acceptor) = &server.tls {
        let Ok(Ok(secured)) =
            timeout(limits.header_timeout.0, Box::pin(acceptor.accept(stream))).await
        else {
            return;
        };
        connection.tls = Some(tls::describe(secured.get_ref().1));
        stream = Box::new(secured);
    }
    let service = Arc::new(Service {
        server: server.clone(),
        connection: Arc::new(connection),
        activity: activity.clone(),
    });
    let mut builder = Builder::new(TokioExecutor::new());
    let header_limit = u32::try_from(limits.headers.0).unwrap_or(u32::MAX);
    builder
        .http1()
        .half_close(true)
        .title_case_headers(true)
        .max_buf_size((header_limit as usize).max(MIN_BUFFER));
    builder.http2().max_header_list_size(header_limit);
    let handler = service_fn(|request| service.handle(request));
    let mut http = pin!(builder.serve_connection(TokioIo::new(stream), handler));
    let mut orders = server.leaving.subscribe();
    let mut order =
        pin!(async { orders.wait_for(Option::is_some).await.ok().and_then(|order| *order) });
    let mut period =
        (limits.header_timeout.0.min(limits.idle_timeout.0) / 4).min(Duration::from_secs(2));
    let mut tick = pin!(sleep(period));
    let (mut is_leaving, mut is_closing) = (false, false);
    loop {
        tokio::select! {
            biased;
            _ = &mut http => return,
            order = &mut order, if !is_leaving => {
                is_leaving = true;
                tick.as_mut().reset(Instant::now() + if order == Some(Order::HandOver) { HAND_OVER_TIME } else { STOP_TIME });
            }
            () = &mut tick => {
                let verdict = activity.verdict(&limits);
                if verdict == Verdict::Drop || (is_closing && !activity.is_busy(&limits)) {
                    return;
                }
                if !is_closing && (is_leaving || verdict == Verdict::Close) {
                    http.as_mut().graceful_shutdown();
                    (is_closing, period) = (true, Duration::from_millis(250));
                }
                tick.as_mut().reset(Instant::now() + period);
            }
        }
    }
}
