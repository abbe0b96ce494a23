//! Every URL that leads to what a request asks for, and the locations of each.
//!
//! A guard on any of them holds, so this is the one place that lists them.

use std::io;
use std::path::{Path, PathBuf};

use super::parameters;
use crate::site::files::has_extension;
use crate::site::settings::Location;
use crate::site::{Phase, Route, Site};

/// Indexes into the settings' locations, weakest first.
pub type Locations = Vec<usize>;

/// A URL of a file, in the names that the files have: `/users/[user]/edit.psp`.
struct Url<'a> {
    to_file: &'a str,
    path_info: &'a str,
    file: &'a Path,
}

/// The locations of a route's URLs.
pub(in crate::site) struct Spellings {
    /// The locations whose settings hold.
    pub own: Locations,
    /// The locations of each other spelling of the requested URL.
    pub others: Vec<Locations>,
    /// The locations of each spelling of the file's URL without aliases and symlinks, if another.
    pub direct: Vec<Locations>,
}

/// The locations of each of a route's URLs. `real` is the route's file with its symlinks resolved.
pub(in crate::site) fn of_route(
    site: &Site,
    route: &Route,
    real: Option<&Path>,
) -> io::Result<Spellings> {
    let path_info = &route.path_info;
    let asked = Url { to_file: route.url_of_file(), path_info, file: &route.file };
    let (own, others) = with_parameters(site, route, &asked);
    let mut direct = Vec::new();
    if let Some(file) = real
        && let Some(to_file) = &site.direct_url(file)?
    {
        let (first, rest) = with_parameters(site, route, &Url { to_file, path_info, file });
        if (&first, &rest) != (&own, &others) {
            direct = std::iter::once(first).chain(rest).collect();
        }
    }
    Ok(Spellings { own, others, direct })
}

/// The locations of the publisher's other URLs for the object at `names` in `module`, where they
/// add to the route's. The module's name may go without its extension, and `index` may go unsaid.
pub(in crate::site) fn of_published(
    site: &Site,
    route: &Route,
    module: &Path,
    real: &Path,
    names: &str,
) -> io::Result<Vec<Locations>> {
    let folder = route.url_of_file().rsplit_once('/').map_or("", |(folder, _)| folder);
    let asked = format!("{folder}/{}", module.file_name().unwrap_or_default().to_string_lossy());
    let path_info = &format!("/{names}");
    let mut found = Vec::new();
    for url in std::iter::once(asked).chain(site.direct_url(real)?) {
        let stem = url.strip_suffix(".py").unwrap_or(&url);
        for to_file in [Some(&*url), Some(stem), stem.strip_suffix("/index")].into_iter().flatten()
        {
            let (first, rest) =
                with_parameters(site, route, &Url { to_file, path_info, file: real });
            found.extend(std::iter::once(first).chain(rest));
        }
    }
    found.retain(|locations| !is_within(locations, &route.locations));
    found.sort();
    found.dedup();
    Ok(found)
}

/// The locations of a path by itself, whatever file it may lead to.
pub(super) fn of_path(site: &Site, path: &str) -> Locations {
    locations_for(site, &Url { to_file: path, path_info: "", file: Path::new(path) })
}

/// A folder on the way to a file.
pub(in crate::site) struct Folder {
    pub path: PathBuf,
    pub url: String,
    /// The folder's URL, with each parameter's value in place of its name.
    pub filled_url: String,
}

/// The folders that any of a route's URLs passes through, there or not.
pub(in crate::site) fn folders(
    site: &Site,
    route: &Route,
    real: Option<&Path>,
) -> io::Result<Vec<Folder>> {
    let direct = real.map(|real| site.direct_url(real)).transpose()?.flatten();
    let mut folders: Vec<Folder> = Vec::new();
    for written in std::iter::once(route.url_of_file()).chain(direct.as_deref()) {
        let filled = parameters::fill(written, &route.parameters);
        for whole in [written, &filled] {
            for (url, filled_url) in prefixes(whole).zip(prefixes(&filled)) {
                if folders.iter().all(|known| known.url != url) {
                    let (base, rest) = site.base_of(url);
                    let path = base.join(rest.trim_start_matches('/'));
                    folders.push(Folder { path, url: url.into(), filled_url: filled_url.into() });
                }
            }
        }
    }
    Ok(folders)
}

/// For `/a/b`: the empty path, `/a` and `/a/b`.
fn prefixes(url: &str) -> impl Iterator<Item = &str> {
    let ends = url.match_indices('/').map(|(slash, _)| slash).chain([url.len()]);
    ends.map(|end| url[..end].trim_end_matches('/'))
}

/// The locations whose settings hold for a URL, and the others whose guards must pass as well.
///
/// A value counts as a real name would. But the client chooses it, so it cannot earn an exception
/// that was made for something else: a real folder of that name, or a pattern of file names.
fn with_parameters(site: &Site, route: &Route, url: &Url) -> (Locations, Vec<Locations>) {
    let written = locations_for(site, url);
    if route.parameters.is_empty() {
        let others = without_handler_extension(site, url, &written).into_iter().collect();
        return (written, others);
    }
    let to_file = &parameters::fill(url.to_file, &route.parameters);
    let filled = locations_for(site, &Url { to_file, ..*url });
    let own = weakest_first(site, [&*written, &*filled].concat());
    let mut others = Vec::new();
    if !is_within(&filled, &written) {
        others.push(filled.clone());
    }
    if !is_within(&written, &filled) || route.passes_real_name {
        others.push(written);
    }
    for to_file in as_file_names(url, to_file) {
        let file = Path::new(&to_file);
        let named = locations_for(site, &Url { to_file: &to_file, file, ..*url });
        others.extend(Some(named).filter(|named| !is_within(named, &own)));
    }
    others.retain(|other| *other != own);
    others.dedup();
    (own, others)
}

/// For `[id].psp`, the URLs of the real files that would answer: `7.psp` does for `7` and `7.psp`.
fn as_file_names(url: &Url, filled: &str) -> Vec<String> {
    let name = url.to_file.rsplit('/').next().unwrap_or_default();
    let after = parameters::Name::parse(name).map_or("", |name| name.after);
    let extension = after.rfind('.').map_or("", |dot| &after[dot..]);
    let Some(stem) = filled.strip_suffix(extension).filter(|_| !extension.is_empty()) else {
        return Vec::new();
    };
    std::iter::once(filled)
        .chain(stem.ends_with(extension).then_some(stem))
        .map(Into::into)
        .collect()
}

fn locations_for(site: &Site, url: &Url) -> Locations {
    let paths: Vec<_> = std::iter::once(url.to_file)
        .chain(without_extension(site, url))
        .map(|to_file| [to_file, url.path_info].concat())
        .collect();
    let all = site.settings.location.iter().enumerate();
    let found =
        all.filter(|(_, location)| paths.iter().any(|path| applies(location, path, url.file)));
    weakest_first(site, found.map(|(index, _)| index).collect())
}

/// The other spelling that `clean_urls` gives a file's URL. A location for either is for both.
fn without_extension<'a>(site: &Site, url: &Url<'a>) -> Option<&'a str> {
    let extension =
        site.clean_extensions().find(|&known| url.file.extension() == Some(known.as_ref()))?;
    url.to_file.strip_suffix(extension)?.strip_suffix('.')
}

/// The locations of a handler's file by its clean URL. They add guards and lift nothing, or one for
/// a folder of the same name could take the handler away and have the file sent.
fn without_handler_extension(site: &Site, url: &Url, own: &[usize]) -> Option<Locations> {
    let extension = site
        .clean_handler_extensions()
        .find(|&known| url.file.extension() == Some(known.as_ref()))?;
    site.rules(own).handlers(Phase::Content)?;
    let to_file = url.to_file.strip_suffix(extension)?.strip_suffix('.')?;
    Some(locations_for(site, &Url { to_file, ..*url })).filter(|clean| !is_within(clean, own))
}

fn applies(location: &Location, path: &str, file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    location.path.strip_from(path).is_some()
        && location.extensions.as_ref().is_none_or(|extensions| has_extension(file, extensions))
        && location.files.as_ref().is_none_or(|pattern| pattern.0.is_match(&name))
}

/// Shorter paths first, a parameter before a value in its place, and then in the file's order.
pub(super) fn weakest_first(site: &Site, mut locations: Locations) -> Locations {
    locations.sort_by_key(|&index| {
        let path = &site.settings.location[index].path.0;
        let names = path.split('/');
        let real_names = names.clone().filter(|name| parameters::Name::parse(name).is_none());
        (names.count(), real_names.count(), path.len(), index)
    });
    locations.dedup();
    locations
}

fn is_within(some: &[usize], all: &[usize]) -> bool {
    some.iter().all(|index| all.contains(index))
}
