//! What must be made before a page runs. A page that does not name a thing does not pay for it.

use serde::{Deserialize, Serialize};

use super::names::Names;
use crate::compile::generated::{COVER, IMPORT, NEW_BLOCKS, NEW_ENDING};

/// Names and modules with which a page can look at its own namespace.
const OBSERVERS: &[&str] =
    &["globals", "locals", "vars", "dir", "eval", "exec", "breakpoint", "inspect", "builtins"];
/// Names with which a page can look at its own namespace, and that count as attributes too.
const OBSERVING_ATTRIBUTES: &[&str] = &[
    "_getframe",
    "currentframe",
    "f_globals",
    "f_locals",
    "tb_frame",
    "gi_frame",
    "__globals__",
    "__closure__",
    "__code__",
    "__builtins__",
    "__doc__",
    "__annotations__",
    "__future__",
];

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Needs {
    pub form: bool,
    pub psp: bool,
    /// The page names `session`, or could reach it through `eval` or the like.
    pub session: bool,
    pub names_session: bool,
    /// The session opens at once, since a lookup in a class body cannot open it on first use.
    pub session_at_once: bool,
    /// `apache`, `util`, `Session` or `PSP`.
    pub mod_python: bool,
    /// The binding's importer, and the module that the page's classes say they are from.
    pub imports: bool,
    pub defines_class: bool,
    /// `capture`, `tojson`, and what directives call.
    #[serde(default)]
    pub components: bool,
    /// Some top-level names are gone when the page has run, so an import needs another form of it.
    #[serde(default)]
    pub has_locals: bool,
}

impl Needs {
    pub fn of(names: &Names) -> Self {
        let uses_any = |wanted: &[&str]| wanted.iter().any(|name| names.uses(name));
        Self {
            form: names.uses("form"),
            psp: names.uses("psp"),
            session: names.uses("session"),
            names_session: names.uses("session")
                || (names.uses("psp") && names.attributes.contains("flash")),
            session_at_once: names.read_by_classes.contains("session"),
            mod_python: uses_any(&["apache", "util", "Session", "PSP"]),
            imports: !names.imported.is_empty()
                || names.defines_class
                || uses_any(&["__import__", "importlib"]),
            defines_class: names.defines_class,
            components: uses_any(&["capture", "tojson", COVER, IMPORT, NEW_BLOCKS, NEW_ENDING]),
            has_locals: false,
        }
    }

    /// These needs, widened for a page that may reach any name without spelling it.
    pub fn or_anything(self) -> Self {
        Self {
            form: true,
            psp: true,
            session: true,
            mod_python: true,
            imports: true,
            components: true,
            ..self
        }
    }
}

pub fn observes_itself(names: &Names) -> bool {
    let is_named = |name: &&str| names.uses(name) || names.imported.contains(name);
    OBSERVERS.iter().chain(OBSERVING_ATTRIBUTES).any(is_named)
        || OBSERVING_ATTRIBUTES.iter().any(|name| names.attributes.contains(name))
}
