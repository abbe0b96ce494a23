//! Where a site's sessions are kept.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::compile::tidy;
use crate::session::{self, Address};
use crate::site::Site;

pub fn session_address(site: &Site) -> session::Result<Address> {
    let settings = &site.settings.sessions;
    let invalid = |message: String| session::Error::Store(message);
    let path = match settings.store.as_deref() {
        Some(url) if url.contains("://") && !url.starts_with("sqlite://") => {
            let address = Address::Redis {
                url: url.into(),
                ca_file: settings.ca_file.as_ref().map(|file| site.root().join(file)),
                prefix: settings.prefix.clone(),
                lease: settings.lease.0,
            };
            return address.check().map(|()| address);
        }
        Some(path) => tidy(&site.root().join(path.trim_start_matches("sqlite://"))),
        None => default_store(site).ok_or_else(|| {
            invalid("set XDG_STATE_HOME or HOME, or `store` in [sessions]".into())
        })?,
    };
    let real = path.ancestors().find_map(|folder| folder.canonicalize().ok()).unwrap_or_default();
    // The default is private under a dot-folder, as when a home folder is served.
    let is_served = |below: &Path| {
        settings.store.is_some()
            || !below.iter().any(|name| name.as_encoded_bytes().starts_with(b"."))
    };
    if real.starts_with(site.root()) && path.strip_prefix(site.root()).ok().is_none_or(is_served) {
        return Err(invalid(format!(
            "{} is inside the served folder; keep sessions outside it",
            path.display()
        )));
    }
    Ok(Address::Sqlite(path))
}

fn default_store(site: &Site) -> Option<PathBuf> {
    let at_root = site
        .settings
        .location
        .iter()
        .filter(|location| location.path.0.is_empty())
        .map(|location| &location.options);
    let chosen = at_root
        .rev()
        .chain([&site.settings.options])
        .find_map(|options| options.get("mod_python.session.database_directory"));
    let state = chosen.map(|folder| tidy(&site.root().join(&folder.0)));
    let state = state.or_else(|| {
        std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute())
    });
    let state = state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?;
    let identity = &site.origin.identity;
    let digest = hex::encode(&Sha256::digest(identity.as_os_str().as_encoded_bytes())[..8]);
    Some(
        state
            .join("pspages")
            .join(format!("{}-{digest}", identity.file_name().unwrap_or_default().display()))
            .join("sessions.db"),
    )
}
