//! From a URL path to what answers it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::StatusCode;
use regex::Captures;

use super::parameters::Match;
use super::{locations, parameters, spellings};
use crate::site::private;
use crate::site::{Phase, Query, Requester, Route, Site, Target, expiring, probe, url};

/// Why a path has no route.
enum Failure {
    Refused(StatusCode),
    /// The files could not be looked at, so what they would have decided is unknown.
    Unreadable(io::Error),
}

impl From<StatusCode> for Failure {
    fn from(status: StatusCode) -> Self {
        Self::Refused(status)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unreadable(error)
    }
}

/// Routes a path as it stands in a request line.
pub fn route(site: &Site, raw_path: &str, requester: Requester) -> Arc<Route> {
    let resolved = || resolve(site, raw_path, requester);
    cached(site, raw_path, requester).unwrap_or_else(|| kept(site, raw_path, requester, resolved()))
}

/// [`route`] for a client, on a thread that must not wait. `None` if that would take a search of
/// the site or a listing of a folder.
pub fn route_at_once(site: &Site, raw_path: &str) -> Option<Arc<Route>> {
    cached(site, raw_path, Requester::Client).or_else(|| {
        match expiring::without_waiting(|| resolve(site, raw_path, Requester::Client)) {
            Err(Failure::Unreadable(error)) if error.kind() == io::ErrorKind::WouldBlock => None,
            resolved => Some(kept(site, raw_path, Requester::Client, resolved)),
        }
    })
}

fn may_cache(site: &Site, requester: Requester) -> bool {
    requester == Requester::Client && !site.dev
}

fn cached(site: &Site, raw_path: &str, requester: Requester) -> Option<Arc<Route>> {
    may_cache(site, requester).then(|| site.routes.get(raw_path, site.fresh_for()))?
}

/// Turns a failure into a refusal, and caches a route that leads somewhere.
fn kept(
    site: &Site,
    raw_path: &str,
    requester: Requester,
    resolved: Result<Route, Failure>,
) -> Arc<Route> {
    let route = Arc::new(resolved.unwrap_or_else(|failure| {
        let status = match failure {
            Failure::Refused(status) => status,
            Failure::Unreadable(error) => probe::refusal(raw_path, &error),
        };
        let headers = locations::headers_by_path(site, raw_path);
        Route { headers, ..Route::new(raw_path, site.root().into(), Target::Refused(status)) }
    }));
    if may_cache(site, requester)
        && (route.has_handlers || matches!(route.target, Target::Page | Target::File | Target::Ssi))
    {
        site.routes.insert(raw_path, route.clone());
    }
    route
}

fn resolve(site: &Site, raw_path: &str, requester: Requester) -> Result<Route, Failure> {
    let whole = url::decode(raw_path)?;
    let below = site.settings.url_prefix.as_ref().and_then(|prefix| prefix.strip_from(&whole));
    let (prefix, path) = whole.split_at(whole.len() - below.unwrap_or(&whole).len());
    let redirected = redirect(site, path)?;
    let is_by_rule = redirected.is_some();
    let mut route = redirected.map_or_else(|| rewrite(site, path, requester), Ok)?;
    // A rule's target is as it is written, but a folder's slash is added to the URL that was used.
    if let (Target::Redirect(_, to), false) = (&mut route.target, is_by_rule) {
        to.insert_str(0, &url::encode_path(prefix));
    }
    if is_by_rule {
        route.headers = locations::headers_by_path(site, raw_path);
    }
    route.omits_prefix = below.is_none() && site.settings.url_prefix.is_some();
    Ok(route)
}

fn redirect(site: &Site, path: &str) -> Result<Option<Route>, StatusCode> {
    for rule in &site.settings.redirect {
        let Some(found) = rule.pattern.0.captures(path) else { continue };
        let status = rule
            .status
            .and_then(|status| StatusCode::from_u16(status).ok())
            .unwrap_or(StatusCode::FOUND);
        let to = rule.to.as_ref().filter(|_| status.is_redirection()).ok_or(status)?;
        let (mut to, query) = destination(to, &found, false);
        // `/$1` must not become `//host`, whatever the client sends.
        while to.starts_with("//") && !rule.to.as_ref().is_some_and(|to| to.starts_with("//")) {
            to.remove(0);
        }
        return Ok(Some(Route {
            query,
            ..Route::new(path, site.root().into(), Target::Redirect(status, to))
        }));
    }
    Ok(None)
}

fn rewrite(site: &Site, path: &str, requester: Requester) -> Result<Route, Failure> {
    for rule in &site.settings.rewrite {
        let Some(found) = rule.pattern.0.captures(path) else { continue };
        if !(rule.unless_exists && exists(site, path, requester)?) {
            let (to, query) = destination(&rule.to, &found, rule.append_query);
            return Ok(Route { query, ..with_parameters(site, &url::decode(&to)?, requester)? });
        }
    }
    Ok(with_parameters(site, path, requester)?)
}

fn exists(site: &Site, path: &str, requester: Requester) -> io::Result<bool> {
    if probe::exists(&walk(site, path)?.0)?
        || with_extension(site, path, requester, None)?.is_some()
    {
        return Ok(true);
    }
    match site.settings.clean_urls.then(|| parameters::find(site, path)) {
        None | Some(Ok(None)) => Ok(false),
        Some(Ok(Some(_)) | Err(parameters::Error::Clash(_))) => Ok(true),
        Some(Err(parameters::Error::Unreadable(error))) => Err(error),
    }
}

/// Where no real file answers, one with a name such as `[id].psp` may.
fn with_parameters(site: &Site, path: &str, requester: Requester) -> io::Result<Route> {
    let asked = locate(site, path, requester, None)?;
    // Asked for by its own name, such a page would lack its parameter.
    let names_parameter = asked.uri.split('/').any(|name| parameters::Name::parse(name).is_some());
    if !site.settings.clean_urls || (probe::is_file(&asked.file)? && !names_parameter) {
        return Ok(asked);
    }
    let found = match parameters::find(site, path) {
        Ok(Some(found)) => found,
        Ok(None) if asked.target == Target::Page => {
            return Ok(Route { target: Target::Unavailable(StatusCode::NOT_FOUND), ..asked });
        }
        Ok(None) => return Ok(asked),
        Err(parameters::Error::Unreadable(error)) => return Err(error),
        Err(_) if matches!(asked.target, Target::Refused(_)) => return Ok(asked),
        Err(parameters::Error::Clash(clash)) => {
            crate::log::error(format_args!("500 for {path}: {clash}"));
            let target = Target::Refused(StatusCode::INTERNAL_SERVER_ERROR);
            return Ok(Route { target, ..asked });
        }
    };
    let mut route = locate(site, &found.path, requester, Some(&found))?;
    if let Target::Redirect(_, to) = &mut route.target {
        *to = url::encode_path(path) + "/";
    }
    route.pattern = Some(std::mem::replace(&mut route.uri, path.into()));
    Ok(route)
}

/// Follows a path as far as there are folders. Returns where it ends and what is left.
fn walk<'a>(site: &Site, path: &'a str) -> io::Result<(PathBuf, &'a str)> {
    let (mut file, mut rest) = site.base_of(path);
    while rest.len() > 1 && probe::is_folder(&file)? {
        let end = rest[1..].find('/').map_or(rest.len(), |slash| slash + 1);
        file.push(&rest[1..end]);
        rest = &rest[end..];
    }
    Ok((file, rest))
}

/// Under `clean_urls`, the route of the file that a path means but for its extension.
fn with_extension(
    site: &Site,
    path: &str,
    requester: Requester,
    matched: Option<&Match>,
) -> io::Result<Option<Route>> {
    if !site.settings.clean_urls {
        return Ok(None);
    }
    let (file, rest) = walk(site, path)?;
    if probe::exists(&file)? {
        return Ok(None);
    }
    let stem = &path[..path.len() - rest.len()];
    for extension in site.clean_extensions() {
        let named = format!("{stem}.{extension}");
        if probe::is_file(&walk(site, &named)?.0)? {
            let route = locate(site, &(named + rest), requester, matched)?;
            // A module that is not published must not hide what else would answer.
            if extension != "py" || has_handler(site, &route.locations) {
                return Ok(Some(route));
            }
        }
    }
    for extension in site.clean_handler_extensions() {
        let named = format!("{stem}.{extension}");
        if probe::is_file(&walk(site, &named)?.0)?
            // A handler for the URL as it is comes first.
            && !has_handler(site, &spellings::of_path(site, path))
            // A rule that refuses the full name is a guard too.
            && redirect(site, &format!("{named}{rest}")).is_ok()
        {
            let route = locate(site, &(named + rest), requester, matched)?;
            if has_handler(site, &route.locations) {
                return Ok(Some(route));
            }
        }
    }
    Ok(None)
}

fn has_handler(site: &Site, locations: &[usize]) -> bool {
    site.rules(locations).handlers(Phase::Content).is_some()
}

/// The URL path of the index file that answers for a folder.
fn index_of(site: &Site, folder: &str) -> io::Result<Option<String>> {
    for name in site.settings.index.iter() {
        let index = if name.starts_with('/') { name.clone() } else { format!("{folder}{name}") };
        if let Ok(index) = url::normalize(&index)
            && probe::is_file(&walk(site, &index)?.0)?
        {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

/// The route to a path's file. `path` is in the names that the files have, and `matched` has the
/// values of its parameters.
fn locate(
    site: &Site,
    path: &str,
    requester: Requester,
    matched: Option<&Match>,
) -> io::Result<Route> {
    if let Some(route) = with_extension(site, path, requester, matched)? {
        return Ok(route);
    }
    let (file, rest) = walk(site, path)?;
    let kind = probe::metadata(&file)?.map(|metadata| metadata.file_type());
    let is_folder = kind.is_some_and(|kind| kind.is_dir());
    let is_file = kind.is_some_and(|kind| kind.is_file());
    if is_folder
        && rest == "/"
        && let Some(index) = index_of(site, path)?
    {
        return locate(site, &index, requester, matched);
    }
    let source_of = file.to_str().and_then(|name| name.strip_suffix('_')).map(Path::new);
    if site.dev && source_of.is_some_and(|page| site.is_page(page)) && rest.is_empty() {
        let page = locate(site, path.trim_end_matches('_'), requester, matched)?;
        return Ok(if page.target == Target::Page {
            Route { target: Target::PageSource, ..page }
        } else {
            page
        });
    }
    let base = site.base_of(path).0;
    let target = if private::is_private(site, &base, &file, requester)? {
        Target::Unavailable(StatusCode::NOT_FOUND)
    } else if is_folder && rest.is_empty() {
        Target::Redirect(StatusCode::MOVED_PERMANENTLY, url::encode_path(path) + "/")
    } else if is_folder {
        Target::Unavailable(StatusCode::FORBIDDEN)
    } else if is_file && site.is_page(&file) {
        Target::Page
    } else if is_file && site.is_ssi(&file) {
        Target::Ssi
    } else if is_file
        && rest.is_empty()
        && (private::is_public(site, &file)? || is_error_document(site, path, requester))
        && !private::is_source(site, &file)?
    {
        Target::File
    } else {
        Target::Unavailable(StatusCode::NOT_FOUND)
    };
    let mut route =
        Route::new(path, if is_folder && rest == "/" { file.join("") } else { file }, target);
    route.path_info = if is_folder { "" } else { rest }.into();
    if let Some(Match { values, passes_real_name, .. }) = matched {
        (route.parameters, route.passes_real_name) = (values.clone(), *passes_real_name);
    }
    locations::apply(site, &mut route)?;
    // A handler, such as the publisher, may have an index of its own for the folder.
    if is_folder
        && !has_handler(site, &route.locations)
        && let Some(page) = page_beside(site, path.strip_suffix('/').unwrap_or(path))?
    {
        return locate(site, &(page + rest), requester, matched);
    }
    Ok(route)
}

/// Under `clean_urls`, the URL path of the page that answers for a folder without an index.
fn page_beside(site: &Site, folder: &str) -> io::Result<Option<String>> {
    if folder.is_empty() || !site.settings.clean_urls {
        return Ok(None);
    }
    for extension in site.settings.page_extensions.iter() {
        let page = format!("{folder}.{}", extension.trim_start_matches('.'));
        if probe::is_file(&walk(site, &page)?.0)? {
            return Ok(index_of(site, &format!("{folder}/"))?.is_none().then_some(page));
        }
    }
    Ok(None)
}

/// Whether the site itself asks for a file that psp.toml names, which then need not be `public`.
fn is_error_document(site: &Site, path: &str, requester: Requester) -> bool {
    let is_this = |named: &String| url::decode(named).is_ok_and(|named| named == path);
    requester == Requester::Internal && site.settings.error_documents.values().any(is_this)
}

/// A rule's target, as an encoded path and what becomes of the query.
fn destination(template: &str, found: &Captures, append: bool) -> (String, Query) {
    let Some((path, query)) = template.split_once('?').filter(|(path, _)| !path.contains('#'))
    else {
        return (url::substitute(template, found, url::IN_PATH), Query::Keep);
    };
    let query = url::substitute(query, found, url::IN_QUERY);
    (
        url::substitute(path, found, url::IN_PATH),
        if append { Query::Prepend(query) } else { Query::Replace(query) },
    )
}
