//! Moving off Apache must not open a folder that an `.htaccess` file kept private.

use std::path::Path;

use super::{Route, Site, Stamp};
use crate::compile::is_absent;

pub(super) const FILE_NAME: &str = ".htaccess";

impl Site {
    pub(super) fn is_closed_by_htaccess(&self, route: &Route, real: Option<&Path>) -> bool {
        let url = route.uri.strip_suffix(&route.path_info).unwrap_or(&route.uri);
        let direct = real.and_then(|real| self.direct_url(real));
        std::iter::once(url).chain(direct.as_deref().filter(|direct| *direct != url)).any(|url| {
            let ends = url.match_indices('/').map(|(slash, _)| slash).chain([url.len()]);
            ends.map(|end| url[..end].trim_end_matches('/')).any(|folder| self.is_closed(folder))
        })
    }

    fn is_closed(&self, url: &str) -> bool {
        if self.settings.location.iter().any(|location| {
            location.path.0 == url && location.extensions.is_none() && location.files.is_none()
        }) {
            return false;
        }
        let (base, rest) = self.base_of(url);
        let folder = base.join(rest.trim_start_matches('/'));
        let bundled = self.precompiled().and_then(|bundle| bundle.restriction(&folder));
        let Some(rule) = bundled.or_else(|| restriction(&folder)) else { return false };
        crate::log::warning(format_args!(
            "403 for {url}/: {} restricts access ({rule}). pspages does not follow that file; \
             say who may enter in a [[location]] with path = \"{url}/\" in psp.toml",
            folder.join(FILE_NAME).display()
        ));
        true
    }
}

/// The line by which a folder's `.htaccess` restricts access, if one does.
pub(super) fn restriction(folder: &Path) -> Option<String> {
    let path = folder.join(FILE_NAME);
    let bytes = match Stamp::read(&path).0 {
        Ok(bytes) => bytes,
        Err(error) if is_absent(&error) || error.kind() == std::io::ErrorKind::InvalidFilename => {
            return None;
        }
        Err(error) => return Some(format!("it cannot be read: {error}")),
    };
    let text = encoding_rs::UTF_8.decode(&bytes).0;
    let text = text.replace('\0', "").replace("\r\n", "\n").replace('\r', "\n");
    let lines: Vec<Vec<String>> =
        text.lines().map(|line| line.split_whitespace().map(str::to_lowercase).collect()).collect();
    let allows_all = lines.iter().any(|words| words == &["allow", "from", "all"]);
    let index = lines.iter().position(|words| {
        restricts(&words.iter().map(String::as_str).collect::<Vec<_>>(), allows_all)
    })?;
    Some(format!("line {}: {}", index + 1, lines[index].join(" ")))
}

fn restricts(words: &[&str], allows_all: bool) -> bool {
    match words {
        ["require", "all", "granted"] => false,
        ["require" | "deny" | "sslrequiressl" | "sslrequire" | "pythonhandlermodule", ..] => true,
        ["pythonaccesshandler" | "pythonauthenhandler" | "pythonauthzhandler", ..] => true,
        ["order", order, ..] => !order.starts_with("deny") && !allows_all,
        ["redirect" | "redirectmatch", status, ..] => status.starts_with('4') || *status == "gone",
        ["rewriterule", _, _, flags, ..] => flags.split(['[', ',', ']']).any(|flag| {
            matches!(flag, "f" | "forbidden" | "g" | "gone") || flag.starts_with("r=4")
        }),
        _ => false,
    }
}
