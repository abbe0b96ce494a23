//! Keeps an event stream alive while its page is quiet, and ends it when the server is leaving.

use std::time::Duration;

use http::header::CONTENT_ENCODING;
use tokio::sync::watch;
use tokio::time::sleep;

use super::reply::{Content, Reply};
use crate::server::control::Order;

/// Once the stream has ended or lost its client, the page's next event cannot be sent.
pub fn attend(reply: Reply, quiet: Duration, mut leaving: watch::Receiver<Option<Order>>) -> Reply {
    // An output filter may have compressed the events.
    let is_plain = !reply.headers().contains_key(CONTENT_ENCODING);
    reply.map(|content| {
        let Content::Stream { mut pieces, .. } = content else { return content };
        let (sender, attended) = Content::stream(None);
        tokio::spawn(async move {
            let mut is_between_events = true;
            loop {
                let piece = tokio::select! {
                    biased;
                    () = sender.closed() => return None,
                    () = async { drop(leaving.wait_for(Option::is_some).await) } => None,
                    piece = pieces.recv() => piece?,
                    () = sleep(quiet), if is_plain && is_between_events => Some(":\n\n".into()),
                };
                let Some(bytes) = &piece else {
                    drop(pieces);
                    return sender.send(None).await.ok();
                };
                is_between_events = bytes.ends_with(b"\n\n");
                sender.send(piece).await.ok()?;
            }
        });
        attended
    })
}
