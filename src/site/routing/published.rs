//! From a request to the module and the names that the publisher follows.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use http::StatusCode;

use super::closed_folders;
use super::spellings;
use crate::site::private;
use crate::site::{Published, Requester, Route, Site, Stamp, probe};

/// What the publisher finds for a route's own file and path. Kept until a file it rests on changes.
pub fn of_route(site: &Site, route: &Route) -> Result<Arc<Published>, StatusCode> {
    let known = route.memo.published.lock().clone();
    if let Some(known) = known.filter(|known| known.grounds.iter().all(Stamp::is_current)) {
        return Ok(known);
    }
    let found = find(site, route, &route.file, &route.path_info).map(Arc::new);
    *route.memo.published.lock() = found.clone().ok();
    found
}

/// Finds the module and the names to follow. The module and the first name each default to `index`.
pub fn find(
    site: &Site,
    route: &Route,
    file: &Path,
    path_info: &str,
) -> Result<Published, StatusCode> {
    try_find(site, route, file, path_info)
        .unwrap_or_else(|error| Err(probe::refusal(&route.uri, &error)))
}

fn try_find(
    site: &Site,
    route: &Route,
    file: &Path,
    path_info: &str,
) -> io::Result<Result<Published, StatusCode>> {
    let (folder, mut name) = folder_and_module(site, route, file);
    let mut path = path_info.trim_matches('/').to_owned();
    let module_named = |name: &str| folder.join(format!("{name}.py"));
    // Each file is stamped before it is judged, so that the next request sees a change in between.
    let mut grounds = vec![Stamp::read(&module_named(name)).1];
    if !probe::is_file(&module_named(name))? {
        path = format!("{name}/{path}").trim_matches('/').into();
        name = "index";
        grounds.push(Stamp::read(&module_named(name)).1);
    }
    let module = module_named(name);
    if !probe::is_file(&module)?
        || name.starts_with('_')
        || private::is_private(site, &site.base_of_file(&module), &module, Requester::Client)?
    {
        return Ok(Err(StatusCode::NOT_FOUND));
    }
    let path = if path.is_empty() { "index" } else { &path };
    let names: Vec<_> = path.split(['/', '.']).map(str::to_owned).collect();
    let Some(real) = probe::real_path(&module)? else { return Ok(Err(StatusCode::NOT_FOUND)) };
    let other_locations = spellings::of_published(site, route, &module, &real, &names.join("/"))?;
    grounds.extend(closed_folders::stamps(site, route, &real)?);
    if other_locations.iter().any(|locations| site.rules(locations).denies())
        || closed_folders::closes(site, route, Some(&real))?
    {
        return Ok(Err(StatusCode::FORBIDDEN));
    }
    Ok(Ok(Published { module, names, other_locations, grounds, for_python: OnceLock::new() }))
}

/// A file's folder and module name, less `.py` or an extension that the location gives the handler.
fn folder_and_module<'a>(site: &Site, route: &Route, file: &'a Path) -> (&'a Path, &'a str) {
    let bytes = file.as_os_str().as_bytes();
    let (folder, name) = bytes.split_at(memchr::memrchr(b'/', bytes).map_or(0, |slash| slash + 1));
    // No module has a name that is not UTF-8, and a private one is never found.
    let name = std::str::from_utf8(name).unwrap_or("_");
    let handled = site.rules(&route.locations).list(|location| &location.extensions);
    let is_handled = |extension: &str| {
        let mut all = handled.iter().map(|one| one.trim_start_matches('.')).chain(["py"]);
        all.any(|one| one.eq_ignore_ascii_case(extension))
    };
    let stem = name
        .rsplit_once('.')
        .filter(|(stem, extension)| !stem.trim_matches('.').is_empty() && is_handled(extension));
    (Path::new(OsStr::from_bytes(folder)), stem.map_or(name, |(stem, _)| stem))
}
