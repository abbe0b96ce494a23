//! Packs a site into a bundle.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::check::Finding;
use crate::compile::tidy;
use crate::site::bundle::format::{
    CODE, DIGEST_LABEL, DIGEST_LENGTH, FORMAT, MANIFEST, Manifest, SITE, Toolchain,
    compile_settings, digest,
};
use crate::site::files::{has_extension, is_dotfile, walk};
use crate::site::private;
use crate::site::private::apache::htaccess;
use crate::site::{Site, settings};
use crate::syntax::Diagnostic;

/// Writes the bundle for a site in which the checker found no error. `output` is where it will end up.
pub fn write(
    site: &Site,
    findings: &[Finding],
    file: &mut File,
    output: &Path,
) -> Result<(), Diagnostic> {
    check_self_contained(site, findings)?;
    let failed =
        |error: io::Error| Diagnostic::about(output, format!("cannot write the bundle: {error}"));
    let mut packer = Packer {
        site,
        zip: ZipWriter::new(BufWriter::new(&mut *file)),
        links: BTreeMap::new(),
        restricted: BTreeMap::new(),
    };
    packer.note_restriction(site.root()).map_err(failed)?;
    for entry in walk(site.root()) {
        let entry = entry.map_err(|error| {
            Diagnostic::about(error.path().unwrap_or(site.root()), error.to_string())
        })?;
        if !has_extension(entry.path(), &["pspz"]) {
            packer.add(&entry).map_err(|error| {
                Diagnostic::about(entry.path(), format!("cannot bundle this: {error}"))
            })?;
        }
    }
    packer.finish(findings).map_err(failed)?;
    seal(file).map_err(failed)
}

/// A bundle must run, and recompile, with the folder gone.
fn check_self_contained(site: &Site, findings: &[Finding]) -> Result<(), Diagnostic> {
    let is_bundled = |path: &Path| {
        let real = path.canonicalize().unwrap_or_else(|_| tidy(path));
        real.strip_prefix(site.root())
            .is_ok_and(|below| !below.iter().any(|name| is_dotfile(&name.to_string_lossy())))
    };
    for finding in findings {
        if let Some(file) = &finding.sources.absolute {
            let message = format!(
                "includes {} by its absolute path, which is gone where the bundle runs",
                file.display()
            );
            return Err(Diagnostic::about(&finding.path, message));
        }
        if let Some(outside) =
            finding.sources.all.iter().chain([&finding.path]).find(|file| !is_bundled(file))
        {
            let message = format!(
                "needs {}, which is a dotfile or outside the site; a bundle holds neither",
                outside.display()
            );
            return Err(Diagnostic::about(&finding.path, message));
        }
    }
    let mut named = site
        .settings
        .python_path
        .iter()
        .map(Path::new)
        .chain(site.settings.aliases.values().map(PathBuf::as_path));
    match named.find(|path| path.is_relative() && !is_bundled(&site.root().join(path))) {
        Some(path) => {
            let message = format!(
                "`{}` is outside the site; move it in, or give its absolute path on the server",
                path.display()
            );
            Err(Diagnostic::about(&site.root().join(settings::FILE_NAME), message))
        }
        None => Ok(()),
    }
}

struct Packer<'a> {
    site: &'a Site,
    zip: ZipWriter<BufWriter<&'a mut File>>,
    links: BTreeMap<PathBuf, PathBuf>,
    restricted: BTreeMap<PathBuf, String>,
}

fn options(mode: u32) -> SimpleFileOptions {
    SimpleFileOptions::default().last_modified_time(zip::DateTime::default()).unix_permissions(mode)
}

impl Packer<'_> {
    fn relative(&self, path: &Path) -> PathBuf {
        path.strip_prefix(self.site.root()).unwrap_or(path).to_owned()
    }

    fn name(&self, folder: &str, path: &Path) -> io::Result<String> {
        let name = Path::new(folder).join(self.relative(path)).into_os_string();
        name.into_string().map_err(|_| io::Error::other("its name is not UTF-8"))
    }

    fn note_restriction(&mut self, folder: &Path) -> io::Result<()> {
        let rule = htaccess::restriction(folder)?;
        self.restricted.extend(rule.map(|rule| (self.relative(folder), rule)));
        Ok(())
    }

    fn add(&mut self, entry: &walkdir::DirEntry) -> io::Result<()> {
        let (path, kind) = (entry.path(), entry.file_type());
        // The server looks for a key with a relative path in the bundle, and for any other outside.
        let has_key_outside =
            self.site.settings.server.key.as_deref().is_some_and(Path::is_absolute);
        if has_key_outside && private::has_tls_key(self.site, path)? {
            crate::log::notice(format_args!(
                "{} is left out: it holds the TLS key",
                path.display()
            ));
        } else if kind.is_dir() {
            self.note_restriction(path)?;
            self.zip.add_directory(self.name(SITE, path)?, options(0o755))?;
        } else if kind.is_file() {
            let mut file = File::open(path)?;
            let metadata = file.metadata()?;
            let mode = if metadata.permissions().mode() & 0o100 == 0 { 0o644 } else { 0o755 };
            self.zip.start_file(
                self.name(SITE, path)?,
                options(mode).large_file(metadata.len() >= 1 << 31),
            )?;
            io::copy(&mut file, &mut self.zip)?;
        } else if let Some(real) = path
            .canonicalize()
            .ok()
            .filter(|real| kind.is_symlink() && real.starts_with(self.site.root()))
        {
            // A copy would escape the rules that guard the target.
            self.links.insert(self.relative(path), self.relative(&real));
        } else {
            crate::log::warning(format_args!(
                "{} is left out: it is not a file of the site",
                path.display()
            ));
        }
        Ok(())
    }

    fn finish(mut self, findings: &[Finding]) -> io::Result<()> {
        let mut pages = BTreeMap::new();
        for finding in findings {
            let Some(code) = &finding.code else { continue };
            pages.extend(finding.page.clone().map(|facts| (self.relative(&finding.path), facts)));
            self.zip.start_file(self.name(CODE, &finding.path)?, options(0o644))?;
            self.zip.write_all(code)?;
        }
        let manifest = Manifest {
            format: FORMAT,
            made_by: Toolchain::current(),
            settings: compile_settings(&self.site.settings),
            pages: serde_json::to_value(pages)?,
            links: self.links,
            restricted: self.restricted,
        };
        self.zip.start_file(MANIFEST, options(0o644))?;
        self.zip.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
        self.zip.set_comment(format!("{DIGEST_LABEL}{}", "0".repeat(DIGEST_LENGTH)))?;
        self.zip.finish()?.flush()
    }
}

fn seal(file: &mut File) -> io::Result<()> {
    let digest = digest(file)?;
    file.write_all(digest.as_bytes())
}
