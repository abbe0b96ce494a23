//! Files that are never served.

use std::collections::HashSet;
use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex::bytes::Regex;

use super::other_languages;
use crate::site::files::{
    has_extension, has_inner_extension, has_text, is_dotfile, walk, without_nuls,
};
use crate::site::settings::Location;
use crate::site::{Requester, Site, Stamp, probe, settings};
use crate::syntax::decode::lenient;

pub const TEMPLATE_EXTENSIONS: [&str; 2] = ["inc", "tmpl"];
/// A larger file is no template, and holds no key.
const MAX_SEARCHED: u64 = 1 << 20;
const SOURCES: [&str; 8] = ["psp", "inc", "tmpl", "py", "pyc", "pyo", "pyw", "pspz"];
const BACKUPS: [&str; 9] = ["bak", "backup", "old", "orig", "rej", "save", "swp", "swo", "tmp"];

/// Whether a file may neither be sent nor run, by its name or by where it really is.
pub fn is_private(site: &Site, base: &Path, file: &Path, requester: Requester) -> io::Result<bool> {
    let is_hidden = |base: &Path, file: &Path| {
        let Ok(below) = file.strip_prefix(base) else { return Ok(true) };
        let is_partial = site.is_run(file)
            && file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"_"));
        let has_hidden_name = below.iter().any(|name| {
            is_dotfile(&name.to_string_lossy()) || name == "__pycache__" || name == ".."
        });
        let folders = file.ancestors().take(below.iter().count());
        io::Result::Ok(
            has_hidden_name
                || (is_partial && requester == Requester::Client)
                || probe::any(folders, |folder| probe::exists(&folder.join("pyvenv.cfg")))?,
        )
    };
    let Some(real) = probe::real_path(file)? else { return is_hidden(base, file) };
    let real_base = probe::real_path(base)?.filter(|base| real.starts_with(base));
    Ok(is_hidden(base, file)?
        || is_hidden(real_base.as_deref().unwrap_or(site.root()), &real)?
        // A link named `x.psp` must not print a module as a page's text.
        || (site.is_run(file)
            && !site.is_run(&real)
            && (is_source(site, &real)? || other_languages::is_source(&real)?)))
}

/// Whether a file's bytes are for the server alone.
pub fn is_source(site: &Site, file: &Path) -> io::Result<bool> {
    let real = probe::real_path(file)?.unwrap_or_else(|| file.to_owned());
    Ok(has_source_name(site, file)
        || has_source_name(site, &real)
        || has_tls_key(site, &real)?
        || is_template(site, &real)?
        || (real != file && is_template(site, file)?))
}

/// Whether a file holds the TLS key. It goes by content, since the site or its bundle may have a
/// copy, or the key and its certificate in one.
pub fn has_tls_key(site: &Site, file: &Path) -> io::Result<bool> {
    let Some(key) = site.settings.server.key.as_ref().map(|key| site.root().join(key)) else {
        return Ok(false);
    };
    let size = |path: &Path| {
        io::Result::Ok(probe::metadata(path)?.filter(Metadata::is_file).map(|it| it.len()))
    };
    let key_size = match size(&key) {
        // Only `psp serve` needs the key, so a WSGI server's user may be kept from its folder.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => None,
        other => other?,
    };
    if key_size.is_none() || !(key_size..=Some(MAX_SEARCHED)).contains(&size(file)?) {
        return Ok(false);
    }
    let bytes = |path: &Path| {
        Ok::<_, io::Error>(probe::found(path, std::fs::read(path))?.unwrap_or_default())
    };
    let key = bytes(&key)?;
    let key = key.trim_ascii();
    Ok(!key.is_empty() && memchr::memmem::find(&bytes(file)?, key).is_some())
}

pub fn has_source_name(site: &Site, file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    // `index.psp.1`, `index.psp_` and `db.py copy` are copies of source; `jquery.tmpl.js` is not.
    let is_asset = has_extension(file, &["js", "css", "map", "png", "jpg", "gif", "svg"]);
    site.is_run(file)
        || name.starts_with(settings::FILE_NAME)
        || (has_extension(file, &["toml"])
            && name.split([' ', '.', '-', '_']).any(|word| word == "psp"))
        || name.ends_with(['~', '#'])
        || has_extension(file, &BACKUPS)
        || (!is_asset && has_inner_extension(file, &SOURCES))
        || (!is_asset && has_inner_extension(file, &site.settings.page_extensions))
}

/// Whether a file is kept from visitors only for its name, so that a document may include it.
pub fn is_plain_include(site: &Site, file: &Path) -> io::Result<bool> {
    let Some(real) = probe::real_path(file)? else { return Ok(false) };
    Ok(has_extension(&real, &TEMPLATE_EXTENSIONS)
        && probe::is_file(&real)?
        && !is_private(site, &site.base_of_file(file), file, Requester::Internal)?
        && !probe::any([&b"<%"[..], b"<?", b"<!--#"], |code| has_text(&real, code))?)
}

/// Whether a file that is no page holds code, which running it as a page would print.
pub fn is_secret(site: &Site, file: &Path) -> io::Result<bool> {
    let real = probe::real_path(file)?.unwrap_or_else(|| file.to_owned());
    let is_named = || handled_extensions(site).any(|extension| has_extension(&real, &[extension]));
    Ok(!site.is_page(file)
        && (has_source_name(site, &real)
            || has_tls_key(site, &real)?
            || (other_languages::is_source(&real)? && !is_named())))
}

/// A file of any name that holds tags and that a page includes or a module renders.
fn is_template(site: &Site, file: &Path) -> io::Result<bool> {
    let kind = mime_guess::from_path(file).first();
    let is_media = kind.is_some_and(|kind| {
        matches!(kind.type_().as_str(), "image" | "audio" | "video" | "font")
            && kind.suffix().is_none()
    });
    let name = name_of(file);
    Ok(!is_media
        && has_tags(file)?
        && (is_copy_of_handled_page(site, &name) || is_used_as_page(site, &name)?))
}

/// The extensions for which a location names `mod_python.psp` as the handler.
fn handled_extensions(site: &Site) -> impl Iterator<Item = &String> {
    let runs_pages = |location: &&Location| {
        location
            .handler
            .iter()
            .any(|names| names.iter().any(|name| name.starts_with("mod_python.psp")))
    };
    let locations = site.settings.location.iter().filter(runs_pages);
    locations.filter_map(|location| location.extensions.as_deref()).flatten()
}

/// Whether a name is a copy such as `a.html.1`, where a location has `mod_python.psp` run `.html`.
fn is_copy_of_handled_page(site: &Site, name: &str) -> bool {
    handled_extensions(site).any(|extension| {
        name.split_once(&format!(".{}", extension.trim_start_matches('.')))
            .is_some_and(|(_, rest)| !rest.is_empty())
    })
}

pub fn has_tags(file: &Path) -> io::Result<bool> {
    let is_small = probe::metadata(file)?.is_some_and(|metadata| metadata.len() <= MAX_SEARCHED);
    Ok(is_small && has_text(file, b"<%")?)
}

fn name_of(file: &Path) -> String {
    file.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub fn is_used_as_page(site: &Site, name: &str) -> io::Result<bool> {
    let is_among = |names: &HashSet<String>| originals_of(name).any(|one| names.contains(&one));
    site.templates.read(site.fresh_for(), || template_names(site), is_among)
}

/// A name, and those that it may be a copy of, as `head.html.1` and `head copy.html` are.
fn originals_of(name: &str) -> impl Iterator<Item = String> {
    let extension = name.rfind('.').map_or("", |dot| &name[dot..]);
    let starts = name
        .match_indices(['.', '_', ' '])
        .filter(|(end, _)| *end > 0)
        .map(|(end, _)| &name[..end]);
    let copied = name.split_once(' ').map(|(stem, _)| format!("{stem}{extension}"));
    let is_original = move |start: &&str| {
        start.contains('.') || name[start.len() + 1..].bytes().all(|byte| byte.is_ascii_digit())
    };
    std::iter::once(name).chain(starts.filter(is_original)).map(str::to_owned).chain(copied)
}

/// The names of the files that the site's code uses as pages.
pub fn template_names(site: &Site) -> io::Result<HashSet<String>> {
    static PATTERNS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
        let patterns = [
            r#"(?-u)<%@[^%]*?file\s*=\s*["'](?:[^"'\n]*/)?([^"'/\n]+)["']"#,
            r"(?-u)\b(?:PSP|set_error_page|get_template)\s*\(",
            r#"(?-u)([^"'/\n]+)["']"#,
        ];
        patterns.map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    let [directive, call, file_name] = &*PATTERNS;
    let mut files = all_files(site)?;
    let mut names = HashSet::new();
    // A template may include another.
    loop {
        let mut code = Vec::new();
        for file in std::mem::take(&mut files) {
            let is_code = has_source_name(site, &file)
                || (names.contains(&name_of(&file)) && has_tags(&file)?);
            if is_code { code.push(file) } else { files.push(file) }
        }
        if code.is_empty() {
            return Ok(names);
        }
        for file in code {
            // A template that is a link is as private under the name that it leads to.
            if file.is_symlink() {
                names.extend(probe::real_path(&file)?.as_deref().map(name_of));
            }
            if !probe::is_file(&file)? {
                continue;
            }
            let bytes = probe::found(&file, Stamp::bytes_of(&file))?.unwrap_or_default();
            let bytes = without_nuls(bytes);
            // In code that runs pages, any file name may be on its way to the call.
            let patterns =
                std::iter::once(directive).chain(call.is_match(&bytes).then_some(file_name));
            names.extend(
                patterns
                    .flat_map(|pattern| pattern.captures_iter(&bytes))
                    .map(|found| lenient(&found[1]).into_owned()),
            );
        }
    }
}

/// The files of the site, its aliases and its `python_path`.
fn all_files(site: &Site) -> io::Result<Vec<PathBuf>> {
    let folders = std::iter::once(site.root().to_owned()).chain(site.outside_folders()?);
    let mut files = Vec::new();
    for entry in folders.flat_map(|folder| walk(&folder)) {
        match entry {
            Ok(entry) => files.push(entry.into_path()),
            Err(error) => {
                let path = error.path().unwrap_or(site.root()).to_owned();
                // It belongs to the file system, and only its administrator may look in.
                if let Some(error) = error.into_io_error().filter(|_| !path.ends_with("lost+found"))
                {
                    probe::found::<()>(&path, Err(error))?;
                }
            }
        }
    }
    Ok(files)
}
