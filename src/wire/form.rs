//! Query strings and posted forms.

use std::borrow::Cow;

use http::request::Parts;
use http::{Method, StatusCode, header};
use percent_encoding::percent_decode;

use super::form_charset::{CHARSET_FIELD, Charsets};
use super::header::{latin1, parse_header};

const URLENCODED: &str = "application/x-www-form-urlencoded";

#[derive(Debug, thiserror::Error)]
pub enum FormError {
    #[error("the form is over `{0}` in [limits]")]
    TooLarge(&'static str),
    #[error("the multipart body is malformed: {0}")]
    Malformed(String),
}

impl FormError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Malformed(_) => StatusCode::BAD_REQUEST,
        }
    }
}

pub enum PostedForm {
    Urlencoded,
    Multipart { boundary: String },
}

impl PostedForm {
    /// The kind of form in a request's body. `None` if the body is no form.
    pub fn of(head: &Parts) -> Result<Option<Self>, FormError> {
        let declared = head.headers.get(header::CONTENT_TYPE);
        // As in mod_python, a POST without a type is a form. A PUT without one is data.
        let may_have_form = matches!(head.method, Method::PUT | Method::PATCH | Method::DELETE);
        if head.method != Method::POST && !(may_have_form && declared.is_some()) {
            return Ok(None);
        }
        let (kind, mut parameters) =
            parse_header(&declared.map_or(URLENCODED.into(), |kind| latin1(kind.as_bytes())));
        match kind.as_str() {
            URLENCODED => Ok(Some(Self::Urlencoded)),
            "multipart/form-data" => match parameters.remove("boundary") {
                Some(boundary) if !boundary.is_empty() => Ok(Some(Self::Multipart { boundary })),
                _ => Err(FormError::Malformed("it has no boundary".into())),
            },
            _ => Ok(None),
        }
    }
}

/// Splits at `&` and, as mod_python does, at `;`.
fn pairs(encoded: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    encoded.split(|byte| matches!(byte, b'&' | b';')).filter(|pair| !pair.is_empty()).map(|pair| {
        match memchr::memchr(b'=', pair) {
            Some(equals) => (&pair[..equals], &pair[equals + 1..]),
            None => (pair, &[][..]),
        }
    })
}

fn decode<'a>(encoded: &'a [u8], charsets: &Charsets) -> Cow<'a, str> {
    // Every charset that a form can be in reads these as ASCII does.
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !matches!(byte, b'+' | b'%');
    if encoded.iter().all(is_plain)
        && let Ok(text) = std::str::from_utf8(encoded)
    {
        return text.into();
    }
    let spaced: Vec<_> =
        encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    charsets.decode(&Cow::from(percent_decode(&spaced))).into()
}

/// The names and values in a query string or a urlencoded body, blank ones included.
pub fn fields(
    encoded: &[u8],
    charsets: Charsets,
) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let label = pairs(encoded).find(|(name, _)| *name == CHARSET_FIELD.as_bytes());
    let charsets = label.map_or(charsets, |(_, label)| charsets.with_field(label));
    pairs(encoded).map(move |(name, value)| (decode(name, &charsets), decode(value, &charsets)))
}

pub fn has_more_fields_than(encoded: &[u8], limit: usize) -> bool {
    pairs(encoded).nth(limit).is_some()
}
