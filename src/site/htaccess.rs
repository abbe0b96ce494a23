//! Moving off Apache must not open a folder that an `.htaccess` file kept private.

use std::path::Path;

use super::{Route, Site, Stamp};
use crate::compile::is_absent;
use crate::syntax::line_ends::unify_line_ends;

pub(super) const FILE_NAME: &str = ".htaccess";

pub(super) fn closes(site: &Site, route: &Route, real: Option<&Path>) -> bool {
    let url = route.uri.strip_suffix(&route.path_info).unwrap_or(&route.uri);
    let direct = real.and_then(|real| site.direct_url(real));
    std::iter::once(url).chain(direct.as_deref().filter(|direct| *direct != url)).any(|url| {
        let ends = url.match_indices('/').map(|(slash, _)| slash).chain([url.len()]);
        ends.map(|end| url[..end].trim_end_matches('/')).any(|folder| is_closed(site, folder))
    })
}

fn is_closed(site: &Site, url: &str) -> bool {
    if site.settings.location.iter().any(|location| {
        location.path.0 == url && location.extensions.is_none() && location.files.is_none()
    }) {
        return false;
    }
    let (base, rest) = site.base_of(url);
    let folder = base.join(rest.trim_start_matches('/'));
    let bundled = site.precompiled().and_then(|bundle| bundle.restriction(&folder));
    let Some(rule) = bundled.or_else(|| restriction(&folder)) else { return false };
    crate::log::warning(format_args!(
        "403 for {url}/: {} restricts access ({rule}). pspages does not follow that file; \
         say who may enter in a [[location]] with path = \"{url}/\" in psp.toml",
        folder.join(FILE_NAME).display()
    ));
    true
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
    let text = unify_line_ends(text.replace('\0', ""));
    let text = text.to_lowercase();
    let mut lines: Vec<Vec<&str>> =
        text.lines().map(|line| line.split_whitespace().collect()).collect();
    for index in (1..lines.len()).rev() {
        if lines[index - 1].pop_if(|word| *word == "\\").is_some() {
            let continuation = std::mem::take(&mut lines[index]);
            lines[index - 1].extend(continuation);
        }
    }
    // Inside <Files> or <Limit>, it would allow only some requests.
    let is_section = |words: &Vec<&str>| {
        words.first().is_some_and(|word| word.starts_with("<files") || word.starts_with("<limit"))
    };
    let allows_all = lines
        .iter()
        .take_while(|words| !is_section(words))
        .any(|words| words == &["allow", "from", "all"]);
    let index = lines.iter().position(|words| restricts(words, allows_all))?;
    Some(format!("line {}: {}", index + 1, lines[index].join(" ")))
}

fn restricts(words: &[&str], allows_all: bool) -> bool {
    match words {
        ["require", "all", "granted"] => false,
        ["require" | "deny" | "sslrequiressl" | "sslrequire" | "pythonhandlermodule", ..] => true,
        ["pythonaccesshandler" | "pythonauthenhandler" | "pythonauthzhandler", ..] => true,
        ["pythonheaderparserhandler" | "pythoninithandler", ..] => true,
        ["rewritecond", subject, ..] => {
            ["cookie", "remote_", "authorization"].iter().any(|who| subject.contains(who))
        }
        ["order", order, ..] => !order.starts_with("deny") && !allows_all,
        ["redirect" | "redirectmatch", status, ..] => status.starts_with('4') || *status == "gone",
        ["rewriterule", _, _, flags, ..] => flags.split(['[', ',', ']']).any(|flag| {
            matches!(flag, "f" | "forbidden" | "g" | "gone") || flag.starts_with("r=4")
        }),
        _ => false,
    }
}
