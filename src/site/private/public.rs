//! The static files that `public` in psp.toml lets out.

use std::io;
use std::path::Path;

use crate::site::{Site, probe};

/// Whether `public` is unset, or lists the file or a folder above it.
///
/// It goes by where the file really is, so that no alias or symlink leads round the list.
pub fn is_public(site: &Site, file: &Path) -> io::Result<bool> {
    let Some(listed) = &site.settings.public else { return Ok(true) };
    let Some(real) = probe::real_path(file)? else { return Ok(false) };
    let is_listed = probe::any(&listed.0, |entry| {
        Ok(probe::real_path(&site.file_for(&entry.0))?.is_some_and(|top| real.starts_with(top)))
    })?;
    if site.dev && !is_listed {
        crate::log::notice(format_args!("{} is not in `public` in psp.toml", file.display()));
    }
    Ok(is_listed)
}
