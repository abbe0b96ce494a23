//! The kinds of value in psp.toml, each checked as it is read so that an error has a line.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use encoding_rs::Encoding;
use http::{HeaderMap, HeaderName, HeaderValue, header};
use ipnet::IpNet;
use regex::Regex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::site::url;
use crate::syntax::decode::encoding_named;

/// Declares how a value is read from, and written as, a simpler type.
macro_rules! stored_as {
    ($name:ty, $stored:ty, |$input:ident| $read:expr, |$value:ident| $write:expr) => {
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let read = |$input: $stored| -> Result<Self, String> { $read };
                read(<$stored>::deserialize(from)?).map_err(serde::de::Error::custom)
            }
        }

        impl Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                let $value = self;
                $write.serialize(to)
            }
        }
    };
}

/// The version of psp.toml's format.
#[derive(Debug, Clone, Copy)]
pub struct Version;

stored_as!(
    Version,
    u32,
    |number| match number {
        1 => Ok(Self),
        _ => Err(format!("this pspages reads version 1 of psp.toml, not version {number}")),
    },
    |_version| 1
);

/// One string, or a list of them.
#[derive(Debug, Clone, Default)]
pub struct Names(pub Vec<String>);

impl std::ops::Deref for Names {
    type Target = Vec<String>;

    fn deref(&self) -> &Vec<String> {
        &self.0
    }
}

stored_as!(
    Names,
    Value,
    |value| match value {
        Value::String(name) => Ok(Self(vec![name])),
        list => serde_json::from_value(list)
            .map(Self)
            .map_err(|_| "expected a string or a list of strings".into()),
    },
    |names| names.0
);

/// An option's value. Apache's were all text, so numbers and booleans become text.
#[derive(Debug, Clone)]
pub struct Text(pub String);

stored_as!(
    Text,
    Value,
    |value| match value {
        Value::String(text) => Ok(Self(text)),
        Value::Bool(_) | Value::Number(_) => Ok(Self(value.to_string())),
        _ => Err(r#"expected a string; put a name with dots in quotes: "a.b" = "c""#.into()),
    },
    |text| text.0
);

#[derive(Debug, Clone, Copy)]
pub struct Bytes(pub u64);

stored_as!(
    Bytes,
    Value,
    |value| value
        .as_u64()
        .or_else(|| parse_size(value.as_str()?))
        .map(Self)
        .ok_or_else(|| r#"expected a number of bytes, or a size such as "16 MiB""#.into()),
    |bytes| bytes.0
);

fn parse_size(text: &str) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit());
    let factor: u64 = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "kb" => 1_000,
        "mb" => 1_000_000,
        "gb" => 1_000_000_000,
        "k" | "kib" => 1 << 10,
        "m" | "mib" => 1 << 20,
        "g" | "gib" => 1 << 30,
        _ => return None,
    };
    text[..text.len() - unit.len()].parse::<u64>().ok()?.checked_mul(factor)
}

#[derive(Debug, Clone, Copy)]
pub struct Seconds(pub Duration);

impl Seconds {
    pub const fn new(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

stored_as!(
    Seconds,
    Value,
    |value| value
        .as_f64()
        .filter(|seconds| (0.001..=1e9).contains(seconds))
        .map(|seconds| Self(Duration::from_secs_f64(seconds)))
        .ok_or_else(|| "expected a number of seconds from 0.001 to 1,000,000,000".into()),
    |seconds| seconds.0.as_secs_f64()
);

#[derive(Debug, Clone, Copy)]
pub struct EncodingName(pub &'static Encoding);

stored_as!(
    EncodingName,
    String,
    |name| encoding_named(&name).map(Self).ok_or_else(|| format!("unknown encoding `{name}`")),
    |encoding| encoding.0.name()
);

#[derive(Debug, Clone)]
pub struct Pattern(pub Regex);

stored_as!(
    Pattern,
    String,
    |text| Regex::new(&text).map(Self).map_err(|error| {
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        format!("invalid regular expression: {cause}")
    }),
    |pattern| pattern.0.as_str()
);

/// A URL path in normal form, with no slash at the end: the root is empty.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct UrlPath(pub String);

impl UrlPath {
    /// What follows this path in `path`, if `path` is at or below it.
    pub fn strip_from<'a>(&self, path: &'a str) -> Option<&'a str> {
        path.strip_prefix(&self.0).filter(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

fn plain_path(text: &str) -> Result<String, String> {
    match url::normalize(text) {
        // Such a path would match nothing, and so guard nothing.
        Ok(path) if path.contains(['*', '?']) || url::decode(&path).as_ref() != Ok(&path) => {
            Err("expected a plain URL path, with no wildcard, query or percent-encoding".into())
        }
        Ok(path) => Ok(path.trim_end_matches('/').into()),
        Err(_) => Err(r#"expected a URL path that starts with "/""#.into()),
    }
}

stored_as!(UrlPath, String, |text| plain_path(&text).map(Self), |path| (if path.0.is_empty() {
    "/"
} else {
    &path.0
}));

/// The files and folders that `public` lists, as URL paths.
#[derive(Debug, Clone)]
pub struct PublicPaths(pub Vec<UrlPath>);

stored_as!(
    PublicPaths,
    Names,
    |names| {
        let path = |name: &String| {
            let is_plain = !name.is_empty() && name.split('/').all(|segment| segment != "..");
            let path = plain_path(&format!("/{name}")).ok().filter(|_| is_plain).map(UrlPath);
            path.ok_or_else(|| {
                format!(r#"expected a file or a folder such as "static", with no wildcard, not {name:?}"#)
            })
        };
        names.iter().map(path).collect::<Result<_, _>>().map(Self)
    },
    |paths| paths.0
);

/// A module's name, as an `import` statement has it.
#[derive(Debug, Clone)]
pub struct ModuleName(pub String);

stored_as!(
    ModuleName,
    String,
    |name| {
        let is_word = |word: &str| {
            !word.is_empty() && word.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
        };
        match name.split('.').all(is_word) && !name.ends_with(".py") {
            true => Ok(Self(name)),
            false => Err(r#"expected a module's name, such as "helpers", without .py"#.into()),
        }
    },
    |name| &name.0
);

/// The headers that a location adds to its responses.
#[derive(Debug, Clone, Default)]
pub struct Headers(pub HeaderMap);

fn added_header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), String> {
    const OWN: [HeaderName; 5] = [
        header::CONNECTION,
        header::CONTENT_ENCODING,
        header::CONTENT_LENGTH,
        header::CONTENT_TYPE,
        header::TRANSFER_ENCODING,
    ];
    match (HeaderName::try_from(name), HeaderValue::try_from(value)) {
        (Ok(parsed), _) if OWN.contains(&parsed) => {
            Err(format!("each response has its own {name}"))
        }
        (Ok(name), Ok(value)) => Ok((name, value)),
        (Err(_), _) => Err(format!("{name:?} is not a valid header name")),
        (_, Err(_)) => Err(format!("{name} cannot hold a line break or another control character")),
    }
}

stored_as!(
    Headers,
    BTreeMap<String, Text>,
    |table| {
        let mut headers = HeaderMap::new();
        for (written, value) in &table {
            let (name, value) = added_header(written, &value.0)?;
            if headers.try_insert(name, value).map_err(|_| "there are too many headers")?.is_some() {
                return Err(format!("{written} is given twice; names ignore case"));
            }
        }
        Ok(Self(headers))
    },
    |headers| (headers.0.iter())
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
        .collect::<BTreeMap<_, _>>()
);

/// One URL path, which unlike a prefix keeps its last slash.
#[derive(Debug, Clone)]
pub struct Endpoint(pub String);

stored_as!(
    Endpoint,
    String,
    |text| {
        let slash = if text.ends_with('/') { "/" } else { "" };
        plain_path(&text).map(|path| Self(path + slash))
    },
    |endpoint| &endpoint.0
);

/// An origin, as a browser writes it in the `Origin` header.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WebOrigin(pub String);

impl WebOrigin {
    /// An origin in lower case, and without its scheme's default port.
    pub fn normal(origin: &str) -> Self {
        let origin = origin.to_ascii_lowercase();
        let default_port = if origin.starts_with("https://") { ":443" } else { ":80" };
        Self(origin.strip_suffix(default_port).unwrap_or(&origin).into())
    }
}

stored_as!(
    WebOrigin,
    String,
    |text| {
        let host = text.strip_prefix("https://").or(text.strip_prefix("http://")).unwrap_or("");
        let is_host = |letter: char| letter.is_ascii_alphanumeric() || "-._:[]".contains(letter);
        match !host.is_empty() && host.chars().all(is_host) {
            true => Ok(Self::normal(&text)),
            false => {
                Err(r#"expected an origin such as "https://pay.example", with no path or wildcard"#
                    .into())
            }
        }
    },
    |origin| &origin.0
);

/// An error status, as a key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Status(pub u16);

stored_as!(
    Status,
    String,
    |text| match text.parse() {
        Ok(status @ 400..600) => Ok(Self(status)),
        _ => Err("expected a status from 400 to 599".into()),
    },
    |status| status.0.to_string()
);

/// Where a proxy may connect from.
#[derive(Debug, Clone, Copy)]
pub enum Network {
    Unix,
    Ip(IpNet),
}

impl Network {
    /// Whether the network has a client's address. `None` is a client on a Unix socket.
    pub fn has(self, client: Option<SocketAddr>) -> bool {
        match (self, client) {
            (Self::Ip(network), Some(client)) => network.contains(&client.ip().to_canonical()),
            (Self::Unix, None) => true,
            _ => false,
        }
    }
}

stored_as!(
    Network,
    String,
    |text| match text.parse::<IpAddr>().map(IpNet::from).or_else(|_| text.parse()) {
        Ok(network) => Ok(Self::Ip(network)),
        Err(_) if text == "unix" => Ok(Self::Unix),
        Err(_) => Err(r#"expected an address, a network such as "10.0.0.0/8", or "unix""#.into()),
    },
    |network| (match network {
        Network::Unix => "unix".to_owned(),
        Network::Ip(network) => network.to_string(),
    })
);
