//! Answers one HTTP request, on the I/O thread.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, StatusCode, Version, header};
use hyper::body::{Body as _, Incoming as Upload};
use pyo3::Py;

use super::response_body::{Body, Receipt};
use super::state::{PageRunner, ServerState};
use crate::log;
use crate::runtime::{App, needs_python};
use crate::server::dev::reload;
use crate::server::http::activity::Activity;
use crate::server::http::reply::{Content, EventStream, Reply, plain_reply};
use crate::server::http::{access_log, compress, events, proxy, upload};
use crate::server::threads::call::Job;
use crate::server::timeout::watchdog::Supervised;
use crate::site::routing::{locations, router};
use crate::site::settings::{AccessLog, Endpoint, Limits};
use crate::site::{Requester, Route, Target};
use crate::wire::{Connection, Incoming, added_headers, static_file, unavailable};

pub struct Service {
    pub server: Arc<ServerState>,
    pub connection: Arc<Connection>,
    pub activity: Arc<Activity>,
}

impl Service {
    pub fn handle(
        self: &Arc<Self>,
        request: Request<Upload>,
    ) -> impl Future<Output = Result<Response<Body>, Infallible>> + use<> {
        let (mut head, body) = request.into_parts();
        let has_host = settle_host(&mut head);
        // Boxed, since each future on its way would otherwise copy it.
        let incoming = Box::new(Incoming::new(head, self.connection.clone()));
        self.clone().answer(incoming, body, has_host)
    }

    async fn answer(
        self: Arc<Self>,
        mut incoming: Box<Incoming>,
        body: Upload,
        has_host: bool,
    ) -> Result<Response<Body>, Infallible> {
        let server = &self.server;
        let (is_head, version) = (incoming.head.method == Method::HEAD, incoming.head.version);
        self.activity.begin_request(!body.is_end_stream(), version);
        let mut receipt = Receipt {
            server: server.clone(),
            activity: self.activity.clone(),
            started: incoming.received,
            status: None,
            entry: None,
            bytes: 0,
            is_multiplexed: version >= Version::HTTP_2,
        };
        proxy::apply(&mut incoming, &server.settings.trusted_proxies);
        if let Some(dev) = &server.dev {
            incoming.shows_errors = dev.flags.public_errors
                || proxy::is_local(&incoming, &server.settings.trusted_proxies);
            if let Some(reply) = dev.answer(&incoming.head.uri, &server.leaving) {
                return Ok(reply.map(|content| Body::new(content, receipt)));
            }
        }
        receipt.entry = (server.access_log != AccessLog::Off)
            .then(|| Box::new(access_log::Entry::of(&incoming)));
        let takes_script = server.dev.is_some() && reload::is_navigation(&incoming.head.headers);
        let takes_gzip = server.settings.compress && compress::is_accepted(&incoming.head.headers);
        let mut reply = match self.operations(incoming.head.uri.path()) {
            Some(reply) => reply,
            None if has_host => self.reply(incoming, body).await,
            None => plain_reply(StatusCode::BAD_REQUEST),
        };
        if reply.extensions().get::<EventStream>().is_some() {
            self.activity.end_on_input();
            let quiet = server.app.load().get().site.settings.limits.keep_alive.0;
            reply = events::attend(reply, quiet, server.leaving.subscribe());
        }
        if let Some(dev) = &server.dev {
            reply = dev.decorate(reply, receipt.started, takes_script);
        }
        if server.settings.compress {
            reply = compress::apply(reply, takes_gzip && !is_head);
        }
        if reply.status() == StatusCode::NOT_MODIFIED {
            reply.headers_mut().remove(header::CONTENT_TYPE);
            reply.headers_mut().remove(header::CONTENT_LENGTH);
        }
        if version < Version::HTTP_2 && server.is_leaving.load(Ordering::Relaxed) {
            reply.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
        }
        if is_head {
            let length = std::mem::take(reply.body_mut()).length().filter(|&length| length > 0);
            reply
                .headers_mut()
                .extend(length.map(|length| (header::CONTENT_LENGTH, length.into())));
        }
        receipt.status = Some(reply.status());
        Ok(reply.map(|content| Body::new(content, receipt)))
    }

    async fn reply(&self, incoming: Box<Incoming>, body: Upload) -> Reply {
        let server = &self.server;
        if let Some(reply) =
            server.dev.as_ref().and_then(|dev| dev.settings_error(incoming.shows_errors))
        {
            return reply;
        }
        let app = server.app.load_full();
        let site = &app.get().site;
        if let Some(status) = over_limit(&incoming.head, &body, &site.settings.limits) {
            let mut reply = plain_reply(status);
            let headers = locations::headers_by_path(site, incoming.head.uri.path());
            added_headers::add(&mut reply, &headers);
            return reply;
        }
        let route = match router::route_at_once(site, incoming.head.uri.path()) {
            Some(route) => route,
            None => match Box::pin(self.route_slowly(&app, incoming.head.uri.path())).await {
                Some(route) => route,
                None => return plain_reply(StatusCode::INTERNAL_SERVER_ERROR),
            },
        };
        let mut reply = match route.target {
            _ if needs_python(site, &route) => {
                self.run_page(&app, incoming, &route, body).await.unwrap_or_else(plain_reply)
            }
            Target::File => static_file::respond(&route.file, &incoming.head).map(Content::from),
            _ => unavailable(&route, &incoming).map(Content::from),
        };
        if reply.status() == StatusCode::NOT_FOUND && site.has_lost(&route.file) {
            log::error(format_args!(
                "503: the site's files are gone from {}",
                site.root().display()
            ));
            reply = plain_reply(StatusCode::SERVICE_UNAVAILABLE);
        }
        added_headers::add(&mut reply, &route.headers);
        reply
    }

    /// Routes on another thread, where it takes a search of the site or a listing of a folder.
    async fn route_slowly(&self, app: &Arc<Py<App>>, path: &str) -> Option<Arc<Route>> {
        let place = self.server.slow_routes.clone().acquire_owned().await.ok()?;
        let (app, path) = (app.clone(), path.to_owned());
        let route = move || {
            let _place = place;
            router::route(&app.get().site, &path, Requester::Client)
        };
        tokio::task::spawn_blocking(route).await.ok()
    }

    /// A client is heard out first, so that a slow one takes up no thread and no process.
    async fn run_page(
        &self,
        app: &Arc<Py<App>>,
        incoming: Box<Incoming>,
        route: &Arc<Route>,
        body: Upload,
    ) -> Result<Reply, StatusCode> {
        let (server, site) = (&self.server, &app.get().site);
        let may_be_unwanted = may_be_unwanted(&incoming.head, &body, &site.settings.limits);
        let mut upload = upload::Pending::new(body, site.settings.limits, self.activity.clone());
        let reply = match &server.pages {
            PageRunner::Processes(pool) => {
                upload.fetch().await?;
                pool.submit(site, route, *incoming, upload.spool).await
            }
            PageRunner::Threads(threads) => {
                // But a few at a time go straight to their page, which may never ask for the body.
                let early_start = may_be_unwanted.then(|| threads.early_starts.try_acquire());
                if !matches!(early_start, Some(Ok(_))) {
                    upload.fetch().await?;
                }
                let (job, reply) =
                    Job::new(app.clone(), incoming, route.clone(), upload, threads.host.clone());
                let count = threads.pool.submit(job).ok_or(StatusCode::SERVICE_UNAVAILABLE)?;
                if server.settings.max_requests.is_some_and(|most| count >= most.get()) {
                    server.retire("it has reached `max_requests`");
                }
                reply.await
            }
        };
        reply.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// The health and metrics endpoints.
    fn operations(&self, path: &str) -> Option<Reply> {
        let ServerState { settings, metrics, .. } = &*self.server;
        let is = |endpoint: &Option<Endpoint>| {
            endpoint.as_ref().is_some_and(|endpoint| endpoint.0 == path)
        };
        let (kind, text) = match () {
            () if is(&settings.health) && !self.server.is_healthy() => {
                return Some(plain_reply(StatusCode::SERVICE_UNAVAILABLE));
            }
            () if is(&settings.health) => ("text/plain", "ok\n".into()),
            () if is(&settings.metrics) => ("text/plain; version=0.0.4", metrics.to_prometheus()),
            () => return None,
        };
        Some(Content::text(text).into_reply(kind))
    }
}

/// Lets a target that names its host beat the Host header. Returns false if that header is
/// repeated, or missing from HTTP/1.1 (RFC 9112, section 3.2).
fn settle_host(head: &mut Parts) -> bool {
    let count = head.headers.get_all(header::HOST).iter().count();
    let named = head.uri.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    if let Some(host) = named.filter(|_| count > 0).and_then(|host| host.parse().ok()) {
        head.headers.insert(header::HOST, host);
    }
    count == 1 || (count == 0 && head.version != Version::HTTP_11)
}

fn over_limit(head: &Parts, body: &Upload, limits: &Limits) -> Option<StatusCode> {
    let target = head.uri.path_and_query().map_or(0, |target| target.as_str().len()) as u64;
    let headers: usize =
        head.headers.iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
    if target > limits.headers.0 {
        Some(StatusCode::URI_TOO_LONG)
    } else if target + headers as u64 > limits.headers.0 {
        Some(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE)
    } else {
        (body.size_hint().lower() > limits.body.0).then_some(StatusCode::PAYLOAD_TOO_LARGE)
    }
}

/// The client waits for `100 Continue`, or sends a form that `form` would refuse unread.
fn may_be_unwanted(head: &Parts, body: &Upload, limits: &Limits) -> bool {
    let is_form = || {
        head.headers
            .get(header::CONTENT_TYPE)
            .is_none_or(|kind| kind.as_bytes().starts_with(b"application/x-www-form-urlencoded"))
    };
    head.headers.contains_key(header::EXPECT)
        || (body.size_hint().lower() > limits.form_data.0 && is_form())
}
