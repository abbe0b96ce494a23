//! From a URL path to what answers it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use http::StatusCode;
use regex::Captures;

use super::{Phase, Query, Route, Site, Target, Visitor, locations, parameters, private, url};

/// Routes a path as it stands in a request line.
pub fn route(site: &Site, raw_path: &str, visitor: Visitor) -> Arc<Route> {
    let may_cache = visitor == Visitor::Client && !site.dev;
    if may_cache && let Some(route) = site.routes.get(raw_path, site.fresh_for()) {
        return route;
    }
    let route = resolve(site, raw_path, visitor);
    let route = Arc::new(route.unwrap_or_else(|status| {
        Route::new(raw_path, site.root().into(), Target::Refused(status))
    }));
    if may_cache
        && (route.has_handlers
            || matches!(route.target, Target::Page | Target::File | Target::Includes))
    {
        site.routes.insert(raw_path, route.clone());
    }
    route
}

fn resolve(site: &Site, raw_path: &str, visitor: Visitor) -> Result<Route, StatusCode> {
    let whole = url::decode(raw_path)?;
    let below = site.settings.url_prefix.as_ref().and_then(|prefix| prefix.strip_from(&whole));
    let (prefix, path) = whole.split_at(whole.len() - below.unwrap_or(&whole).len());
    let redirected = redirect(site, path)?;
    let is_by_rule = redirected.is_some();
    let mut route = redirected.map_or_else(|| rewrite(site, path, visitor), Ok)?;
    // A rule's target is as it is written, but a folder's slash is added to the URL that was used.
    if let (Target::Redirect(_, to), false) = (&mut route.target, is_by_rule) {
        to.insert_str(0, &url::encode_path(prefix));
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
        // `/$1` must not become `//host`, whatever the visitor sends.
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

fn rewrite(site: &Site, path: &str, visitor: Visitor) -> Result<Route, StatusCode> {
    let exists = || {
        walk(site, path).0.exists()
            || with_extension(site, path, visitor).is_some()
            || (site.settings.clean_urls && !matches!(parameters::find(site, path), Ok(None)))
    };
    for rule in &site.settings.rewrite {
        let Some(found) = rule.pattern.0.captures(path) else { continue };
        if !(rule.unless_exists && exists()) {
            let (to, query) = destination(&rule.to, &found, rule.append_query);
            return Ok(Route { query, ..with_parameters(site, url::decode(&to)?, visitor) });
        }
    }
    Ok(with_parameters(site, path.into(), visitor))
}

/// Where no real file answers, one with a name such as `[id].psp` may.
fn with_parameters(site: &Site, path: String, visitor: Visitor) -> Route {
    let asked = locate(site, path.clone(), visitor);
    // Asked for by its own name, such a page would lack its parameter.
    let is_real = || {
        asked.file.is_file() && asked.uri.split('/').all(|name| parameters::name_in(name).is_none())
    };
    if !site.settings.clean_urls || matches!(asked.target, Target::Refused(_)) || is_real() {
        return asked;
    }
    let found = match parameters::find(site, &path) {
        Ok(Some(found)) => found,
        Ok(None) if asked.target == Target::Page => {
            return Route { target: Target::Unavailable(StatusCode::NOT_FOUND), ..asked };
        }
        Ok(None) => return asked,
        Err(clash) => {
            crate::log::error(format_args!("500 for {path}: {clash}"));
            return Route { target: Target::Refused(StatusCode::INTERNAL_SERVER_ERROR), ..asked };
        }
    };
    let mut route = locate(site, found.path, visitor);
    if let Target::Redirect(_, to) = &mut route.target {
        *to = url::encode_path(&path) + "/";
    }
    route.has_handlers |= asked.has_handlers;
    if !asked.locations.iter().all(|index| route.locations.contains(index)) {
        route.checks_origin |= asked.checks_origin;
        route.asked_locations = asked.locations;
    }
    Route { uri: path, parameters: found.values, ..route }
}

/// Follows a path as far as there are folders. Returns where it ends and what is left.
fn walk<'a>(site: &Site, path: &'a str) -> (PathBuf, &'a str) {
    let (mut file, mut rest) = site.base_of(path);
    while rest.len() > 1 && file.is_dir() {
        let end = rest[1..].find('/').map_or(rest.len(), |slash| slash + 1);
        file.push(&rest[1..end]);
        rest = &rest[end..];
    }
    (file, rest)
}

/// Under `clean_urls`, the route of the file that a path means but for its extension.
fn with_extension(site: &Site, path: &str, visitor: Visitor) -> Option<Route> {
    let (file, rest) = site.settings.clean_urls.then(|| walk(site, path))?;
    let stem = path.strip_suffix(rest).filter(|_| !file.exists())?;
    site.clean_extensions().find_map(|extension| {
        let named = format!("{stem}.{extension}");
        let route = walk(site, &named).0.is_file().then(|| locate(site, named + rest, visitor))?;
        // A module that is not published must not hide what else would answer.
        let is_published = site.rules(&route.locations).handlers(Phase::Content).is_some();
        (extension != "py" || is_published).then_some(route)
    })
}

fn locate(site: &Site, path: String, visitor: Visitor) -> Route {
    if let Some(route) = with_extension(site, &path, visitor) {
        return route;
    }
    let (file, rest) = walk(site, &path);
    let is_folder = file.is_dir();
    if is_folder && rest == "/" {
        let indexes =
            site.settings.index.iter().map(|name| {
                if name.starts_with('/') { name.clone() } else { format!("{path}{name}") }
            });
        if let Some(index) = indexes
            .filter_map(|index| url::normalize(&index).ok())
            .find(|index| walk(site, index).0.is_file())
        {
            return locate(site, index, visitor);
        }
    }
    let source_of = file.to_str().and_then(|name| name.strip_suffix('_')).map(Path::new);
    if site.dev && source_of.is_some_and(|page| site.is_page(page)) && rest.is_empty() {
        let page = locate(site, path.trim_end_matches('_').into(), visitor);
        return if page.target == Target::Page {
            Route { target: Target::PageSource, ..page }
        } else {
            page
        };
    }
    let base = site.base_of(&path).0;
    let target = if private::is_private(site, &base, &file, visitor) {
        Target::Unavailable(StatusCode::NOT_FOUND)
    } else if is_folder && rest.is_empty() {
        Target::Redirect(StatusCode::MOVED_PERMANENTLY, url::encode_path(&path) + "/")
    } else if is_folder {
        Target::Unavailable(StatusCode::FORBIDDEN)
    } else if file.is_file() && site.is_page(&file) {
        Target::Page
    } else if file.is_file() && site.has_includes(&file) {
        Target::Includes
    } else if file.is_file() && rest.is_empty() && !private::is_source(site, &file) {
        Target::File
    } else {
        Target::Unavailable(StatusCode::NOT_FOUND)
    };
    let mut route =
        Route::new(&path, if is_folder && rest == "/" { file.join("") } else { file }, target);
    route.path_info = if is_folder { "" } else { rest }.into();
    locations::apply(site, &mut route);
    route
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
