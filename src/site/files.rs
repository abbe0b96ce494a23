//! Files by their names, and the walk through a site's folder.

use std::fs::Metadata;
use std::io;
use std::path::Path;

use super::probe;

/// Ignores case and a leading dot, as Apache does.
pub fn has_extension(file: &Path, extensions: &[impl AsRef<str>]) -> bool {
    file.extension().is_some_and(|actual| {
        extensions
            .iter()
            .any(|wanted| actual.eq_ignore_ascii_case(wanted.as_ref().trim_start_matches('.')))
    })
}

/// Whether any of a name's extensions starts with one of these, as in `db.py.1` and `db.py copy`.
pub fn has_inner_extension(file: &Path, extensions: &[impl AsRef<str>]) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.split('.').skip(1).any(|part| {
        extensions.iter().any(|wanted| {
            part.strip_prefix(&wanted.as_ref().trim_start_matches('.').to_lowercase()).is_some_and(
                |rest| {
                    !rest.starts_with(|next: char| next.is_ascii_alphabetic())
                        || matches!(rest, "bak" | "old")
                },
            )
        })
    })
}

/// Whether a file holds some lower-case ASCII, in any case. One too large to search is taken to.
pub fn has_text(file: &Path, text: &[u8]) -> io::Result<bool> {
    let Some(metadata) = probe::metadata(file)?.filter(Metadata::is_file) else { return Ok(false) };
    let holds = |bytes| memchr::memmem::find(&without_nuls(bytes).to_ascii_lowercase(), text);
    Ok(metadata.len() > 16 << 20
        || probe::found(file, std::fs::read(file))?.and_then(holds).is_some())
}

/// Makes the ASCII in UTF-16 searchable.
pub fn without_nuls(mut bytes: Vec<u8>) -> Vec<u8> {
    if encoding_rs::Encoding::for_bom(&bytes).is_some() {
        bytes.retain(|&byte| byte != 0);
    }
    bytes
}

pub fn is_dotfile(name: &str) -> bool {
    name.starts_with('.') && name != ".well-known"
}

/// A site's files and folders in a fixed order, without dotfiles, caches and virtual environments.
pub fn walk(folder: &Path) -> impl Iterator<Item = walkdir::Result<walkdir::DirEntry>> + use<> {
    walkdir::WalkDir::new(folder).min_depth(1).sort_by_file_name().into_iter().filter_entry(
        |entry| {
            let name = entry.file_name().to_string_lossy();
            let is_environment =
                entry.file_type().is_dir() && entry.path().join("pyvenv.cfg").exists();
            !(is_dotfile(&name) || name == "__pycache__" || is_environment)
        },
    )
}
