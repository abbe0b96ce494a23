//! From a request to the module and the names that the publisher follows.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use http::StatusCode;

use super::apache::htaccess;
use super::locations::locations_for;
use super::{Published, Route, Site, Stamp, Visitor, private};

/// For the route's own file and path. The answer is kept until a file that it rests on changes.
pub fn of_route(site: &Site, route: &Route) -> Result<Arc<Published>, StatusCode> {
    let known = route.memo.published.lock().clone();
    if let Some(known) = known.filter(|known| known.grounds.iter().all(Stamp::is_current)) {
        return Ok(known);
    }
    let found = find(site, route, &route.file, &route.path_info).map(Arc::new);
    *route.memo.published.lock() = found.clone().ok();
    found
}

/// The module and the first name each default to `index`.
pub fn find(
    site: &Site,
    route: &Route,
    file: &Path,
    path_info: &str,
) -> Result<Published, StatusCode> {
    let (folder, mut name) = folder_and_module(site, route, file);
    let mut path = path_info.trim_matches('/').to_owned();
    let module_named = |name: &str| folder.join(format!("{name}.py"));
    // Each file is stamped before it is judged, so that the next request sees a change in between.
    let mut grounds = vec![Stamp::read(&module_named(name)).1];
    if !module_named(name).is_file() {
        path = format!("{name}/{path}").trim_matches('/').into();
        name = "index";
        grounds.push(Stamp::read(&module_named(name)).1);
    }
    let module = module_named(name);
    if !module.is_file()
        || name.starts_with('_')
        || private::is_private(site, &site.base_of_file(&module), &module, Visitor::Client)
    {
        return Err(StatusCode::NOT_FOUND);
    }
    let path = if path.is_empty() { "index" } else { &path };
    let names: Vec<_> = path.split(['/', '.']).map(str::to_owned).collect();
    let real = module.canonicalize().map_err(|_| StatusCode::FORBIDDEN)?;
    let other_locations = other_locations(site, route, &module, &real, &names.join("/"));
    grounds.extend(htaccess::stamps(site, route, &real));
    if other_locations.iter().any(|locations| site.rules(locations).denies())
        || htaccess::closes(site, route, Some(&real))
    {
        return Err(StatusCode::FORBIDDEN);
    }
    Ok(Published { module, names, other_locations, grounds })
}

/// A name loses `.py`, or an extension that the location gives to the handler.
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

/// A module's name may go without its extension, and `index` may go unsaid.
fn other_locations(
    site: &Site,
    route: &Route,
    module: &Path,
    real: &Path,
    path: &str,
) -> Vec<Vec<usize>> {
    let requested = route
        .uri
        .strip_suffix(&route.path_info)
        .and_then(|url| url.rsplit_once('/'))
        .map_or("", |(folder, _)| folder);
    let requested =
        format!("{requested}/{}", module.file_name().unwrap_or_default().to_string_lossy());
    let mut found = Vec::new();
    for url in std::iter::once(requested).chain(site.direct_url(real)) {
        let stem = url.strip_suffix(".py").unwrap_or(&url);
        for spelling in [Some(&*url), Some(stem), stem.strip_suffix("/index")].into_iter().flatten()
        {
            found.push(locations_for(site, &format!("{spelling}/{path}"), real));
        }
    }
    found.retain(|locations| !locations.iter().all(|index| route.locations.contains(index)));
    found.sort();
    found.dedup();
    found
}
