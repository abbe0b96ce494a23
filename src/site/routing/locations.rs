//! What the `[[location]]` tables of a request's URLs make of its route.

use std::io;

use http::{HeaderMap, StatusCode};

use super::closed_folders;
use super::spellings;
use super::spellings::Spellings;
use crate::site::private::other_languages;
use crate::site::{Phase, Route, Site, Target, probe, url};

pub(in crate::site) fn apply(site: &Site, route: &mut Route) -> io::Result<()> {
    let real = probe::real_path(&route.file)?;
    let Spellings { own, others, direct } = spellings::of_route(site, route, real.as_deref())?;
    let rules = site.rules(&own);
    let all = || std::iter::once(&own).chain(&others).chain(&direct).map(|one| site.rules(one));
    route.session = rules.setting(|location| location.session);
    route.checks_origin = all().any(|rules| rules.checks_origin());
    if all().any(|rules| rules.denies()) || closed_folders::closes(site, route, real.as_deref())? {
        route.target = Target::Refused(StatusCode::FORBIDDEN);
    } else {
        route.has_handlers = all().any(|rules| rules.need_python());
    }
    if route.target == Target::File {
        let is_handled = rules.handlers(Phase::Content).is_some();
        // A file that a handler runs at its own URL is that handler's source at any other.
        let is_run_elsewhere = !is_handled
            && direct.iter().any(|other| site.rules(other).handlers(Phase::Content).is_some());
        if is_run_elsewhere {
            route.target = Target::Unavailable(StatusCode::NOT_FOUND);
        } else if probe::any(all(), |rules| other_languages::is_withheld(rules, &route.file))? {
            route.target = Target::Unavailable(StatusCode::NOT_FOUND);
            if !is_handled {
                other_languages::log_refusal(site, &route.file);
            }
        }
    }
    route.other_locations = [direct, others].concat();
    route.other_locations.retain(|other| !other.is_empty() && *other != own);
    let all = route.other_locations.iter().flatten().chain(&own).copied();
    route.all_locations = spellings::weakest_first(site, all.collect());
    route.headers = site.rules(&route.all_locations).headers();
    route.locations = own;
    Ok(())
}

/// The headers for a request that is answered before it has led to any file.
pub fn headers_by_path(site: &Site, raw_path: &str) -> HeaderMap {
    let whole = url::as_shown(raw_path);
    let below = site.settings.url_prefix.as_ref().and_then(|prefix| prefix.strip_from(&whole));
    site.rules(&spellings::of_path(site, below.unwrap_or(&whole))).headers()
}
