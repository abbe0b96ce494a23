//! Pages and folders such as `[id].psp` and `[user]`, which stand for any one segment of a URL.

use std::io;
use std::path::Path;

use crate::site::folders::{Listing, Parameter};
use crate::site::{Site, probe};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Two parameters share a folder.
    #[error("{0}")]
    Clash(String),
    #[error(transparent)]
    Unreadable(#[from] io::Error),
}

/// The URL path of the files that a path leads to, and the value of each parameter on the way.
#[derive(Default)]
pub struct Match {
    pub path: String,
    pub values: Vec<(String, String)>,
    /// A value is also the name of a real folder, which lacked the page.
    pub passes_real_name: bool,
}

/// The `id` in `[id]` or `[id].psp`.
pub fn name_in(file_name: &str) -> Option<&str> {
    let (name, rest) = file_name.strip_prefix('[')?.split_once(']')?;
    let is_word = name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    (is_word && !name.is_empty() && (rest.is_empty() || rest.starts_with('.'))).then_some(name)
}

/// Puts each parameter's value in its place: `/[user]/[id].psp` becomes `/ada/7.psp`.
pub fn fill(path: &str, values: &[(String, String)]) -> String {
    let mut unused: Vec<_> = values.iter().collect();
    let filled = path.rsplit('/').map(|segment| {
        let Some(name) = name_in(segment).filter(|_| !unused.is_empty()) else {
            return segment.to_owned();
        };
        // A symlink may lead to a parameter of another name.
        let place = unused.iter().rposition(|(known, _)| known == name);
        let (_, value) = unused.remove(place.unwrap_or(unused.len() - 1));
        [value, &segment[name.len() + "[]".len()..]].concat()
    });
    let mut segments: Vec<_> = filled.collect();
    segments.reverse();
    segments.join("/")
}

pub fn in_folder(site: &Site, folder: &Path) -> Result<Parameter, Error> {
    let known = site.listings.of(folder);
    known.read(site.fresh_for(), || list(site, folder), Listing::clone)?.map_err(Error::Clash)
}

fn list(site: &Site, folder: &Path) -> io::Result<Listing> {
    let mut found = Parameter::default();
    for entry in probe::found(folder, folder.read_dir())?.into_iter().flatten() {
        let Some(entry) = probe::found(folder, entry)? else { continue };
        let file_name = entry.file_name().to_string_lossy().into_owned();
        let Some(name) = name_in(&file_name) else { continue };
        let is_folder = file_name.ends_with(']') && probe::is_folder(&entry.path())?;
        if !is_folder && !site.is_page(&entry.path()) {
            continue;
        }
        let has_twin = !is_folder && found.page.is_some();
        if let Some(other) = found.page.as_ref().or(found.folder.as_ref())
            && (found.name != name || has_twin)
        {
            let folder = folder.display();
            let clash = format!("{other} and {file_name} in {folder} would answer the same URLs");
            return Ok(Err(clash));
        }
        found.name = name.into();
        *(if is_folder { &mut found.folder } else { &mut found.page }) = Some(file_name);
    }
    Ok(Ok(found))
}

/// Matches a path against names with parameters. `path` is decoded and in normal form, so no
/// segment is `.` or `..` or holds a slash.
pub fn find(site: &Site, path: &str) -> Result<Option<Match>, Error> {
    let (base, rest) = site.base_of(path);
    let found = below(site, &base, rest)?.filter(|found| !found.values.is_empty());
    Ok(found.map(|found| Match {
        path: [&path[..path.len() - rest.len()], &found.path].concat(),
        ..found
    }))
}

fn below(site: &Site, folder: &Path, path: &str) -> Result<Option<Match>, Error> {
    let as_it_is = || Match { path: path.into(), ..Match::default() };
    if path.len() <= 1 {
        let indexes = site.settings.index.iter().map(|name| folder.join(name));
        let has_index = probe::any(indexes, |index| probe::is_file(&index))?;
        return Ok(has_index.then(as_it_is));
    }
    let (segment, rest) = path[1..].split_at(path[1..].find('/').unwrap_or(path.len() - 1));
    let within =
        |name: &str, inner: Match| Match { path: format!("/{name}{}", inner.path), ..inner };
    let real = folder.join(segment);
    let is_real_folder = probe::is_folder(&real)?;
    if name_in(segment).is_none() {
        if is_real_folder && let Some(inner) = below(site, &real, rest)? {
            return Ok(Some(within(segment, inner)));
        }
        let extensions = site.clean_extensions().filter(|&extension| extension != "py");
        let is_named = |extension| probe::is_file(&folder.join(format!("{segment}.{extension}")));
        if probe::is_file(&real)? || probe::any(extensions, is_named)? {
            return Ok(Some(as_it_is()));
        }
    }
    let parameter = in_folder(site, folder)?;
    let found = match (parameter.page, parameter.folder) {
        (Some(page), _) if rest.is_empty() => {
            Some(Match { path: format!("/{page}"), ..Match::default() })
        }
        (_, Some(inner)) => {
            below(site, &folder.join(&inner), rest)?.map(|found| within(&inner, found))
        }
        _ => None,
    };
    Ok(found.map(|mut found| {
        found.values.insert(0, (parameter.name, segment.into()));
        found.passes_real_name |= is_real_folder;
        found
    }))
}
