//! The folders on a request's way that an `.htaccess` file closes.

use std::io;
use std::path::Path;

use super::spellings::{self, Folder};
use crate::site::private::apache::htaccess::{FILE_NAME, restriction};
use crate::site::{Route, Site, Stamp, probe};

pub(super) fn closes(site: &Site, route: &Route, real: Option<&Path>) -> io::Result<bool> {
    probe::any(undecided_folders(site, route, real)?, |folder| is_closed(site, &folder))
}

/// The files that [`closes`] goes by.
pub(super) fn stamps(site: &Site, route: &Route, real: &Path) -> io::Result<Vec<Stamp>> {
    let folders = undecided_folders(site, route, Some(real))?.into_iter();
    let folders = folders.filter(|folder| !folder.path.is_file());
    Ok(folders.map(|folder| Stamp::read(&folder.path.join(FILE_NAME)).1).collect())
}

/// The folders on the way to a file, less those that a location speaks for.
fn undecided_folders(site: &Site, route: &Route, real: Option<&Path>) -> io::Result<Vec<Folder>> {
    let is_decided = |url: &str| {
        site.settings.location.iter().any(|location| {
            location.path.0 == url && location.extensions.is_none() && location.files.is_none()
        })
    };
    let mut folders = spellings::folders(site, route, real)?;
    // A location for a real folder says nothing of the parameter beside it.
    let is_decided_by_value = |url: &str| !route.passes_real_name && is_decided(url);
    folders.retain(|folder| !is_decided(&folder.url) && !is_decided_by_value(&folder.filled_url));
    Ok(folders)
}

fn is_closed(site: &Site, Folder { url, path, .. }: &Folder) -> io::Result<bool> {
    let bundled = site.precompiled().and_then(|bundle| bundle.restriction(path));
    let Some(rule) = bundled.map_or_else(|| restriction(path), |rule| Ok(Some(rule)))? else {
        return Ok(false);
    };
    crate::log::warning(format_args!(
        "403 for {url}/: {} restricts access ({rule}). pspages does not follow that file; \
         say who may enter in a [[location]] with path = \"{url}/\" in psp.toml",
        path.join(FILE_NAME).display()
    ));
    Ok(true)
}
