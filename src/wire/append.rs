//! Appends short texts to a buffer. At these lengths a call to `memcpy` costs more than the copy.

use std::sync::LazyLock;

const BLOCK: usize = 16;
const LONGEST_ENTITY: usize = 8;

#[inline(always)]
pub fn text(buffer: &mut Vec<u8>, text: &[u8]) {
    match text.len() {
        0 => {}
        1 => buffer.push(text[0]),
        2..4 => overlapping::<2>(buffer, text),
        4..8 => overlapping::<4>(buffer, text),
        8..16 => overlapping::<8>(buffer, text),
        16..32 => overlapping::<16>(buffer, text),
        _ => buffer.extend_from_slice(text),
    }
}

/// Copies `N` to `2 * N` bytes as their first `N` and their last `N`.
#[inline(always)]
fn overlapping<const N: usize>(buffer: &mut Vec<u8>, text: &[u8]) {
    assert!((N..=2 * N).contains(&text.len()));
    buffer.reserve(text.len());
    let room = &mut buffer.spare_capacity_mut()[..text.len()];
    room[..N].write_copy_of_slice(&text[..N]);
    room[text.len() - N..].write_copy_of_slice(&text[text.len() - N..]);
    // SAFETY: the two copies cover all of `room`, which is within the capacity.
    unsafe { buffer.set_len(buffer.len() + text.len()) };
}

/// What html-escape makes of each byte, padded, and its length.
static ESCAPES: LazyLock<[([u8; LONGEST_ENTITY], u8); 256]> = LazyLock::new(|| {
    std::array::from_fn(|byte| {
        let mut escaped = Vec::new();
        match char::from(byte as u8) {
            ascii if ascii.is_ascii() => {
                _ = html_escape::encode_quoted_attribute_to_vec(ascii.to_string(), &mut escaped)
            }
            _ => escaped.push(byte as u8),
        }
        (std::array::from_fn(|at| escaped.get(at).copied().unwrap_or(0)), escaped.len() as u8)
    })
});

#[inline(always)]
pub fn escaped(buffer: &mut Vec<u8>, unescaped: &[u8]) {
    match unescaped.len() {
        4..8 if is_clean::<4>(unescaped) => overlapping::<4>(buffer, unescaped),
        8..BLOCK if is_clean::<8>(unescaped) => overlapping::<8>(buffer, unescaped),
        ..BLOCK => bytewise(buffer, unescaped),
        _ if is_clean::<BLOCK>(unescaped) => text(buffer, unescaped),
        _ => escaped_in_blocks(buffer, unescaped),
    }
}

/// Checks at least `N` bytes, `N` at a time; the last `N` may overlap those before.
#[inline(always)]
fn is_clean<const N: usize>(text: &[u8]) -> bool {
    for block in text.as_chunks::<N>().0 {
        if !is_clean_block(block) {
            return false;
        }
    }
    text.last_chunk::<N>().is_some_and(is_clean_block)
}

/// No short cuts, so that the whole block is compared at once.
#[inline(always)]
fn is_clean_block<const N: usize>(block: &[u8; N]) -> bool {
    let is_special = |byte: u8| (byte == b'"') | (byte | 1 == b'\'') | (byte | 2 == b'>');
    !block.iter().fold(false, |found, &byte| found | is_special(byte))
}

fn escaped_in_blocks(buffer: &mut Vec<u8>, text: &[u8]) {
    let (blocks, tail) = text.as_chunks::<BLOCK>();
    for block in blocks {
        if is_clean_block(block) {
            buffer.extend_from_slice(block)
        } else {
            bytewise(buffer, block)
        }
    }
    bytewise(buffer, tail);
}

/// Writes each byte's padded form and steps on by its real length: no branch to mispredict.
#[inline(always)]
fn bytewise(buffer: &mut Vec<u8>, text: &[u8]) {
    let escapes = &*ESCAPES;
    buffer.reserve(text.len() * LONGEST_ENTITY);
    let (room, mut length) = (buffer.spare_capacity_mut(), 0);
    for &byte in text {
        let (padded, real_length) = &escapes[usize::from(byte)];
        room[length..length + LONGEST_ENTITY].write_copy_of_slice(padded);
        length += usize::from(*real_length);
    }
    // SAFETY: each step wrote at least the bytes that it counted, within the capacity.
    unsafe { buffer.set_len(buffer.len() + length) };
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_html_escape_at_every_place_and_length() {
        for character in (0..=0x17F).filter_map(char::from_u32) {
            for before in 0..35 {
                let text = format!("{}{character}{}", "a".repeat(before), "b".repeat(before % 19));
                let (mut plain, mut escaped) = (b">".to_vec(), b">".to_vec());
                super::text(&mut plain, text.as_bytes());
                super::escaped(&mut escaped, text.as_bytes());
                assert_eq!(&plain[1..], text.as_bytes());
                assert_eq!(&escaped[1..], html_escape::encode_quoted_attribute(&text).as_bytes());
            }
        }
    }
}
