//! Which `[[location]]` tables apply to a request.

use std::path::Path;

use http::StatusCode;

use super::settings::{Location, PYTHON_KEYS};
use super::{Route, Site, Target, has_extension};

impl Site {
    /// The locations of each URL that leads the publisher to `path` in `module`, or `None` if one of
    /// those is refused. A module's name may go without its extension, and `index` may go unsaid.
    pub fn locations_of_published(
        &self,
        route: &Route,
        module: &Path,
        path: &str,
    ) -> Option<Vec<Vec<usize>>> {
        let real = module.canonicalize().ok()?;
        let requested = route
            .uri
            .strip_suffix(&route.path_info)
            .and_then(|url| url.rsplit_once('/'))
            .map_or("", |(folder, _)| folder);
        let requested = format!("{requested}/{}", module.file_name()?.to_string_lossy());
        let mut found = Vec::new();
        for url in std::iter::once(requested).chain(self.direct_url(&real)) {
            let stem = url.strip_suffix(".py").unwrap_or(&url);
            for spelling in
                [Some(&*url), Some(stem), stem.strip_suffix("/index")].into_iter().flatten()
            {
                found.push(self.locations_for(&format!("{spelling}/{path}"), &real));
            }
        }
        found.retain(|locations| !locations.iter().all(|index| route.locations.contains(index)));
        found.sort();
        found.dedup();
        let is_refused = found.iter().any(|locations| self.denies(locations))
            || self.is_closed_by_htaccess(route, Some(&real));
        (!is_refused).then_some(found)
    }

    fn denies(&self, locations: &[usize]) -> bool {
        self.setting(locations, |location| location.deny) == Some(true)
    }

    fn has_content_handler(&self, locations: &[usize]) -> bool {
        self.setting(locations, |location| location.handler.as_ref())
            .is_some_and(|names| !names.is_empty())
    }

    /// The locations that apply to a URL path and its file, weakest first.
    fn locations_for(&self, path: &str, file: &Path) -> Vec<usize> {
        let all = &self.settings.location;
        let mut found: Vec<_> =
            (0..all.len()).filter(|&index| applies(&all[index], path, file)).collect();
        found.sort_by_key(|&index| all[index].path.0.len());
        found
    }

    /// A key's value in the strongest of these locations that sets it.
    fn setting<'a, T>(
        &'a self,
        locations: &[usize],
        key: impl Fn(&'a Location) -> Option<T>,
    ) -> Option<T> {
        locations.iter().rev().find_map(|&index| key(&self.settings.location[index]))
    }

    pub(super) fn apply_locations(&self, route: &mut Route) {
        let real = route.file.canonicalize().ok();
        route.locations = self.locations_for(&route.uri, &route.file);
        route.direct_locations = real
            .as_ref()
            .and_then(|real| {
                Some(self.locations_for(&(self.direct_url(real)? + &route.path_info), real))
            })
            .filter(|direct| *direct != route.locations)
            .unwrap_or_default();
        route.session = self.setting(&route.locations, |location| location.session);
        let both = [&route.locations, &route.direct_locations];
        if both.iter().any(|found| self.denies(found))
            || self.is_closed_by_htaccess(route, real.as_deref())
        {
            route.target = Target::Refused(StatusCode::FORBIDDEN);
            return;
        }
        // A file that a handler runs at its own URL is that handler's source at any other.
        if route.target == Target::File
            && self.has_content_handler(&route.direct_locations)
            && !self.has_content_handler(&route.locations)
        {
            route.target = Target::Unavailable(StatusCode::NOT_FOUND);
        }
        route.has_handlers = both.iter().any(|found| {
            (0..PYTHON_KEYS).any(|key| {
                self.setting(found, |location| location.python_keys()[key].as_ref())
                    .is_some_and(|names| !names.is_empty())
            })
        });
    }
}

fn applies(location: &Location, path: &str, file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    location.path.strip_from(path).is_some()
        && location.extensions.as_ref().is_none_or(|extensions| has_extension(file, extensions))
        && location.files.as_ref().is_none_or(|pattern| pattern.0.is_match(&name))
}
