//! Files by their names, and the walk through a site's folder.

use std::path::Path;

/// Ignores case and a leading dot, as Apache does.
pub(super) fn has_extension(file: &Path, extensions: &[impl AsRef<str>]) -> bool {
    file.extension().is_some_and(|actual| {
        extensions
            .iter()
            .any(|wanted| actual.eq_ignore_ascii_case(wanted.as_ref().trim_start_matches('.')))
    })
}

pub(super) fn is_dotfile(name: &str) -> bool {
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
