//! Source that another server would have run, and that pspages could only send.

use std::io;
use std::path::Path;

use crate::site::files::{has_extension, has_inner_extension, has_text};
use crate::site::{Rules, Site, probe};

const EXTENSIONS: [&str; 23] = [
    "php", "phtml", "phar", "phps", "cgi", "fcgi", "pl", "pm", "asp", "aspx", "asa", "asax",
    "ascx", "ashx", "asmx", "jsp", "jspx", "jspf", "cfm", "cfc", "pht", "cshtml", "wsgi",
];
const WITH_INCLUDES: [&str; 3] = ["shtml", "shtm", "stm"];
/// Extensions of documents: `help.pl.html` is in Polish, and `index.php.html` is a saved page.
const DOCUMENTS: [&str; 14] = [
    "html", "htm", "pdf", "json", "xml", "vtt", "zip", "js", "css", "map", "png", "jpg", "gif",
    "svg",
];

/// Whether a file is another server's source or a copy of some, by its name or its real path.
pub fn is_source(file: &Path) -> io::Result<bool> {
    let real = probe::real_path(file)?;
    let names = std::iter::once(file).chain(real.as_deref());
    probe::any(names.filter(|file| !has_extension(file, &DOCUMENTS)), |file| {
        Ok(has_inner_extension(file, &EXTENSIONS)
            || (has_inner_extension(file, &WITH_INCLUDES) && has_text(file, b"<!--#python")?))
    })
}

/// Whether files with this extension are never sent by default.
pub(in crate::site) fn is_extension(extension: &str) -> bool {
    let name = format!("a.{}", extension.trim_start_matches('.'));
    has_inner_extension(Path::new(&name), &EXTENSIONS) || name == "a.py"
}

/// Whether a file is another server's source and no location publishes it.
pub fn is_withheld(rules: Rules, file: &Path) -> io::Result<bool> {
    Ok(rules.setting(|location| location.send_source) != Some(true) && is_source(file)?)
}

pub(in crate::site) fn log_refusal(site: &Site, file: &Path) {
    let remedy = if has_inner_extension(file, &WITH_INCLUDES) && !site.settings.ssi {
        "`ssi = true` in psp.toml runs it"
    } else {
        "`send_source = true` in a [[location]] publishes it"
    };
    crate::log::warning(format_args!(
        "404 for {}: it is source for a server, which is not sent; {remedy}",
        file.display()
    ));
}
