//! Pages and folders such as `[id].psp` and `[user]`, which stand for any one segment of a URL.

use std::path::Path;

use super::Site;

/// The URL path of the files that a path leads to, and the value of each parameter on the way.
pub(super) struct Match {
    pub path: String,
    pub values: Vec<(String, String)>,
}

/// The one parameter in a folder. A page and a folder may share it.
#[derive(Default)]
pub(super) struct Parameter {
    name: String,
    page: Option<String>,
    folder: Option<String>,
}

/// The `id` in `[id]` or `[id].psp`.
pub(super) fn name_in(file_name: &str) -> Option<&str> {
    let (name, rest) = file_name.strip_prefix('[')?.split_once(']')?;
    let is_word = name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    (is_word && !name.is_empty() && (rest.is_empty() || rest.starts_with('.'))).then_some(name)
}

pub(super) fn in_folder(site: &Site, folder: &Path) -> Result<Parameter, String> {
    let mut found = Parameter::default();
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let file_name = entry.file_name().to_string_lossy().into_owned();
        let Some(name) = name_in(&file_name) else { continue };
        let is_folder = file_name.ends_with(']') && entry.path().is_dir();
        if !is_folder && !site.is_page(&entry.path()) {
            continue;
        }
        let has_twin = !is_folder && found.page.is_some();
        if let Some(other) = found.page.as_ref().or(found.folder.as_ref())
            && (found.name != name || has_twin)
        {
            let folder = folder.display();
            return Err(format!("{other} and {file_name} in {folder} would answer the same URLs"));
        }
        found.name = name.into();
        *(if is_folder { &mut found.folder } else { &mut found.page }) = Some(file_name);
    }
    Ok(found)
}

/// `path` is decoded and in normal form, so no segment is `.` or `..` or holds a slash.
pub(super) fn find(site: &Site, path: &str) -> Result<Option<Match>, String> {
    let (base, rest) = site.base_of(path);
    let found = below(site, &base, rest)?.filter(|found| !found.values.is_empty());
    Ok(found.map(|found| Match {
        path: [&path[..path.len() - rest.len()], &found.path].concat(),
        ..found
    }))
}

fn below(site: &Site, folder: &Path, path: &str) -> Result<Option<Match>, String> {
    let as_it_is = || Match { path: path.into(), values: Vec::new() };
    if path.len() <= 1 {
        let has_index = site.settings.index.iter().any(|name| folder.join(name).is_file());
        return Ok(has_index.then(as_it_is));
    }
    let (segment, rest) = path[1..].split_at(path[1..].find('/').unwrap_or(path.len() - 1));
    let within =
        |name: &str, inner: Match| Match { path: format!("/{name}{}", inner.path), ..inner };
    if name_in(segment).is_none() {
        let real = folder.join(segment);
        if real.is_dir()
            && let Some(inner) = below(site, &real, rest)?
        {
            return Ok(Some(within(segment, inner)));
        }
        let is_named = |extension| {
            extension != "py" && folder.join(format!("{segment}.{extension}")).is_file()
        };
        if real.is_file() || site.clean_extensions().any(is_named) {
            return Ok(Some(as_it_is()));
        }
    }
    let parameter = in_folder(site, folder)?;
    let found = match (parameter.page, parameter.folder) {
        (Some(page), _) if rest.is_empty() => {
            Some(Match { path: format!("/{page}"), values: Vec::new() })
        }
        (_, Some(inner)) => {
            below(site, &folder.join(&inner), rest)?.map(|found| within(&inner, found))
        }
        _ => None,
    };
    Ok(found.map(|mut found| {
        found.values.insert(0, (parameter.name, segment.into()));
        found
    }))
}
