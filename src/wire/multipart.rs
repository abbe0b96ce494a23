//! `multipart/form-data`, read from the spool a chunk at a time.
//!
//! The libraries for it refuse a header that is folded over several lines, which mod_python took.

use std::fmt::Display;
use std::io;

use memchr::memmem;

use super::body::{CHUNK, Spool};
use super::form::FormError;
use super::part::Part;
use crate::site::settings::Limits;

/// The most that may stand between two parts' contents: a preamble, or a part's headers.
const MAX_HEAD: usize = 2 * CHUNK;

pub enum Event<'a> {
    Start(&'a Part),
    Data(&'a [u8]),
    /// The end of a part, with its content unless it is an upload.
    End(Part, Vec<u8>),
}

fn malformed(cause: impl Display) -> FormError {
    FormError::Malformed(cause.to_string())
}

pub fn read<E: From<FormError>>(
    body: &Spool,
    boundary: &str,
    limits: &Limits,
    mut handle: impl FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    let mut scanner = Scanner { chunks: body.chunks(), buffer: Vec::new(), start: 0 };
    let with_crlf = format!("\r\n--{boundary}");
    let (with_crlf, with_lf) = (with_crlf.as_bytes(), &with_crlf.as_bytes()[1..]);
    let dashed = &with_lf[1..];
    let check = |is_over, limit| if is_over { Err(FormError::TooLarge(limit)) } else { Ok(()) };
    let (mut fields, mut files, mut data) = (0, 0, 0);
    let _preamble = scanner.take_until(dashed)?;
    while !scanner.starts_with(b"--")? {
        let (head, has_crlf) = scanner.take_head(dashed)?;
        let part = Part::from_head(&head)?;
        let is_upload = part.is_upload();
        fields += 1;
        files += u32::from(is_upload);
        data += head.len();
        check(fields > limits.form_fields, "form_fields")?;
        check(files > limits.form_files, "form_files")?;
        check(data as u64 > limits.form_data.0, "form_data")?;
        handle(Event::Start(&part))?;
        let mut content = Vec::new();
        if scanner.skip_boundary(dashed)? {
            handle(Event::End(part, content))?;
            continue;
        }
        // With CRLF a bare line feed ends nothing, since an upload may hold any bytes.
        scanner.pass_until(if has_crlf { with_crlf } else { with_lf }, |piece| {
            if !is_upload {
                data += piece.len();
                check(data as u64 > limits.form_data.0, "form_data")?;
                content.extend_from_slice(piece);
            }
            handle(Event::Data(piece))
        })?;
        // Whether a carriage return before that boundary was content cannot be known.
        if !has_crlf && scanner.is_at_crlf() {
            return Err(malformed("its lines end in both LF and CRLF").into());
        }
        handle(Event::End(part, content))?;
    }
    Ok(())
}

struct Scanner<Chunks> {
    chunks: Chunks,
    buffer: Vec<u8>,
    /// Where the unread part of the buffer begins.
    start: usize,
}

impl<Chunks: Iterator<Item = io::Result<Vec<u8>>>> Scanner<Chunks> {
    fn unread(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn read_more(&mut self) -> Result<(), FormError> {
        let chunk = self.chunks.next().ok_or_else(|| malformed("it ends before its last boundary"));
        self.buffer.drain(..std::mem::take(&mut self.start));
        self.buffer.extend(chunk?.map_err(malformed)?);
        Ok(())
    }

    fn starts_with(&mut self, text: &[u8]) -> Result<bool, FormError> {
        while self.unread().len() < text.len() {
            self.read_more()?;
        }
        Ok(self.unread().starts_with(text))
    }

    /// Skips a boundary that stands right here, as it does after a part with no body.
    fn skip_boundary(&mut self, dashed: &[u8]) -> Result<bool, FormError> {
        // Any other boundary is still to come, so there are this many bytes.
        while self.unread().len() < dashed.len() + "--".len() {
            self.read_more()?;
        }
        let Some(after) = self.unread().strip_prefix(dashed) else { return Ok(false) };
        let after_padding = after.iter().find(|byte| !matches!(byte, b' ' | b'\t'));
        let is_here = after.starts_with(b"--") || matches!(after_padding, Some(b'\r' | b'\n'));
        self.start += if is_here { dashed.len() } else { 0 };
        Ok(is_here)
    }

    /// Whether the line of the boundary that has just been passed ends with CRLF.
    fn is_at_crlf(&mut self) -> bool {
        [&b"\r"[..], b"--\r"].iter().any(|end| self.starts_with(end).is_ok_and(|is_so| is_so))
    }

    /// What stands between a boundary and the empty line, and whether that line ends with CRLF.
    fn take_head(&mut self, dashed: &[u8]) -> Result<(Vec<u8>, bool), FormError> {
        let mut head = self.take_until(b"\n")?;
        loop {
            match self.take_until(b"\n")?.as_slice() {
                line @ (b"" | b"\r") => return Ok((head, line == b"\r")),
                line if line.starts_with(dashed) => {
                    return Err(malformed("a part has no empty line after its headers"));
                }
                line => head.extend([b"\n", line].concat()),
            }
            check_head(&head)?;
        }
    }

    /// Hands on all that comes before `end`, and skips `end`.
    fn pass_until<E: From<FormError>>(
        &mut self,
        end: &[u8],
        mut take: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        loop {
            let found = memmem::find(self.unread(), end);
            // The buffer may stop in the middle of `end`.
            let length = found.unwrap_or(self.unread().len().saturating_sub(end.len()));
            if length > 0 {
                take(&self.unread()[..length])?;
            }
            self.start += length;
            if found.is_some() {
                self.start += end.len();
                return Ok(());
            }
            self.read_more()?;
        }
    }

    fn take_until(&mut self, end: &[u8]) -> Result<Vec<u8>, FormError> {
        let mut taken = Vec::new();
        self.pass_until(end, |piece| {
            taken.extend_from_slice(piece);
            check_head(&taken)
        })?;
        Ok(taken)
    }
}

fn check_head(head: &[u8]) -> Result<(), FormError> {
    if head.len() > MAX_HEAD {
        return Err(malformed(format_args!("no part starts within {} KiB", MAX_HEAD >> 10)));
    }
    Ok(())
}
