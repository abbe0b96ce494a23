//! Files that a site keeps for itself, and that any visitor could fetch.

use std::path::Path;

use crate::site::files::{has_extension, has_text};
use crate::site::routing::router;
use crate::site::{Phase, Requester, Site, Target, url};
use crate::syntax::{Diagnostic, Warning};

const DATABASES: [&str; 12] = [
    "sqlite",
    "sqlite3",
    "sqlite-wal",
    "sqlite3-wal",
    "db",
    "db3",
    "db-wal",
    "dbm",
    "gdbm",
    "mdb",
    "pickle",
    "pkl",
];
const SETTINGS: [&str; 5] = ["toml", "ini", "cfg", "conf", "env"];
const PRIVATE_NAMES: [&str; 4] = ["settings", "secret", "credential", "database"];
const ADVICE: &str =
    "move it out of the site, or list what visitors may fetch as `public` in psp.toml";

pub fn warning(site: &Site, file: &Path) -> Option<Diagnostic> {
    let kind = kind_of(file).filter(|_| file.is_file())?;
    let path = site.direct_url(file).ok()??;
    let route = router::route(site, &url::encode_path(&path), Requester::Client);
    let rules = site.rules(&route.locations);
    let guards = [Phase::HeaderParser, Phase::Access, Phase::Authentication, Phase::Content];
    let is_guarded = rules.denies()
        || !rules.list(|location| &location.require).is_empty()
        || rules.setting(|location| location.allow_from.as_ref()).is_some()
        || guards.into_iter().any(|phase| rules.handlers(phase).is_some());
    (route.target == Target::File && route.file == file && !is_guarded).then(|| {
        let message = format!("any visitor can fetch this {kind} as {path}");
        Diagnostic::warning_about(Warning::PublicData, file, message).with_note(ADVICE)
    })
}

fn kind_of(file: &Path) -> Option<&'static str> {
    let stem = file.file_stem()?.to_str()?.to_lowercase();
    let is = |extensions: &[&str]| has_extension(file, extensions);
    let is_called = |words: &[&str]| words.iter().any(|word| stem.contains(word));
    let holds =
        |words: &[&str]| words.iter().any(|it| has_text(file, it.as_bytes()).unwrap_or(true));
    // Windows leaves a Thumbs.db in folders of pictures, and a talk may be a `.key` file.
    if (is(&DATABASES) && stem != "thumbs")
        || (is(&["sql"]) && holds(&["insert into", "from stdin"]))
    {
        Some("database")
    } else if is(&["p12", "pfx", "jks"])
        || (is(&["key"]) && file.metadata().is_ok_and(|it| it.len() < 64 << 10))
        || ((is(&["pem"]) || (stem.starts_with("id_") && file.extension().is_none()))
            && holds(&["private key"]))
    {
        Some("key")
    } else if is(&["log"]) || stem.ends_with(".log") {
        Some("log")
    } else if (is(&SETTINGS) && (is_called(&["config"]) || holds(&["passw", "secret", "token"])))
        || ((is(&SETTINGS) || is(&["json", "yaml", "yml"])) && is_called(&PRIVATE_NAMES))
    {
        Some("settings file")
    } else {
        None
    }
}
