//! Headers as text.

use std::collections::BTreeMap;

use http::request::Parts;
use http::{HeaderMap, HeaderName, header};

pub fn latin1(bytes: &[u8]) -> String {
    encoding_rs::mem::decode_latin1(bytes).into_owned()
}

/// A header's bytes: Latin-1, as mod_python sent them, or UTF-8 for text that does not fit.
pub fn header_bytes(text: &str) -> Vec<u8> {
    text.chars().map(u8::try_from).collect::<Result<_, _>>().unwrap_or_else(|_| text.into())
}

/// Splits `text/html; charset="x"` into its lower-case value and its parameters.
pub fn parse_header(line: &str) -> (String, BTreeMap<String, String>) {
    let value = line.split_once(';').map_or(line, |(value, _)| value);
    (value.trim().to_ascii_lowercase(), parameters(line).collect())
}

/// Each parameter after a header's value, with its name in lower case.
pub fn parameters(line: &str) -> impl Iterator<Item = (String, String)> {
    let mut rest = line.split_once(';').map_or("", |(_, rest)| rest);
    std::iter::from_fn(move || {
        let (before, after) = rest.split_once('=')?;
        let after = after.trim_start();
        let parameter;
        (parameter, rest) = match after.strip_prefix('"') {
            Some(quoted) => unquote(quoted),
            None => after
                .split_once(';')
                .map_or((after.trim().into(), ""), |(bare, rest)| (bare.trim().into(), rest)),
        };
        Some((before.rsplit(';').next().unwrap_or(before).trim().to_ascii_lowercase(), parameter))
    })
}

/// Browsers do not escape backslashes, so `C:\dir\name` keeps its own and only `\"` is undone.
fn unquote(quoted: &str) -> (String, &str) {
    let closes = |&(at, _): &(usize, &str)| !quoted[..at].ends_with('\\') || at + 1 == quoted.len();
    let end = quoted.match_indices('"').find(closes).map_or(quoted.len(), |(at, _)| at);
    (quoted[..end].replace("\\\"", "\""), quoted.get(end + 1..).unwrap_or(""))
}

pub fn charset_of(content_type: &str) -> Option<String> {
    content_type.contains(';').then(|| parse_header(content_type).1.remove("charset"))?
}

/// All the values of a request header, as one.
pub fn joined(headers: &HeaderMap, name: &HeaderName) -> Option<String> {
    let separator = if name == header::COOKIE { "; " } else { ", " };
    let values = headers.get_all(name).iter().map(|value| latin1(value.as_bytes()));
    values.reduce(|all, value| all + separator + &value)
}

/// Each `name=value` in a `Cookie` header that has this name, and its value.
pub fn cookie_values<'a>(header: &'a str, name: &str) -> impl Iterator<Item = (&'a str, &'a str)> {
    header.split(';').filter_map(move |pair| {
        pair.split_once('=').filter(|(key, _)| key.trim() == name).map(|(_, value)| (pair, value))
    })
}

/// A request's headers with repeated ones joined, and names in their usual case.
pub fn as_apache_gives(head: &Parts) -> Vec<(String, String)> {
    let headers = head.headers.keys();
    let headers = headers.filter_map(|name| Some((title_case(name), joined(&head.headers, name)?)));
    let authority = head.uri.authority().filter(|_| !head.headers.contains_key(header::HOST));
    authority.map(|host| ("Host".into(), host.to_string())).into_iter().chain(headers).collect()
}

fn title_case(name: &HeaderName) -> String {
    let mut name = name.as_str().to_owned();
    let mut start = 0;
    while let Some(first) = name.get_mut(start..=start) {
        first.make_ascii_uppercase();
        start += name[start..].find('-').map_or(name.len(), |dash| dash + 1);
    }
    name
}
