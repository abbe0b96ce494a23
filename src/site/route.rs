//! What answers a URL path.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::StatusCode;
use moka::sync::Cache;

use crate::compile::SessionPolicy;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Page,
    File,
    /// A document with server-side includes.
    Includes,
    /// `page.psp_`, in development.
    PageSource,
    /// To a path on this site, with a leading slash, or to a whole URL.
    Redirect(StatusCode, String),
    /// Nothing to send; a handler may still answer.
    Unavailable(StatusCode),
    /// Refused before any handler runs.
    Refused(StatusCode),
}

/// What a rule does to the request's query.
#[derive(Debug, Clone, Default)]
pub enum Query {
    #[default]
    Keep,
    Replace(String),
    Prepend(String),
}

impl Query {
    pub fn apply(&self, original: Option<&str>) -> Option<String> {
        match (self, original) {
            (Self::Keep, _) => original.map(str::to_owned),
            (Self::Prepend(new), Some(original)) => Some(format!("{new}&{original}")),
            (Self::Prepend(new) | Self::Replace(new), _) => {
                Some(new.clone()).filter(|new| !new.is_empty())
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Visitor {
    Client,
    /// An internal redirect or an error document, which may use a page named `_x.psp`.
    Site,
}

#[derive(Debug, Clone)]
pub struct Route {
    /// The URL came without the site's `url_prefix`. `uri` never has it.
    pub omits_prefix: bool,
    /// The path after decoding and rewriting, with the index file added to a folder's.
    pub uri: String,
    pub query: Query,
    pub file: PathBuf,
    pub path_info: String,
    pub target: Target,
    /// The `[[location]]` tables that apply, weakest first.
    pub locations: Vec<usize>,
    /// Those of the file's own URL, when an alias or a symlink led to it. Their guards hold too.
    pub direct_locations: Vec<usize>,
    /// Those of the URL that was asked for, when it had parameters. So do theirs.
    pub asked_locations: Vec<usize>,
    pub parameters: Vec<(String, String)>,
    pub has_handlers: bool,
    pub checks_origin: bool,
    pub session: Option<SessionPolicy>,
}

impl Route {
    pub fn new(uri: &str, file: PathBuf, target: Target) -> Self {
        Self {
            omits_prefix: false,
            uri: uri.into(),
            query: Query::Keep,
            file,
            path_info: String::new(),
            target,
            locations: Vec::new(),
            direct_locations: Vec::new(),
            asked_locations: Vec::new(),
            parameters: Vec::new(),
            has_handlers: false,
            checks_origin: false,
            session: None,
        }
    }
}

pub(super) struct RouteCache(Cache<String, (Instant, Arc<Route>)>);

impl RouteCache {
    pub fn new() -> Self {
        let weigh = |path: &String, _: &_| (512 + 4 * path.len()) as u32;
        Self(Cache::builder().max_capacity(8 << 20).weigher(weigh).build())
    }

    pub fn get(&self, raw_path: &str, fresh_for: Duration) -> Option<Arc<Route>> {
        let (found, route) = self.0.get(raw_path)?;
        (found.elapsed() < fresh_for).then_some(route)
    }

    pub fn insert(&self, raw_path: &str, route: Arc<Route>) {
        self.0.insert(raw_path.into(), (Instant::now(), route));
    }
}
