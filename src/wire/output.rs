//! The buffer that a response's body collects in.

use std::ops::Range;

use super::form_charset::Charsets;
use super::{append, escape};

/// A buffer this full is sent, which starts streaming.
pub const STREAM_AT: usize = 1 << 20;

#[derive(Default)]
pub struct Output {
    /// Text as UTF-8, and `bytes` as they were written.
    pub buffer: Vec<u8>,
    /// The parts of the buffer that were written as `bytes`, which no charset applies to.
    pub binary: Vec<Range<usize>>,
    /// The size at which the buffer is sent.
    pub limit: usize,
    /// The response is settled, by a redirect or by the request's end: writing adds nothing.
    pub sealed: bool,
    /// The output is sealed only for a while, to drop what is written meanwhile.
    pub is_muted: bool,
    /// The output is for a caller in the page, and is never sent.
    pub is_captured: bool,
    /// An ending is on its way that will replace the output, so none may be sent.
    pub is_held: bool,
    /// How much has left the buffer.
    pub taken: u64,
    /// The position at which an included URL's output starts. What is before it is the document's.
    pub floor: u64,
}

impl Output {
    #[inline(always)]
    pub fn push_text(&mut self, text: &str) {
        append::text(&mut self.buffer, text.as_bytes());
    }

    #[inline(always)]
    pub fn push_escaped(&mut self, text: &str) {
        escape::append(&mut self.buffer, text.as_bytes());
    }

    pub fn push_bytes(&mut self, bytes: &[u8]) {
        let start = self.buffer.len();
        self.buffer.extend_from_slice(bytes);
        match self.binary.last_mut() {
            Some(last) if last.end == start => last.end = self.buffer.len(),
            _ => self.binary.push(start..self.buffer.len()),
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.buffer.len() >= self.limit
    }

    /// Makes what is here the whole response.
    pub fn settle(&mut self) {
        (self.sealed, self.is_muted) = (true, false);
    }

    pub fn is_settled(&self) -> bool {
        self.sealed && !self.is_muted
    }

    /// Turns the dropping of output on or off. Returns whether it was on.
    pub fn set_muted(&mut self, is_muted: bool) -> bool {
        let was_muted = self.sealed && self.is_muted;
        if !self.is_settled() {
            (self.sealed, self.is_muted) = (is_muted, is_muted);
        }
        was_muted
    }

    /// How much has been written in all.
    pub fn position(&self) -> u64 {
        self.taken + self.buffer.len() as u64
    }

    /// Drops what was written since `position` and is still here.
    pub fn discard_since(&mut self, position: u64) {
        let keep = position.saturating_sub(self.taken) as usize;
        self.buffer.truncate(keep);
        self.binary.retain_mut(|range| {
            range.end = range.end.min(keep);
            range.start < range.end
        });
    }

    /// Drops all of this URL's output that is still here.
    pub fn discard_own(&mut self) {
        self.discard_since(self.floor);
    }

    /// Adds another buffer's text and bytes.
    pub fn append(&mut self, other: Self) {
        let shift = self.buffer.len();
        self.buffer.extend(other.buffer);
        self.binary.extend(other.binary.iter().map(|part| part.start + shift..part.end + shift));
    }

    pub fn take(&mut self) -> (Vec<u8>, Vec<Range<usize>>) {
        self.taken = self.position();
        (std::mem::take(&mut self.buffer), std::mem::take(&mut self.binary))
    }
}

/// A buffer as text. Each of its `binary` parts is decoded by itself, so it cannot garble the rest.
pub fn decode(buffer: &[u8], binary: &[Range<usize>], charsets: &Charsets) -> String {
    let (mut text, mut start) = (String::with_capacity(buffer.len()), 0);
    for part in binary {
        text += &String::from_utf8_lossy(&buffer[start..part.start]);
        text += &charsets.decode(&buffer[part.clone()]);
        start = part.end;
    }
    text + &String::from_utf8_lossy(&buffer[start..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_settled_response_cannot_be_unmuted() {
        let mut output = Output::default();
        assert_eq!([output.set_muted(true), output.set_muted(false)], [false, true]);
        assert!(!output.sealed);
        output.settle();
        assert!(!output.set_muted(true) && !output.set_muted(false) && output.is_settled());
    }

    #[test]
    fn an_include_discards_down_to_its_floor_also_after_a_flush() {
        let mut output = Output::default();
        output.push_text("sent");
        output.take();
        output.push_bytes(b"head");
        output.floor = output.position();
        output.push_bytes(b"part");
        output.discard_own();
        let (buffer, binary) = output.take();
        assert_eq!((&buffer[..], binary.len(), binary[0].clone()), (&b"head"[..], 1, 0..4));
    }
}
