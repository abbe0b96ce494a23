//! Pages and folders such as `[id].psp` and `[user]`, which stand for segments of a URL.

use std::io;
use std::path::Path;

use crate::site::folders::{Listing, Parameter, Parameters};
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

/// A file's or a folder's name that starts with a parameter.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    /// The `id` in `[id].json.psp`.
    pub parameter: &'a str,
    /// It is written `[...rest]`, and takes any number of segments.
    pub takes_rest: bool,
    /// The `.json.psp` in `[id].json.psp`.
    pub after: &'a str,
}

impl<'a> Name<'a> {
    pub fn parse(file_name: &'a str) -> Option<Self> {
        let (inside, after) = file_name.strip_prefix('[')?.split_once(']')?;
        let parameter = inside.strip_prefix("...").unwrap_or(inside);
        let is_word = parameter.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
        (is_word && !parameter.is_empty() && (after.is_empty() || after.starts_with('.')))
            .then_some(Self { parameter, takes_rest: parameter != inside, after })
    }

    /// The `.json` in `[id].json.psp`.
    fn suffix(self) -> &'a str {
        self.after.rsplit_once('.').map_or("", |(suffix, _)| suffix)
    }

    /// Whether a folder of this name matches any URL.
    pub fn routes_as_folder(self) -> bool {
        self.after.is_empty() && !self.takes_rest
    }

    /// Whether a page of this name matches any URL.
    pub fn routes_as_page(self) -> bool {
        !self.after.contains(['[', ']']) && (!self.takes_rest || self.suffix().is_empty())
    }
}

/// Puts each parameter's value in its place: `/[user]/[id].psp` becomes `/ada/7.psp`.
pub fn fill(path: &str, values: &[(String, String)]) -> String {
    let mut unused: Vec<_> = values.iter().collect();
    let filled = path.rsplit('/').map(|segment| {
        let Some(name) = Name::parse(segment).filter(|_| !unused.is_empty()) else {
            return segment.to_owned();
        };
        // A symlink may lead to a parameter of another name.
        let place = unused.iter().rposition(|(known, _)| known == name.parameter);
        let (_, value) = unused.remove(place.unwrap_or(unused.len() - 1));
        [value, name.after].concat()
    });
    let mut segments: Vec<_> = filled.collect();
    segments.reverse();
    segments.join("/")
}

pub fn in_folder(site: &Site, folder: &Path) -> Result<Parameters, Error> {
    let known = site.listings.of(folder);
    known.read(site.fresh_for(), || list(site, folder), Listing::clone)?.map_err(Error::Clash)
}

fn list(site: &Site, folder: &Path) -> io::Result<Listing> {
    let mut found = Parameters::default();
    for entry in probe::found(folder, folder.read_dir())?.into_iter().flatten() {
        let Some(entry) = probe::found(folder, entry)? else { continue };
        let file_name = entry.file_name().to_string_lossy().into_owned();
        let Some(name) = Name::parse(&file_name) else { continue };
        let is_folder = name.routes_as_folder() && probe::is_folder(&entry.path())?;
        if !(is_folder || (name.routes_as_page() && site.is_page(&entry.path()))) {
            continue;
        }
        let new = Parameter { name: name.parameter.into(), file_name: file_name.clone() };
        if let Some(Parameter { file_name: other, .. }) = add(&mut found, name, is_folder, new) {
            let folder = folder.display();
            let clash = format!("{other} and {file_name} in {folder} would answer the same URLs");
            return Ok(Err(clash));
        }
    }
    found.with_suffix.sort_by_key(|(suffix, _)| std::cmp::Reverse(suffix.len()));
    Ok(Ok(found))
}

/// Adds a parameter to its kind. Returns another that it clashes with.
fn add(all: &mut Parameters, name: Name, is_folder: bool, new: Parameter) -> Option<Parameter> {
    // A page and a folder may share a segment, if they give it one name.
    let unlike = |other: &Option<Parameter>| other.clone().filter(|it| it.name != name.parameter);
    match name.suffix() {
        _ if is_folder => all.folder.replace(new).or_else(|| unlike(&all.page)),
        _ if name.takes_rest => all.rest.replace(new),
        "" => all.page.replace(new).or_else(|| unlike(&all.folder)),
        suffix => {
            let twin = all.with_suffix.iter().find(|(known, _)| known == suffix).cloned();
            all.with_suffix.push((suffix.into(), new));
            twin.map(|(_, twin)| twin)
        }
    }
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
    let real = folder.join(segment);
    let is_real_folder = probe::is_folder(&real)?;
    if Name::parse(segment).is_none() {
        if is_real_folder && let Some(inner) = below(site, &real, rest)? {
            return Ok(Some(within(segment, inner)));
        }
        let extensions = site.clean_extensions().filter(|&extension| extension != "py");
        let is_named = |extension| probe::is_file(&folder.join(format!("{segment}.{extension}")));
        // Beside a folder of its name, a page takes no further path.
        let may_be_page = !is_real_folder || rest.len() <= 1;
        if probe::is_file(&real)? || (may_be_page && probe::any(extensions, is_named)?) {
            return Ok(Some(as_it_is()));
        }
    }
    let found = by_parameter(site, folder, path, segment, rest)?;
    Ok(found
        .map(|found| Match { passes_real_name: found.passes_real_name || is_real_folder, ..found }))
}

fn within(name: &str, inner: Match) -> Match {
    Match { path: format!("/{name}{}", inner.path), ..inner }
}

/// Tries a folder's parameters, the narrowest first. `path` is a slash, `segment` and `rest`.
fn by_parameter(
    site: &Site,
    folder: &Path,
    path: &str,
    segment: &str,
    rest: &str,
) -> Result<Option<Match>, Error> {
    let all = in_folder(site, folder)?;
    let binding = |parameter: &Parameter, value: &str, mut inner: Match| {
        inner.values.insert(0, (parameter.name.clone(), value.into()));
        within(&parameter.file_name, inner)
    };
    // As after a real page's name, a last slash is `path_info`.
    let slash = if path.ends_with('/') { "/" } else { "" };
    let page = |parameter: &Parameter, value: &str| {
        binding(parameter, value, Match { path: slash.into(), ..Match::default() })
    };
    let is_last = rest == slash;
    for (suffix, parameter) in all.with_suffix.iter().filter(|_| is_last) {
        if let Some(value) =
            segment.strip_suffix(suffix).filter(|it| !matches!(*it, "" | "." | ".."))
        {
            return Ok(Some(page(parameter, value)));
        }
    }
    let plain = all.page.as_ref().filter(|_| is_last);
    if (plain.is_none() || rest == "/")
        && let Some(parameter) = &all.folder
        && let Some(inner) = below(site, &folder.join(&parameter.file_name), rest)?
    {
        return Ok(Some(binding(parameter, segment, inner)));
    }
    let whole = || Some(page(all.rest.as_ref()?, path.trim_matches('/')));
    Ok(plain.map(|parameter| page(parameter, segment)).or_else(whole))
}
