//! From a URL path to what answers it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use http::StatusCode;
use moka::sync::Cache;
use regex::Captures;

use super::{Site, url};
use crate::compile::SessionPolicy;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Page,
    File,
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
    pub has_handlers: bool,
    pub session: Option<SessionPolicy>,
}

impl Route {
    pub fn new(uri: &str, file: PathBuf, target: Target) -> Self {
        Self {
            uri: uri.into(),
            query: Query::Keep,
            file,
            path_info: String::new(),
            target,
            locations: Vec::new(),
            direct_locations: Vec::new(),
            has_handlers: false,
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
}

impl Site {
    /// Routes a path as it stands in a request line.
    pub fn route(&self, raw_path: &str, visitor: Visitor) -> Arc<Route> {
        let may_cache = visitor == Visitor::Client && !self.dev;
        if may_cache
            && let Some((found, route)) = self.routes.0.get(raw_path)
            && found.elapsed() < self.fresh_for()
        {
            return route;
        }
        let route = self.resolve(raw_path, visitor);
        let route = Arc::new(route.unwrap_or_else(|status| {
            Route::new(raw_path, self.root().into(), Target::Refused(status))
        }));
        if may_cache && (route.has_handlers || matches!(route.target, Target::Page | Target::File))
        {
            self.routes.0.insert(raw_path.into(), (Instant::now(), route.clone()));
        }
        route
    }

    fn resolve(&self, raw_path: &str, visitor: Visitor) -> Result<Route, StatusCode> {
        let path = url::decode(raw_path)?;
        for rule in &self.settings.redirect {
            let Some(found) = rule.pattern.0.captures(&path) else { continue };
            let status = rule
                .status
                .and_then(|status| StatusCode::from_u16(status).ok())
                .unwrap_or(StatusCode::FOUND);
            let to = rule.to.as_ref().filter(|_| status.is_redirection()).ok_or(status)?;
            let (mut to, query) = destination(to, &found, false);
            // `/$1` must not become `//host`, whatever the visitor sends.
            while to.starts_with("//") && !rule.to.as_ref().is_some_and(|to| to.starts_with("//")) {
                to.remove(0);
            }
            return Ok(Route {
                query,
                ..Route::new(&path, self.root().into(), Target::Redirect(status, to))
            });
        }
        for rule in &self.settings.rewrite {
            let Some(found) = rule.pattern.0.captures(&path) else { continue };
            if !(rule.unless_exists && self.walk(&path).0.exists()) {
                let (to, query) = destination(&rule.to, &found, rule.append_query);
                return Ok(Route { query, ..self.locate(url::decode(&to)?, visitor) });
            }
        }
        Ok(self.locate(path, visitor))
    }

    /// The folder or file that a URL path starts from, and the rest of the path.
    pub fn base_of<'a>(&self, path: &'a str) -> (PathBuf, &'a str) {
        let alias = self
            .settings
            .aliases
            .iter()
            .rev()
            .find_map(|(prefix, target)| Some((target, prefix.strip_from(path)?)));
        match alias {
            Some((target, rest)) => (crate::compile::tidy(&self.root().join(target)), rest),
            None => (self.root().into(), path),
        }
    }

    /// The site's folder or the alias that a file is in.
    pub fn base_of_file(&self, file: &Path) -> PathBuf {
        let mut aliased = self
            .settings
            .aliases
            .values()
            .map(|target| crate::compile::tidy(&self.root().join(target)));
        aliased.find(|base| file.starts_with(base)).unwrap_or_else(|| self.root().into())
    }

    /// Follows a path as far as there are folders. Returns where it ends and what is left.
    fn walk<'a>(&self, path: &'a str) -> (PathBuf, &'a str) {
        let (mut file, mut rest) = self.base_of(path);
        while rest.len() > 1 && file.is_dir() {
            let end = rest[1..].find('/').map_or(rest.len(), |slash| slash + 1);
            file.push(&rest[1..end]);
            rest = &rest[end..];
        }
        (file, rest)
    }

    fn locate(&self, path: String, visitor: Visitor) -> Route {
        let (file, rest) = self.walk(&path);
        let is_folder = file.is_dir();
        if is_folder && rest == "/" {
            let indexes = self.settings.index.iter().map(|name| {
                if name.starts_with('/') { name.clone() } else { format!("{path}{name}") }
            });
            if let Some(index) = indexes
                .filter_map(|index| url::normalize(&index).ok())
                .find(|index| self.walk(index).0.is_file())
            {
                return self.locate(index, visitor);
            }
        }
        let source_of = file.to_str().and_then(|name| name.strip_suffix('_')).map(Path::new);
        if self.dev && source_of.is_some_and(|page| self.is_page(page)) && rest.is_empty() {
            let page = self.locate(path.trim_end_matches('_').into(), visitor);
            return if page.target == Target::Page {
                Route { target: Target::PageSource, ..page }
            } else {
                page
            };
        }
        let base = self.base_of(&path).0;
        let target = if self.is_private(&base, &file, visitor) {
            Target::Unavailable(StatusCode::NOT_FOUND)
        } else if is_folder && rest.is_empty() {
            Target::Redirect(StatusCode::MOVED_PERMANENTLY, url::encode_path(&path) + "/")
        } else if is_folder {
            Target::Unavailable(StatusCode::FORBIDDEN)
        } else if file.is_file() && self.is_page(&file) {
            Target::Page
        } else if file.is_file() && rest.is_empty() && !self.is_source(&file) {
            Target::File
        } else {
            Target::Unavailable(StatusCode::NOT_FOUND)
        };
        let mut route =
            Route::new(&path, if is_folder && rest == "/" { file.join("") } else { file }, target);
        route.path_info = if is_folder { "" } else { rest }.into();
        self.apply_locations(&mut route);
        route
    }

    /// The URL path that leads to a file without a symlink or an alias.
    pub(super) fn direct_url(&self, real: &Path) -> Option<String> {
        let aliases = self.settings.aliases.iter().filter_map(|(prefix, target)| {
            Some((prefix.0.as_str(), self.root().join(target).canonicalize().ok()?))
        });
        std::iter::once(("", self.root().to_owned())).chain(aliases).find_map(|(prefix, base)| {
            Some(format!("{prefix}/{}", real.strip_prefix(base).ok()?.to_str()?))
        })
    }
}

/// A rule's target, as an encoded path and what becomes of the query.
fn destination(template: &str, found: &Captures, append: bool) -> (String, Query) {
    let Some((path, query)) = template.split_once('?') else {
        return (url::substitute(template, found, url::IN_PATH), Query::Keep);
    };
    let query = url::substitute(query, found, url::IN_QUERY);
    (
        url::substitute(path, found, url::IN_PATH),
        if append { Query::Prepend(query) } else { Query::Replace(query) },
    )
}
