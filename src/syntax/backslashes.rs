//! What a run of text means. mod_python pasted text into a Python string literal, protecting only
//! `\n`, `\r`, `\t` and quotes, and sites came to depend on the result.

use super::line_ends::{line_end_length, unify_line_ends};

/// The text between two tags. Comments and directives do not end a run; they leave seams in it.
#[derive(Default)]
pub struct Run {
    text: String,
    seams: Vec<usize>,
}

/// Finds a character by its Unicode name, for `\N{…}`.
pub type NameLookup<'a> = &'a dyn Fn(&str) -> Option<char>;

pub struct Decoded {
    pub text: String,
    /// The first escape that is unlikely to be meant: which piece of the run, and how many
    /// backslashes come before it in that piece.
    pub first_slip: Option<(usize, usize)>,
}

impl Run {
    pub fn push(&mut self, piece: &str) {
        self.seams.push(self.text.len());
        let mut lines = piece.split("\r\n");
        self.text.extend(lines.next());
        self.text.extend(lines.flat_map(|line| ["\n", line]));
    }

    pub fn literal(self) -> String {
        unify_line_ends(self.text)
    }

    pub fn decode(self, lookup: NameLookup) -> Decoded {
        if !self.text.contains('\\') {
            return Decoded { text: self.literal(), first_slip: None };
        }
        let mut text = String::with_capacity(self.text.len());
        let mut first_slip = None;
        let mut at = 0;
        while at < self.text.len() {
            let before = text.len();
            if let Some((end, slip)) = self.decode_word(at, &mut text, lookup) {
                first_slip = first_slip.or(slip);
                at = end;
            } else {
                // Python refuses this word, so it is no escape: `C:\users\bob` keeps its `\b` too.
                let rest = &self.text[at..];
                let word = &rest[..rest.find(char::is_whitespace).unwrap_or(rest.len())];
                text.truncate(before);
                text.push_str(word);
                at += word.len();
            }
        }
        let first_slip = first_slip.map(|at| {
            let piece = self.seams.partition_point(|&seam| seam <= at) - 1;
            (piece, self.text[self.seams[piece]..at].matches('\\').count())
        });
        Decoded { text, first_slip }
    }

    /// Decodes through the next white space. Returns where it stopped and the first slip.
    fn decode_word(
        &self,
        mut at: usize,
        out: &mut String,
        lookup: NameLookup,
    ) -> Option<(usize, Option<usize>)> {
        let mut slip = None;
        while let Some(character) = self.text[at..].chars().next() {
            if character == '\\' {
                let (meaning, length) = self.escape(at, out, lookup)?;
                out.extend(meaning);
                let is_slip = meaning.is_some_and(|meaning| self.is_slip(at, length, meaning));
                slip = slip.or(is_slip.then_some(at));
                at += length;
                if meaning.is_none() {
                    break;
                }
                continue;
            }
            out.push(if character == '\r' { '\n' } else { character });
            at += line_end_length(&self.text[at..]).unwrap_or(character.len_utf8());
            if character.is_whitespace() {
                break;
            }
        }
        Some((at, slip))
    }

    /// Nobody wants a control character in a page, and `\276F` is CSS that octal has cut in two.
    fn is_slip(&self, at: usize, length: usize, meaning: char) -> bool {
        let is_octal = self.text[at + 1..].starts_with(|next: char| next.is_ascii_digit());
        let goes_on = self.text[at + length..].starts_with(|next: char| next.is_ascii_hexdigit());
        meaning.is_control() || (length > 1 && is_octal && goes_on)
    }

    /// Whether mod_python saw `\n`, `\r` or `\t` here, and so doubled the backslash.
    fn is_protected(&self, at: usize) -> bool {
        self.text[at + 1..].starts_with(['n', 'r', 't'])
            && self.seams.binary_search(&(at + 1)).is_err()
    }

    /// The character that the backslash at `at` stands for, and the escape's length.
    fn escape(
        &self,
        at: usize,
        out: &mut String,
        lookup: NameLookup,
    ) -> Option<(Option<char>, usize)> {
        let rest = &self.text[at + 1..];
        let kept = Some((Some('\\'), 1));
        if let Some(length) = line_end_length(rest) {
            return Some((None, 1 + length));
        }
        let (character, length) = match rest.bytes().next() {
            _ if self.is_protected(at) => return kept,
            // The doubling pairs up with the backslash before it, which frees the letter.
            Some(b'\\') if self.is_protected(at + 1) => {
                out.push('\\');
                (simple_escape(rest.as_bytes()[1])?, 2)
            }
            Some(b'0'..=b'7') => {
                let digits = rest.bytes().take(3).take_while(|b| matches!(b, b'0'..=b'7')).count();
                (code_point(&rest[..digits], 8)?, digits)
            }
            Some(b'x') => (code_point(rest.get(1..3)?, 16)?, 3),
            Some(b'u') => (code_point(rest.get(1..5)?, 16)?, 5),
            Some(b'U') => (code_point(rest.get(1..9)?, 16)?, 9),
            Some(b'N') => {
                let end = rest.bytes().take(LONGEST_NAME).position(|byte| byte == b'}')?;
                (lookup(rest[..end].strip_prefix("N{")?)?, end + 1)
            }
            letter => match letter.and_then(simple_escape) {
                Some(character) => (character, 1),
                None => return kept,
            },
        };
        Some((Some(character), 1 + length))
    }
}

const LONGEST_NAME: usize = 128;

fn simple_escape(letter: u8) -> Option<char> {
    Some(match letter {
        b'\\' => '\\',
        b'\'' => '\'',
        b'a' => '\x07',
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'v' => '\x0b',
        _ => return None,
    })
}

fn code_point(digits: &str, radix: u32) -> Option<char> {
    let value = digits.chars().try_fold(0, |sum, digit| Some(sum * radix + digit.to_digit(radix)?));
    char::from_u32(value?)
}
