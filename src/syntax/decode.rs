//! Bytes to text: finds a file's encoding.

use std::borrow::Cow;
use std::path::Path;
use std::sync::LazyLock;

use encoding_rs::{DecoderResult, Encoding, UTF_8, WINDOWS_1252};
use regex::bytes::Regex;

use super::tree::Node;
use super::{Diagnostic, Source, Span, parse};

/// Decodes a page. A BOM wins, then the `page` directive, then `configured`; bytes that are still
/// not UTF-8 may name their encoding in a `<meta>` tag or a coding line.
pub fn page(
    path: &Path,
    bytes: &[u8],
    configured: Option<&'static Encoding>,
) -> Result<Source, Diagnostic> {
    if let Some((encoding, bom)) = Encoding::for_bom(bytes) {
        return decode(path, &bytes[bom..], encoding, "");
    }
    let encoding = directive(path, bytes)?.or(configured).or_else(|| {
        std::str::from_utf8(bytes).err()?;
        declared(bytes)
    });
    let advice = "; name the file's encoding with `<%@ page encoding=\"windows-1252\" %>` or \
                  `encoding` in psp.toml";
    decode(path, bytes, encoding.unwrap_or(UTF_8), advice)
}

/// Decodes a file that has no way to name its encoding but a BOM.
pub fn unicode(path: &Path, bytes: &[u8]) -> Result<Source, Diagnostic> {
    let (encoding, bom) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    decode(path, &bytes[bom..], encoding, "; save the file as UTF-8")
}

/// Text from a client: UTF-8 where it is valid, otherwise windows-1252, which never fails.
pub fn lenient(bytes: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// Finds an encoding by its web name or by Python's spelling of it.
pub fn encoding_named(label: &str) -> Option<&'static Encoding> {
    let label = label.trim().to_ascii_lowercase();
    let alias = match label.as_str() {
        "utf-8-sig" | "utf_8_sig" => "utf-8",
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        "macroman" | "mac-roman" | "mac_roman" => "macintosh",
        other => other,
    };
    [alias.to_owned(), alias.replace('_', "-"), alias.replace(['_', '-'], "")]
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()))
}

fn directive(path: &Path, bytes: &[u8]) -> Result<Option<&'static Encoding>, Diagnostic> {
    let contains = |needle: &[u8]| memchr::memmem::find(bytes, needle).is_some();
    if !contains(b"<%@") || !contains(b"encoding") {
        return Ok(None);
    }
    // Parsed, not searched, so that a directive in a comment or a string does not count. Only
    // the start is needed, and what follows may not parse until it is decoded.
    let text = lenient(bytes);
    let last = text.rmatch_indices("<%@").map(|(at, _)| at).find_map(|at| {
        let end = at + text[at..].find("%>")? + 2;
        text[at..end].contains("encoding").then_some(end)
    });
    let nodes = parse(&text).or_else(|_| parse(&text[..last.unwrap_or(0)])).unwrap_or_default();
    let label = nodes.iter().find_map(|node| match node {
        Node::Directive(page) if page.name(&text) == "page" => page.attribute(&text, "encoding"),
        _ => None,
    });
    let Some(label) = label else { return Ok(None) };
    match encoding_named(label.of(&text)) {
        // A directive that reads as ASCII is not in a UTF-16 file.
        Some(encoding) => Ok(Some(encoding.output_encoding())),
        None => {
            let message = format!("unknown encoding `{}`", label.of(&text));
            Err(Source::new(path, text).error(label, message))
        }
    }
}

fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    static DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"(?i-u)(?:<meta\s[^>]*charset\s*=|#[^\r\n]*?coding[:=])\s*["']?([-\w.]+)"#)
            .expect("the pattern is valid")
    });
    DECLARATION
        .captures_iter(bytes)
        .find_map(|found| encoding_named(&lenient(&found[1])))
        .map(Encoding::output_encoding)
}

fn decode(
    path: &Path,
    bytes: &[u8],
    encoding: &'static Encoding,
    advice: &str,
) -> Result<Source, Diagnostic> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or(bytes.len()));
    let (result, _) = decoder.decode_to_string_without_replacement(bytes, &mut text, true);
    if result != DecoderResult::InputEmpty {
        let shown = Source::new(path, encoding.decode_without_bom_handling(bytes).0);
        let message = format!("these bytes are not valid {}{advice}", encoding.name());
        return Err(shown.error(Span::new(text.len(), text.len()), message));
    }
    let mut source = Source::new(path, text);
    source.encoding = encoding;
    if source.text.starts_with("<\0") || source.text.starts_with("\0<") {
        let message = "this looks like UTF-16 without a byte-order mark; save the file as UTF-8";
        return Err(source.error(Span::default(), message));
    }
    Ok(source)
}

/// Text as the bytes of a file. Its byte-order mark outranks any encoding that the text names.
pub fn as_file(text: &str) -> Vec<u8> {
    ["\u{feff}", text.trim_start_matches('\u{feff}')].concat().into_bytes()
}
