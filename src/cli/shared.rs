//! What the commands share: finding the site, and putting out results.

use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::server::Error;
use crate::site::settings::Override;
use crate::site::{Origin, Site};
use crate::syntax::Diagnostic;

/// The process's exit status, or an error to print before exiting with 1.
pub type Exit = Result<i32, Error>;

/// Writes to standard output. A reader that has seen enough, such as `head`, is no error.
pub fn print(bytes: &[u8]) -> Result<(), Error> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Makes a diagnostic's path relative to the working directory, where it is below that.
pub fn shown(mut diagnostic: Diagnostic) -> Diagnostic {
    let relative = std::env::current_dir()
        .ok()
        .and_then(|here| Some(diagnostic.path.strip_prefix(here).ok()?.to_owned()));
    diagnostic.path =
        relative.filter(|path| !path.as_os_str().is_empty()).unwrap_or(diagnostic.path);
    diagnostic
}

/// The site that a file or folder is in, and that path made absolute. The site is the nearest
/// folder with a psp.toml, or else the path's own folder.
pub fn site_around(path: &Path) -> Result<(Site, PathBuf), Diagnostic> {
    let missing = |error: io::Error| Diagnostic::about(path, format!("cannot open it: {error}"));
    let is_folder = path.metadata().map_err(missing)?.is_dir();
    let parent =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let folder = if is_folder { path } else { parent }.canonicalize().map_err(missing)?;
    let root = Origin::root_around(&folder);
    let site = Site::open(Origin::folder(root)?, &Override::from_environment(), false)?;
    Ok((
        site,
        path.file_name().filter(|_| !is_folder).map_or(folder.clone(), |name| folder.join(name)),
    ))
}

/// Replaces a file in one step, or leaves it as it was.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut std::fs::File) -> Result<(), Error>,
) -> Result<(), Error> {
    let failed = |error: io::Error| Diagnostic::about(path, format!("cannot write it: {error}"));
    // /dev/stdout cannot be replaced, even when it leads to a file.
    let is_descriptor = path.starts_with("/proc")
        || ["/dev/std", "/dev/fd/"].iter().any(|start| path.to_string_lossy().starts_with(start));
    if is_descriptor || path.metadata().is_ok_and(|existing| !existing.is_file()) {
        return fill(&mut std::fs::File::options().append(true).open(path).map_err(failed)?);
    }
    let target = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
    let folder = target.parent().unwrap_or(&target);
    folder.metadata().map_err(failed)?;
    let mut builder = tempfile::Builder::new();
    let mut draft: NamedTempFile = builder
        .permissions(PermissionsExt::from_mode(0o666))
        .tempfile_in(folder)
        .map_err(|error| failed(error.kind().into()))?;
    if let Ok(existing) = target.metadata() {
        draft.as_file().set_permissions(existing.permissions()).map_err(failed)?;
    }
    fill(draft.as_file_mut())?;
    draft.persist(target).map_err(|error| failed(error.error))?;
    Ok(())
}
