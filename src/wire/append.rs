//! Appends short texts to a buffer. At these lengths a call to `memcpy` costs more than the copy.

#[inline(always)]
pub fn text(buffer: &mut Vec<u8>, text: &[u8]) {
    match text.len() {
        0 => {}
        1 => buffer.push(text[0]),
        2..4 => overlapping::<2>(buffer, text),
        4..8 => overlapping::<4>(buffer, text),
        8..16 => overlapping::<8>(buffer, text),
        16..32 => overlapping::<16>(buffer, text),
        32..64 => overlapping::<32>(buffer, text),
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

#[cfg(test)]
mod tests {
    #[test]
    fn copies_texts_of_every_length() {
        let bytes: Vec<u8> = (0..100).collect();
        for length in 0..bytes.len() {
            let mut buffer = vec![255];
            super::text(&mut buffer, &bytes[..length]);
            assert_eq!(buffer, [&[255], &bytes[..length]].concat());
        }
    }
}
