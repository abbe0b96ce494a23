//! Reads the protocol's messages. One that is malformed is no reason to stop reading.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};
use std::sync::LazyLock;

use lsp_server::{ErrorCode, Message};
use regex::{Captures, Regex};
use serde_json::Value;

/// The next message, or what is wrong with it. `None` at the end of the input.
pub fn read(input: &mut impl BufRead) -> io::Result<Option<Result<Message, (ErrorCode, String)>>> {
    let Some(length) = content_length(input)? else { return Ok(None) };
    let mut body = Vec::new();
    input.take(length).read_to_end(&mut body)?;
    let json = serde_json::from_str::<Value>(&without_half_pairs(&String::from_utf8_lossy(&body)));
    let message =
        json.map_err(|error| (ErrorCode::ParseError, error.to_string())).and_then(|json| {
            serde_json::from_value(json)
                .map_err(|error| (ErrorCode::InvalidRequest, error.to_string()))
        });
    Ok(Some(message))
}

fn content_length(input: &mut impl BufRead) -> io::Result<Option<u64>> {
    let mut length = None;
    for line in input.lines() {
        let line = line?;
        match line.split_once(':') {
            Some((name, value)) if name.eq_ignore_ascii_case("content-length") => {
                length = value.trim().parse().ok();
            }
            None if line.is_empty() && length.is_some() => return Ok(length),
            Some(_) => {}
            None => return Err(io::Error::other("a message has no valid Content-Length header")),
        }
    }
    Ok(None)
}

/// An editor may send half of a surrogate pair. U+FFFD is as wide, so columns stay right.
fn without_half_pairs(json: &str) -> Cow<'_, str> {
    static ESCAPE: LazyLock<Regex> = LazyLock::new(|| {
        let pattern =
            r"\\\\|(?i)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}|(\\ud[89a-f][0-9a-f]{2})";
        Regex::new(pattern).expect("the pattern is valid")
    });
    ESCAPE.replace_all(json, |found: &Captures| {
        found.get(1).map_or(&found[0], |_| "\u{fffd}").to_owned()
    })
}
