//! Files that are never served.

use std::collections::HashSet;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Instant;

use parking_lot::Mutex;
use regex::bytes::Regex;

use super::settings::Location;
use super::{Site, Stamp, Visitor, has_extension, settings, survey};
use crate::syntax::decode::lenient;

pub(super) const FRAGMENTS: [&str; 2] = ["inc", "tmpl"];
const SOURCES: [&str; 8] = ["psp", "inc", "tmpl", "py", "pyc", "pyo", "pyw", "pspz"];
const BACKUPS: [&str; 9] = ["bak", "backup", "old", "orig", "rej", "save", "swp", "swo", "tmp"];

pub(super) fn is_dotfile(name: &str) -> bool {
    name.starts_with('.') && name != ".well-known"
}

impl Site {
    /// Whether a file may neither be sent nor run, by its name or by where it really is.
    pub fn is_private(&self, base: &Path, file: &Path, visitor: Visitor) -> bool {
        let is_hidden = |base: &Path, file: &Path| {
            let Ok(below) = file.strip_prefix(base) else { return true };
            let is_partial = self.is_page(file)
                && file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"_"));
            below.iter().any(|name| {
                is_dotfile(&name.to_string_lossy()) || name == "__pycache__" || name == ".."
            }) || (is_partial && visitor == Visitor::Client)
                || file
                    .ancestors()
                    .take(below.iter().count())
                    .any(|folder| folder.join("pyvenv.cfg").exists())
        };
        let Ok(real) = file.canonicalize() else { return is_hidden(base, file) };
        let real_base = base.canonicalize().ok().filter(|base| real.starts_with(base));
        is_hidden(base, file)
            || is_hidden(real_base.as_deref().unwrap_or(self.root()), &real)
            // A link named `x.psp` must not print a module as a page's text.
            || (self.is_page(file) && !self.is_page(&real) && self.is_source(&real))
    }

    /// Whether a file's bytes are for the server alone.
    pub fn is_source(&self, file: &Path) -> bool {
        let real = file.canonicalize().unwrap_or_else(|_| file.to_owned());
        let key = self
            .settings
            .server
            .key
            .as_ref()
            .and_then(|key| self.root().join(key).canonicalize().ok());
        self.has_source_name(file)
            || self.has_source_name(&real)
            || key.as_ref() == Some(&real)
            || self.is_fragment(&real)
    }

    pub fn has_source_name(&self, file: &Path) -> bool {
        let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        // `index.psp.1`, `index.psp_` and `db.py copy` are copies of source; `jquery.tmpl.js` is not.
        let is_asset = has_extension(file, &["js", "css", "map", "png", "jpg", "gif", "svg"]);
        let mut extensions = name
            .split('.')
            .skip(1)
            .map(|part| part.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or(part));
        self.is_page(file)
            || name.starts_with(settings::FILE_NAME)
            || name.ends_with(['~', '#'])
            || has_extension(file, &BACKUPS)
            || (!is_asset && extensions.any(|extension| SOURCES.contains(&extension)))
    }

    /// A file of any name that holds tags and that a page includes or a module renders.
    fn is_fragment(&self, file: &Path) -> bool {
        let kind = mime_guess::from_path(file).first();
        let is_media = kind.is_some_and(|kind| {
            matches!(kind.type_().as_str(), "image" | "audio" | "video" | "font")
                && kind.suffix().is_none()
        });
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        !is_media
            && has_tags(file)
            && (self.is_copy_of_handled_page(&name) || self.fragments.contains(self, &name))
    }

    /// Such as `a.html.1`, where a location has `mod_python.psp` run `.html` files.
    fn is_copy_of_handled_page(&self, name: &str) -> bool {
        let runs_pages = |location: &&Location| {
            location
                .handler
                .iter()
                .any(|names| names.iter().any(|name| name.starts_with("mod_python.psp")))
        };
        let mut extensions = self
            .settings
            .location
            .iter()
            .filter(runs_pages)
            .filter_map(|location| location.extensions.as_deref())
            .flatten();
        extensions.any(|extension| {
            name.split_once(&format!(".{}", extension.trim_start_matches('.')))
                .is_some_and(|(_, rest)| !rest.is_empty())
        })
    }
}

pub(super) fn has_tags(file: &Path) -> bool {
    let is_small = file.metadata().is_ok_and(|metadata| metadata.len() <= 1 << 20);
    is_small
        && Stamp::read(file)
            .0
            .is_ok_and(|bytes| memchr::memmem::find(&without_nuls(bytes), b"<%").is_some())
}

/// Makes the ASCII in UTF-16 searchable.
fn without_nuls(mut bytes: Vec<u8>) -> Vec<u8> {
    if encoding_rs::Encoding::for_bom(&bytes).is_some() {
        bytes.retain(|&byte| byte != 0);
    }
    bytes
}

/// The names of the files that the site's code uses as pages, found when first needed.
#[derive(Default)]
pub(super) struct Fragments(Mutex<Option<(Instant, HashSet<String>)>>);

impl Fragments {
    fn contains(&self, site: &Site, name: &str) -> bool {
        let mut known = self.0.lock();
        let started = Instant::now();
        known.take_if(|(good_until, _)| *good_until <= started);
        let (_, names) = known.get_or_insert_with(|| {
            let names = fragment_names(site);
            // A large site is searched less often, to keep this a small share of the time.
            (
                Instant::now()
                    + if site.dev {
                        site.fresh_for()
                    } else {
                        site.fresh_for().max(started.elapsed() * 50)
                    },
                names,
            )
        });
        names.contains(name)
    }
}

pub(super) fn fragment_names(site: &Site) -> HashSet<String> {
    static PATTERNS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
        let patterns = [
            r#"(?-u)<%@[^%]*?file\s*=\s*["'](?:[^"'\n]*/)?([^"'/\n]+)["']"#,
            r"(?-u)\b(?:PSP|set_error_page)\s*\(",
            r#"(?-u)([^"'/\n]+\.\w+)["']"#,
        ];
        patterns.map(|pattern| Regex::new(pattern).expect("the pattern is valid"))
    });
    let [directive, call, file_name] = &*PATTERNS;
    let folders = std::iter::once(site.root().to_owned()).chain(site.outside_folders());
    let mut files: Vec<_> = folders
        .flat_map(|folder| survey::walk(&folder))
        .filter_map(Result::ok)
        .map(|entry| entry.into_path())
        .collect();
    let mut names = HashSet::new();
    // A fragment may include another.
    loop {
        let is_code = |file: &mut std::path::PathBuf| {
            site.has_source_name(file)
                || file.file_name().is_some_and(|name| names.contains(&*name.to_string_lossy()))
        };
        let code: Vec<_> = files.extract_if(.., is_code).collect();
        if code.is_empty() {
            return names;
        }
        for bytes in code.iter().filter_map(|file| Stamp::read(file).0.ok()).map(without_nuls) {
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
