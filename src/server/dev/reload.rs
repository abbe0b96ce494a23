//! What `--dev` adds to a worker or the front: settings that reload, and browsers that do.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode, Uri, header};
use parking_lot::Mutex;
use pyo3::prelude::*;
use tokio::sync::{Semaphore, watch};

use super::live_site::LiveSite;
use super::watcher;
use super::watcher::Change;
use crate::log;
use crate::runtime::App;
use crate::server::control::{Dev, Order};
use crate::server::http::reply::{Content, Reply};
use crate::site::settings::Override;
use crate::syntax::Diagnostic;
use crate::wire::header::joined;

const SCRIPT_PATH: &str = "/__psp__/reload.js";
const EVENTS_PATH: &str = "/__psp__/events";
/// An editor's save is several events; the browser should see the last.
const SETTLE: Duration = Duration::from_millis(20);
/// A browser has six connections for a server. Further tabs are sent away, and ask again.
const MAX_LISTENERS: usize = 3;

pub struct Development {
    pub flags: Dev,
    app: Arc<ArcSwap<Py<App>>>,
    site: Mutex<LiveSite>,
    watcher: Mutex<Option<Box<dyn notify::Watcher + Send>>>,
    /// The files that pages in other processes are made from.
    sources: Arc<Mutex<HashSet<PathBuf>>>,
    /// When a source and an asset last changed, in microseconds.
    changes: watch::Sender<[u128; 2]>,
    listeners: Arc<Semaphore>,
}

/// Whether a browser is going to show the response as a page, and not hand it to a script.
pub fn is_navigation(request: &HeaderMap) -> bool {
    if let Some(destination) = request.get("sec-fetch-dest") {
        return ["document", "iframe", "frame"].iter().any(|page| destination == page);
    }
    // Browsers send that header only to localhost and over HTTPS.
    let takes_html =
        joined(request, &header::ACCEPT).is_some_and(|kinds| kinds.contains("text/html"));
    !["hx-request", "x-requested-with"].iter().any(|name| request.contains_key(*name))
        && (takes_html || !request.contains_key(header::REFERER))
}

fn micros(time: SystemTime) -> u128 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros()
}

impl Development {
    pub fn new(flags: Dev, overrides: Vec<Override>, app: Arc<ArcSwap<Py<App>>>) -> Self {
        // A page from before this start is out of date.
        Self {
            flags,
            site: Mutex::new(LiveSite::new(app.clone(), overrides)),
            app,
            watcher: Mutex::new(None),
            sources: Arc::default(),
            changes: watch::Sender::new([micros(SystemTime::now()), 0]),
            listeners: Arc::new(Semaphore::new(MAX_LISTENERS)),
        }
    }

    /// Reopens the site if psp.toml has changed. Returns what is wrong with that file, if anything.
    pub fn refresh(&self) -> Option<Diagnostic> {
        let mut site = self.site.lock();
        if site.refresh() {
            site.error.iter().for_each(log::error);
            *self.watcher.lock() = self.watch();
        }
        site.error.clone()
    }

    pub fn note_sources(&self, files: &[PathBuf]) {
        self.sources.lock().extend(files.iter().cloned());
    }

    fn watch(&self) -> Option<Box<dyn notify::Watcher + Send>> {
        let start = |poll| {
            let (app, changes) = (self.app.clone(), self.changes.clone());
            let sources = self.sources.clone();
            watcher::watch(&self.app.load().get().site, poll, move |path| {
                let elsewhere = sources.lock().contains(path).then_some(Change::Source);
                if let Some(change) =
                    elsewhere.or(watcher::note_change(&app.load().get().site, path))
                {
                    // The file's own time, since polling notices late what a page itself wrote.
                    let written =
                        path.metadata().ok().filter(|_| change == Change::Asset).and_then(|file| {
                            u128::try_from(file.ctime() * 1_000_000 + file.ctime_nsec() / 1000).ok()
                        });
                    changes.send_modify(|times| {
                        let time = &mut times[usize::from(change == Change::Asset)];
                        *time = written.unwrap_or_else(|| micros(SystemTime::now())).max(*time);
                    });
                }
            })
        };
        let watcher = start(self.flags.poll).or_else(|error| {
            log::warning(format_args!("cannot watch the site, so it is polled: {error}"));
            start(true)
        });
        watcher
            .inspect_err(|error| log::error(format_args!("the browser will not reload: {error}")))
            .ok()
    }

    pub fn settings_error(&self, is_trusted: bool) -> Option<Reply> {
        let error = self.refresh()?;
        let details = if is_trusted {
            html_escape::encode_text(&error.to_string()).into_owned()
        } else {
            String::new()
        };
        let page = format!(
            "<!doctype html>\n<title>Invalid settings</title>\n<h1>Invalid settings</h1>\n<pre>{details}</pre>\n"
        );
        let mut reply = Content::text(page).into_reply("text/html; charset=utf-8");
        *reply.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
        Some(reply)
    }

    /// Serves the reload script and the events that it listens to.
    pub fn answer(&self, uri: &Uri, leaving: &watch::Sender<Option<Order>>) -> Option<Reply> {
        if uri.path() == SCRIPT_PATH {
            return Some(
                Content::text(include_str!("reload.js").into()).into_reply("text/javascript"),
            );
        }
        let (begun, ended) = uri.query().filter(|_| uri.path() == EVENTS_PATH)?.split_once('-')?;
        let seen: [u128; 2] = [begun.parse().ok()?, ended.parse().ok()?];
        let (mut changes, mut leaving) = (self.changes.subscribe(), leaving.subscribe());
        let (sender, content) = Content::stream(None);
        let place = self.listeners.clone().try_acquire_owned();
        tokio::spawn(async move {
            sender.send(Some("retry: 250\n\n".into())).await.ok()?;
            let has_changed = tokio::select! {
                biased;
                changed = async { changes.wait_for(|times| times[0] > seen[0] || times[1] > seen[1]).await.is_ok() } => changed,
                () = async { drop(leaving.wait_for(Option::is_some).await) } => false,
                () = sender.closed() => false,
                () = std::future::ready(()), if place.is_err() => false,
            };
            if has_changed {
                tokio::time::sleep(SETTLE).await;
                sender.send(Some("data: reload\n\n".into())).await.ok()?;
            }
            sender.send(None).await.ok()
        });
        Some(content.into_reply("text/event-stream"))
    }

    /// Keeps browsers from caching, and puts the reload script in the pages that they show.
    pub fn decorate(&self, mut reply: Reply, begun: SystemTime, is_navigation: bool) -> Reply {
        let is_whole = reply.status() != StatusCode::PARTIAL_CONTENT
            && reply.body().length() != Some(0)
            || reply.status() == StatusCode::OK;
        let headers = reply.headers_mut();
        headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-cache"));
        let kind = joined(headers, &header::CONTENT_TYPE).unwrap_or_default().to_ascii_lowercase();
        if !is_whole
            || !kind.starts_with("text/html")
            || kind.contains("utf-16")
            || headers.contains_key(header::CONTENT_ENCODING)
        {
            return reply;
        }
        // A cached copy would hold an old time, and so reload for ever.
        headers.remove(header::ETAG);
        headers.remove(header::LAST_MODIFIED);
        if !is_navigation {
            return reply;
        }
        headers.remove(header::CONTENT_LENGTH);
        reply.map(|content| {
            content.transform(move |piece, is_last| {
                if !is_last {
                    return piece;
                }
                // Sources were read after the request began; assets are fetched after it ends.
                let script = format!(
                    "<script src=\"{SCRIPT_PATH}?{}-{}\" defer></script>",
                    micros(begun),
                    micros(SystemTime::now())
                );
                let is_last_tag = |&at: &usize| {
                    let after = piece[at + 7..].trim_ascii();
                    after.is_empty() || after.eq_ignore_ascii_case(b"</html>")
                };
                let end = piece
                    .windows(7)
                    .rposition(|tag| tag.eq_ignore_ascii_case(b"</body>"))
                    .filter(is_last_tag)
                    .unwrap_or(piece.len());
                Bytes::from([&piece[..end], script.as_bytes(), &piece[end..]].concat())
            })
        })
    }
}
