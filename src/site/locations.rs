//! Which `[[location]]` tables apply to a request.

use std::path::Path;

use http::StatusCode;

use super::apache::htaccess;
use super::files::has_extension;
use super::settings::Location;
use super::{Phase, Route, Site, Target, other_languages};

/// The locations that apply to a URL path and its file, weakest first.
pub(super) fn locations_for(site: &Site, path: &str, file: &Path) -> Vec<usize> {
    let all = &site.settings.location;
    let clean = without_extension(site, path, file);
    let spellings = || std::iter::once(path).chain(clean.as_deref());
    let mut found: Vec<_> = (0..all.len())
        .filter(|&index| spellings().any(|path| applies(&all[index], path, file)))
        .collect();
    found.sort_by_key(|&index| all[index].path.0.len());
    found
}

/// The other spelling that `clean_urls` gives a file's URL. A location for either is for both.
fn without_extension(site: &Site, path: &str, file: &Path) -> Option<String> {
    let extension =
        site.clean_extensions().find(|&known| file.extension() == Some(known.as_ref()))?;
    let name = file.file_name()?.to_str()?;
    let mut segments: Vec<_> = path.split('/').collect();
    *segments.iter_mut().find(|segment| **segment == name)? =
        &name[..name.len() - extension.len() - 1];
    Some(segments.join("/"))
}

pub(super) fn apply(site: &Site, route: &mut Route) {
    let real = route.file.canonicalize().ok();
    route.locations = locations_for(site, &route.uri, &route.file);
    let direct = real
        .as_ref()
        .and_then(|real| {
            Some(locations_for(site, &(site.direct_url(real)? + &route.path_info), real))
        })
        .filter(|direct| *direct != route.locations);
    let is_indirect = direct.is_some();
    route.direct_locations = direct.unwrap_or_default();
    route.session = site.rules(&route.locations).setting(|location| location.session);
    let both = [&route.locations, &route.direct_locations];
    if both.iter().any(|found| site.rules(found).denies())
        || htaccess::closes(site, route, real.as_deref())
    {
        route.target = Target::Refused(StatusCode::FORBIDDEN);
        return;
    }
    // A file that a handler runs at its own URL is that handler's source at any other.
    if route.target == Target::File
        && site.rules(&route.direct_locations).handlers(Phase::Content).is_some()
        && site.rules(&route.locations).handlers(Phase::Content).is_none()
    {
        route.target = Target::Unavailable(StatusCode::NOT_FOUND);
    }
    let is_withheld = |locations| other_languages::is_withheld(site.rules(locations), &route.file);
    if route.target == Target::File
        && (is_withheld(&route.locations) || (is_indirect && is_withheld(&route.direct_locations)))
    {
        route.target = Target::Unavailable(StatusCode::NOT_FOUND);
        if site.rules(&route.locations).handlers(Phase::Content).is_none() {
            other_languages::log_refusal(site, &route.file);
        }
    }
    route.checks_origin = site.rules(&route.locations).checks_origin()
        || (is_indirect && site.rules(&route.direct_locations).checks_origin());
    route.has_handlers = both.iter().any(|found| site.rules(found).need_python());
}

fn applies(location: &Location, path: &str, file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    location.path.strip_from(path).is_some()
        && location.extensions.as_ref().is_none_or(|extensions| has_extension(file, extensions))
        && location.files.as_ref().is_none_or(|pattern| pattern.0.is_match(&name))
}
