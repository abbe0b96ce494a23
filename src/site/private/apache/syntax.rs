//! From a configuration file's bytes to lines, and from a line to words.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};

use crate::syntax::decode::lenient;

/// A directive, or the start or end of a section, with its continuations joined.
pub struct Line {
    pub number: usize,
    pub text: String,
    /// The first byte that is not UTF-8 text. `text` is then a guess.
    pub stray_byte: Option<u8>,
}

/// The lines of a file that are neither blank nor comments.
pub fn lines(bytes: &[u8]) -> Vec<Line> {
    let bytes = as_utf8(bytes);
    let (mut lines, mut pending, mut first) = (Vec::new(), Vec::new(), None);
    for (index, piece) in physical_lines(&bytes).chain([&[][..]]).enumerate() {
        let number = *first.get_or_insert(index + 1);
        // Even a comment goes on in the next line.
        if let Some(continued) = piece.strip_suffix(b"\\") {
            pending.extend_from_slice(continued);
            continue;
        }
        pending.extend_from_slice(piece);
        let line = pending.trim_ascii();
        if line.first().is_some_and(|&first| first != b'#') {
            let invalid = line.utf8_chunks().find_map(|chunk| chunk.invalid().first().copied());
            let stray_byte = invalid.or(line.contains(&0).then_some(0));
            lines.push(Line { number, text: lenient(line).into_owned(), stray_byte });
        }
        pending.clear();
        first = None;
    }
    lines
}

fn as_utf8(bytes: &[u8]) -> Cow<'_, [u8]> {
    match Encoding::for_bom(bytes) {
        Some((encoding, mark)) if encoding == UTF_8 => bytes[mark..].into(),
        Some((encoding, _)) => encoding.decode(bytes).0.into_owned().into_bytes().into(),
        None => bytes.into(),
    }
}

fn physical_lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = bytes.split(|&byte| byte == b'\n');
    lines.flat_map(|line| line.strip_suffix(b"\r").unwrap_or(line).split(|&byte| byte == b'\r'))
}

/// A directive's name, and then its arguments.
pub fn words(line: &str) -> Vec<String> {
    let (name, mut rest) = core_word(line.trim_ascii());
    let is_rewrite =
        ["rewriterule", "rewritecond"].iter().any(|known| name.eq_ignore_ascii_case(known));
    // mod_rewrite splits its own lines, and stops after the flags.
    let next_word = if is_rewrite { rewrite_word } else { core_word };
    let most = if is_rewrite { 4 } else { usize::MAX };
    let mut words = vec![name];
    while words.len() < most && !rest.trim_ascii().is_empty() {
        let word;
        (word, rest) = next_word(rest.trim_ascii());
        words.push(word);
    }
    words
}

fn opening_quote(text: &str) -> (Option<char>, &str) {
    match text.chars().next() {
        Some(quote @ ('"' | '\'')) => (Some(quote), &text[1..]),
        _ => (None, text),
    }
}

fn ends_word(letter: char, quote: Option<char>) -> bool {
    quote.map_or(letter.is_ascii_whitespace(), |quote| letter == quote)
}

/// Splits off a word as Apache's core does: a backslash escapes itself or the quote and is dropped.
fn core_word(text: &str) -> (String, &str) {
    let (quote, text) = opening_quote(text);
    let (mut word, mut letters) = (String::new(), text.chars());
    while let Some(letter) = letters.next().filter(|&letter| !ends_word(letter, quote)) {
        let is_escape = letter == '\\'
            && letters.as_str().starts_with(|next| next == '\\' || Some(next) == quote);
        word.extend(if is_escape { letters.next() } else { Some(letter) });
    }
    (word, letters.as_str())
}

/// Splits off a word as mod_rewrite does: a backslash escapes only white space, and is kept.
fn rewrite_word(text: &str) -> (String, &str) {
    let (quote, text) = opening_quote(text);
    let (mut word, mut letters) = (String::new(), text.chars());
    while let Some(letter) = letters.next().filter(|&letter| !ends_word(letter, quote)) {
        word.push(letter);
        if letter == '\\' && letters.as_str().starts_with(|next: char| next.is_ascii_whitespace()) {
            word.extend(letters.next());
        }
    }
    (word, letters.as_str())
}
