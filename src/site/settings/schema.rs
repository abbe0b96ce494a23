//! What psp.toml can say.

use std::collections::BTreeMap;
use std::num::{NonZeroU16, NonZeroU64};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::values::{self, Bytes, EncodingName, Names, Network, Pattern, Seconds, Status, UrlPath};
use crate::compile::{SessionPolicy, Syntax};
use crate::syntax::Warning;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub version: values::Version,
    pub syntax: Syntax,
    pub autoescape: Option<bool>,
    pub literal_backslashes: Option<bool>,
    pub encoding: Option<EncodingName>,
    pub legacy_bytes: bool,
    pub optimize: bool,
    pub session: SessionPolicy,
    pub index: Names,
    pub page_extensions: Names,
    pub clean_urls: bool,
    pub url_prefix: Option<UrlPath>,
    pub csrf: bool,
    pub trusted_origins: Vec<values::WebOrigin>,
    pub ssi: bool,
    pub python_path: Names,
    pub imports: Imports,
    pub globals: Option<values::ModuleName>,
    pub public: Option<values::PublicPaths>,
    pub debug: Option<bool>,
    pub options: BTreeMap<String, values::Text>,
    pub aliases: BTreeMap<UrlPath, PathBuf>,
    pub error_documents: BTreeMap<Status, String>,
    pub redirect: Vec<Redirect>,
    pub rewrite: Vec<Rewrite>,
    pub location: Vec<Location>,
    pub sessions: SessionSettings,
    pub server: Server,
    pub limits: Limits,
    pub check: Check,
}

/// Where `import` in a site's code looks, and what the modules are named.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Imports {
    Folders,
    Python,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Check {
    pub ignore: Vec<Warning>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            version: values::Version,
            syntax: Syntax::Classic,
            autoescape: None,
            literal_backslashes: None,
            encoding: None,
            legacy_bytes: false,
            optimize: true,
            session: SessionPolicy::Write,
            index: Names(vec!["index.psp".into(), "index.html".into()]),
            page_extensions: Names(vec![".psp".into()]),
            clean_urls: false,
            url_prefix: None,
            csrf: false,
            trusted_origins: Vec::new(),
            ssi: false,
            python_path: Names::default(),
            imports: Imports::Folders,
            globals: None,
            public: None,
            debug: None,
            options: BTreeMap::new(),
            aliases: BTreeMap::new(),
            error_documents: BTreeMap::new(),
            redirect: Vec::new(),
            rewrite: Vec::new(),
            location: Vec::new(),
            sessions: SessionSettings::default(),
            server: Server::default(),
            limits: Limits::default(),
            check: Check::default(),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Redirect {
    pub pattern: Pattern,
    pub to: Option<String>,
    pub status: Option<u16>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rewrite {
    pub pattern: Pattern,
    pub to: String,
    #[serde(default)]
    pub append_query: bool,
    #[serde(default)]
    pub unless_exists: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Location {
    pub path: UrlPath,
    pub extensions: Option<Names>,
    pub files: Option<Pattern>,
    pub deny: Option<bool>,
    pub allow_from: Option<Vec<Network>>,
    pub csrf: Option<bool>,
    pub send_source: Option<bool>,
    pub session: Option<SessionPolicy>,
    pub debug: Option<bool>,
    pub headerparser_handler: Option<Names>,
    pub access_handler: Option<Names>,
    pub authentication_handler: Option<Names>,
    pub authorization_handler: Option<Names>,
    pub fixup_handler: Option<Names>,
    pub handler: Option<Names>,
    pub log_handler: Option<Names>,
    pub cleanup_handler: Option<Names>,
    #[serde(default)]
    pub around: Names,
    #[serde(default)]
    pub headers: values::Headers,
    pub auth_type: Option<String>,
    pub auth_name: Option<String>,
    pub require: Option<Names>,
    pub filters: Option<Names>,
    #[serde(default)]
    pub input_filters: BTreeMap<String, String>,
    #[serde(default)]
    pub output_filters: BTreeMap<String, String>,
    #[serde(default)]
    pub options: BTreeMap<String, values::Text>,
    #[serde(default)]
    pub unset_options: Names,
    #[serde(default)]
    pub env: BTreeMap<String, values::Text>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SessionSettings {
    pub store: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub prefix: String,
    pub timeout: Seconds,
    pub lock_wait: Seconds,
    pub lease: Seconds,
    pub cookie_name: String,
    pub cookie_path: String,
    pub cookie_domain: Option<String>,
    pub cookie_secure: Option<bool>,
    pub cookie_httponly: bool,
    pub cookie_samesite: SameSite,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum SameSite {
    #[serde(alias = "strict")]
    Strict,
    #[serde(alias = "lax")]
    Lax,
    #[serde(alias = "none")]
    None,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self {
            store: None,
            ca_file: None,
            prefix: "psp".into(),
            timeout: Seconds::new(1800),
            lock_wait: Seconds::new(30),
            lease: Seconds::new(10),
            cookie_name: "pysid".into(),
            cookie_path: "/".into(),
            cookie_domain: None,
            cookie_secure: None,
            cookie_httponly: true,
            cookie_samesite: SameSite::Lax,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AccessLog {
    Off,
    Combined,
    Json,
}

/// What keeps apart the requests that run at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Isolation {
    Thread,
    Process,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Server {
    pub host: String,
    pub port: u16,
    pub socket: Option<PathBuf>,
    pub workers: Option<NonZeroU16>,
    pub isolation: Isolation,
    pub max_workers: NonZeroU16,
    pub threads: NonZeroU16,
    pub queue: u32,
    pub grace: Seconds,
    pub max_requests: Option<NonZeroU64>,
    pub max_memory: Option<Bytes>,
    pub cert: Option<PathBuf>,
    pub key: Option<PathBuf>,
    pub trusted_proxies: Vec<Network>,
    pub compress: bool,
    pub access_log: Option<AccessLog>,
    pub health: Option<values::Endpoint>,
    pub metrics: Option<values::Endpoint>,
}

impl Server {
    /// How many processes are kept ready to run pages.
    pub fn wanted_workers(&self, dev: bool) -> usize {
        match self.workers {
            Some(workers) => workers.get().into(),
            None if dev => 1,
            None => std::thread::available_parallelism().map_or(1, usize::from),
        }
    }
}

impl Default for Server {
    fn default() -> Self {
        Self {
            host: "127.0.0.1".into(),
            port: 8000,
            socket: None,
            workers: None,
            isolation: Isolation::Thread,
            max_workers: const { NonZeroU16::new(32).expect("32 is not zero") },
            threads: const { NonZeroU16::new(64).expect("64 is not zero") },
            queue: 1024,
            grace: Seconds::new(30),
            max_requests: None,
            max_memory: None,
            cert: None,
            key: None,
            trusted_proxies: Vec::new(),
            compress: false,
            access_log: None,
            health: None,
            metrics: None,
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub body: Bytes,
    pub form_data: Bytes,
    pub form_fields: u32,
    pub form_files: u32,
    pub headers: Bytes,
    pub page_timeout: Seconds,
    pub header_timeout: Seconds,
    pub body_timeout: Seconds,
    pub idle_timeout: Seconds,
    pub keep_alive: Seconds,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body: Bytes(1 << 30),
            form_data: Bytes(16 << 20),
            form_fields: 10_000,
            form_files: 1_000,
            headers: Bytes(64 << 10),
            page_timeout: Seconds::new(60),
            header_timeout: Seconds::new(20),
            body_timeout: Seconds::new(60),
            idle_timeout: Seconds::new(75),
            keep_alive: Seconds::new(15),
        }
    }
}
