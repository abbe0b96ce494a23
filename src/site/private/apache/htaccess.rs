//! Moving off Apache must not open a folder that an `.htaccess` file kept private.

use std::io;
use std::path::Path;

use super::{rewrite, syntax};
use crate::compile::is_absent;
use crate::site::private::other_languages;
use crate::site::{Stamp, probe};

pub(in crate::site) const FILE_NAME: &str = ".htaccess";

/// The line by which a folder's `.htaccess` restricts access, if one does.
pub fn restriction(folder: &Path) -> io::Result<Option<String>> {
    let path = folder.join(FILE_NAME);
    match Stamp::bytes_of(&path) {
        Ok(bytes) => Ok(restricting_line(bytes)),
        Err(error) if is_absent(&error) => Ok(None),
        // A folder or a loop of links by this name will never say who may enter.
        Err(error) if path.symlink_metadata().is_ok() && !probe::is_file(&path)? => {
            Ok(Some(format!("it cannot be read: {error}")))
        }
        Err(error) => probe::found(&path, Err(error)),
    }
}

fn restricting_line(mut bytes: Vec<u8>) -> Option<String> {
    // Without its NULs, UTF-16 that lacks a byte-order mark can be read too.
    let has_mark = encoding_rs::Encoding::for_bom(&bytes).is_some();
    bytes.retain(|&byte| byte != 0 || has_mark);
    let lines = syntax::lines(&bytes);
    let directives: Vec<_> = lines.iter().map(|line| Directive::of(&line.text)).collect();
    let line = &lines[first_restricting(&directives)?];
    Some(format!("line {}: {}", line.number, line.text))
}

struct Directive {
    /// The name and the arguments, in lower case.
    words: Vec<String>,
    arguments: Vec<String>,
}

impl Directive {
    fn of(line: &str) -> Self {
        let mut arguments = syntax::words(line);
        let words = arguments.iter().map(|word| word.to_lowercase()).collect();
        arguments.remove(0);
        Self { words, arguments }
    }
}

fn first_restricting(directives: &[Directive]) -> Option<usize> {
    // `Allow from all` makes up only for an `Order` in the same section.
    let stretches = directives.split_inclusive(|directive| directive.words[0].starts_with('<'));
    let mut with_allowance = stretches.flat_map(|stretch| {
        let allows_all =
            stretch.iter().any(|directive| directive.words == ["allow", "from", "all"]);
        stretch.iter().map(move |directive| (directive, allows_all))
    });
    let mut conditions = Vec::new();
    with_allowance.position(|(Directive { words, arguments }, allows_all)| {
        match words[0].as_str() {
            "rewritecond" => {
                conditions.push(arguments.clone());
                false
            }
            "rewriterule" => rewrite::restricts(&std::mem::take(&mut conditions), arguments),
            _ => restricts(&words.iter().map(String::as_str).collect::<Vec<_>>(), allows_all),
        }
    })
}

fn runs_scripts(handler: &str) -> bool {
    ["cgi-script", "fcgid-script", "x-httpd-"].iter().any(|kind| handler.contains(kind))
}

fn restricts(words: &[&str], allows_all: bool) -> bool {
    match words {
        ["require", "all", "granted"] | ["sslverifyclient", "none" | "optional"] => false,
        ["require" | "deny" | "sslrequiressl" | "sslrequire" | "sslverifyclient", ..] => true,
        ["pythonaccesshandler" | "pythonauthenhandler" | "pythonauthzhandler", ..] => true,
        ["pythonheaderparserhandler" | "pythoninithandler" | "pythonhandlermodule", ..] => true,
        ["pythontypehandler" | "pythonfixuphandler", ..] => true,
        // Scripts would be sent as they are.
        ["sethandler", handler] => runs_scripts(handler),
        ["addhandler" | "addtype", handler, extensions @ ..] => {
            runs_scripts(handler) && !extensions.iter().all(|it| other_languages::is_extension(it))
        }
        ["order", order, ..] => !order.starts_with("deny") && !allows_all,
        ["redirect" | "redirectmatch", status, ..] => {
            status.starts_with(['4', '5']) || *status == "gone"
        }
        // A variable may stand for any directive.
        [name, ..] => name.contains("${"),
        [] => false,
    }
}
