//! What answers a URL path.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use pyo3::Py;
use pyo3::types::{PyString, PyTuple};

use super::{PageSlot, PageSlots, Stamp};
use crate::clock;
use crate::compile::SessionPolicy;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Page,
    File,
    /// An SSI document.
    Ssi,
    /// `page.psp_`, in development.
    PageSource,
    /// A redirect to a path on this site, with a leading slash, or to a whole URL.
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
pub enum Requester {
    Client,
    /// An internal redirect or an error document, which may use a page named `_x.psp`.
    Internal,
}

#[derive(Clone)]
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
    /// The locations of each other URL of the same file. Their guards hold too.
    pub other_locations: Vec<Vec<usize>>,
    /// The locations of all those URLs together, weakest first.
    pub all_locations: Vec<usize>,
    /// What the locations add to the response.
    pub headers: HeaderMap,
    /// The URL path in the names that the files have, where `uri` has parameters' values instead.
    pub pattern: Option<String>,
    pub parameters: Vec<(String, String)>,
    /// A parameter's value is also the name of a real folder, which lacked the page.
    pub passes_real_name: bool,
    pub has_handlers: bool,
    pub checks_origin: bool,
    pub session: Option<SessionPolicy>,
    pub memo: Memo,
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
            other_locations: Vec::new(),
            all_locations: Vec::new(),
            headers: HeaderMap::new(),
            pattern: None,
            parameters: Vec::new(),
            passes_real_name: false,
            has_handlers: false,
            checks_origin: false,
            session: None,
            memo: Memo::default(),
        }
    }

    /// The URL path as far as the file, with parameters by their names.
    pub(super) fn url_of_file(&self) -> &str {
        let url = self.pattern.as_ref().unwrap_or(&self.uri);
        url.strip_suffix(&self.path_info).unwrap_or(url)
    }
}

/// What requests have worked out for a route. It goes with the route, so it is as fresh as that.
#[derive(Default)]
pub struct Memo {
    pub page: PageSlot,
    /// The files of `<%@ import %>`.
    pub imported: PageSlots,
    /// The files of `PSP(…)`.
    pub nested: PageSlots,
    /// The route's file as `__file__` has it.
    pub file_name: OnceLock<Py<PyString>>,
    pub guessed_type: OnceLock<Option<&'static str>>,
    pub published: Mutex<Option<Arc<Published>>>,
}

/// A copy is made to be changed, so it starts anew.
impl Clone for Memo {
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// What the publisher finds for a URL.
pub struct Published {
    pub module: PathBuf,
    /// The names to follow from the module.
    pub names: Vec<String>,
    /// The locations of each other URL that leads to the same object. Their guards hold too.
    pub other_locations: Vec<Vec<usize>>,
    /// The modules that were tried and the `.htaccess` files on the way, there or not.
    pub grounds: Vec<Stamp>,
    /// `module` and `names`, as the publisher is given them.
    pub for_python: OnceLock<Py<PyTuple>>,
}

/// About how many bytes of routes are kept.
const CAPACITY: usize = 8 << 20;

/// Routes live so briefly that they can all go at once, and nothing need be counted on a hit.
#[derive(Default)]
pub(super) struct RouteCache(Mutex<Routes>);

#[derive(Default)]
struct Routes {
    by_path: HashMap<String, Arc<Route>>,
    since: Option<Instant>,
    weight: usize,
}

impl RouteCache {
    pub fn get(&self, raw_path: &str, fresh_for: Duration) -> Option<Arc<Route>> {
        let (now, mut routes) = (clock::coarse(), self.0.lock());
        if routes.since.is_some_and(|since| now.duration_since(since) < fresh_for) {
            return routes.by_path.get(raw_path).cloned();
        }
        let stale =
            std::mem::replace(&mut *routes, Routes { since: Some(now), ..Routes::default() });
        drop((routes, stale));
        None
    }

    pub fn insert(&self, raw_path: &str, route: Arc<Route>) {
        let mut routes = self.0.lock();
        routes.weight += 512 + 4 * raw_path.len();
        if routes.weight <= CAPACITY {
            routes.by_path.entry(raw_path.into()).or_insert(route);
        }
    }
}
