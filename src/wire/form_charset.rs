//! Which charset a form's bytes are in. Browsers use their page's, and seldom say so.

use encoding_rs::{Encoding, ISO_2022_JP, UTF_8};

use super::header::charset_of;
use crate::syntax::decode::{encoding_named, lenient};

/// The hidden field that a browser fills in with the form's charset.
pub const CHARSET_FIELD: &str = "_charset_";

/// The charsets that a form may be in, strongest first. One that the bytes do not fit is skipped.
#[derive(Clone, Copy, Default)]
pub struct Charsets {
    pub of_part: Option<&'static Encoding>,
    pub of_request: Option<&'static Encoding>,
    pub of_field: Option<&'static Encoding>,
    /// The response's charset: a guess, for bytes that are not UTF-8.
    pub of_response: Option<&'static Encoding>,
    /// The site's charset: the last guess, for bytes that are not UTF-8.
    pub of_site: Option<&'static Encoding>,
}

impl Charsets {
    pub fn with_field(self, label: &[u8]) -> Self {
        Self { of_field: encoding_named(&lenient(label)), ..self }
    }

    pub fn decode(&self, bytes: &[u8]) -> String {
        // Its bytes are always valid UTF-8 too, and only its escapes tell.
        let seven_bit =
            self.of_response.filter(|&charset| charset == ISO_2022_JP && bytes.contains(&0x1b));
        // A page in UTF-16 sends its forms in UTF-8.
        let of_form = [
            self.of_request,
            self.of_field,
            seven_bit,
            Some(UTF_8),
            self.of_response,
            self.of_site,
        ];
        let of_form = of_form.into_iter().flatten().map(Encoding::output_encoding);
        let mut candidates = self.of_part.into_iter().chain(of_form);
        candidates
            .find_map(|charset| charset.decode_without_bom_handling_and_without_replacement(bytes))
            .unwrap_or_else(|| lenient(bytes))
            .into_owned()
    }
}

/// The charset in a `Content-Type`. Some clients label everything ASCII, so that says nothing.
pub fn declared_charset(content_type: &str) -> Option<&'static Encoding> {
    let label = charset_of(content_type)?;
    encoding_named(&label).filter(|_| !label.to_ascii_lowercase().ends_with("ascii"))
}
