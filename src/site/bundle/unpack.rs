//! Checks a bundle and unpacks it into a private folder, where pages find their data files too.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Component, Path};

use zip::ZipArchive;

use super::folder::Folder;
use super::format::{
    DIGEST_LABEL, DIGEST_LENGTH, FORMAT, MANIFEST, Manifest, SITE, Toolchain, digest,
};
use crate::site::origin::{Origin, identity};
use crate::syntax::Diagnostic;

/// A site's files. Those of a bundle are deleted when this is dropped, unless they changed.
pub struct Opened {
    pub origin: Origin,
    _unpacked: Option<Folder>,
}

/// Opens a folder or a bundle.
pub fn open(path: &Path) -> Result<Opened, Diagnostic> {
    if !path.is_file() {
        return Ok(Opened { origin: Origin::folder(path)?, _unpacked: None });
    }
    unpack(path)
        .map_err(|error| Diagnostic::about(path, format!("cannot open the bundle: {error}")))
}

fn unpack(path: &Path) -> io::Result<Opened> {
    let mut file = File::open(path)?;
    verify(&mut file)?;
    let built = file.metadata()?.modified()?;
    let mut zip = ZipArchive::new(BufReader::new(file))?;
    let manifest = read_manifest(&mut zip)?;
    let current = Toolchain::current();
    if manifest.made_by != current {
        let Toolchain { python, pspages, .. } = manifest.made_by;
        crate::log::notice(format_args!(
            "{} was built by another Python or pspages (Python {python}, pspages {pspages}), so its sources are recompiled",
            path.display()
        ));
    }
    let temporary = tempfile::Builder::new()
        .prefix("pspages-")
        .permissions(PermissionsExt::from_mode(0o700))
        .tempdir()
        .map_err(without_temporary_folder)?;
    let folder = temporary.path().canonicalize()?;
    let root = folder.join(SITE);
    fs::create_dir(&root)?;
    for index in 0..zip.len() {
        let mut entry = zip.by_index(index)?;
        let target = folder.join(enclosed(Path::new(&*entry.name()?))?);
        fs::create_dir_all(if entry.is_dir() {
            &target
        } else {
            target.parent().unwrap_or(&folder)
        })?;
        if !entry.is_dir() {
            let mode = entry.unix_mode().unwrap_or(0o644) & 0o755;
            let mut copy = File::options().write(true).create_new(true).mode(mode).open(&target)?;
            io::copy(&mut entry, &mut copy)?;
            // Browsers then keep their copies of static files across restarts.
            copy.set_modified(built)?;
        }
    }
    for (link, target) in &manifest.links {
        std::os::unix::fs::symlink(root.join(enclosed(target)?), root.join(enclosed(link)?))?;
    }
    Ok(Opened {
        origin: Origin { root, identity: identity(path), unpacked: Some(folder) },
        _unpacked: Some(Folder::new(temporary)?),
    })
}

/// Says which folder is needed, and how to choose another.
pub fn without_temporary_folder(error: io::Error) -> io::Error {
    let (folder, cause) = (std::env::temp_dir(), error.kind());
    let advice = "set TMPDIR to a folder that can be written";
    io::Error::new(cause, format!("cannot write in {} ({cause}); {advice}", folder.display()))
}

fn verify(file: &mut File) -> io::Result<()> {
    let mut ending = Vec::new();
    if file.seek(SeekFrom::End(-((DIGEST_LABEL.len() + DIGEST_LENGTH) as i64))).is_ok() {
        file.read_to_end(&mut ending)?;
    }
    match ending.strip_prefix(DIGEST_LABEL.as_bytes()) {
        None => Err(io::Error::other(
            "it does not end with a checksum: it is cut short, damaged, or not a .pspz file",
        )),
        Some(recorded) if recorded != digest(file)?.as_bytes() => {
            Err(io::Error::other("it is damaged: its SHA-256 checksum does not match"))
        }
        Some(_) => Ok(()),
    }
}

fn read_manifest(zip: &mut ZipArchive<BufReader<File>>) -> io::Result<Manifest> {
    let manifest: serde_json::Value =
        serde_json::from_reader(BufReader::new(zip.by_name(MANIFEST)?))?;
    if manifest["format"] != FORMAT {
        return Err(io::Error::other(format!(
            "it has format {}, and this pspages reads format {FORMAT}",
            manifest["format"]
        )));
    }
    Ok(serde_json::from_value(manifest)?)
}

fn enclosed(name: &Path) -> io::Result<&Path> {
    if name.components().all(|part| matches!(part, Component::Normal(_))) {
        Ok(name)
    } else {
        Err(io::Error::other(format!("`{}` leads outside the bundle", name.display())))
    }
}
