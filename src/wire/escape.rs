//! Escapes text for HTML as html-escape does, sixteen bytes at a time.
//!
//! Every read is a checked one, within the text. Writes may run a block past what they count.

use std::mem::MaybeUninit;
use std::sync::LazyLock;

use wide::u8x16;

use super::append;

const BLOCK: usize = 16;
const LONGEST_ENTITY: usize = 6;
/// A long text goes in pieces, so that room for its worst case is not asked for all at once.
const PIECE: usize = 4 << 10;

/// What html-escape makes of each byte, padded, with its length in the last place. As a number
/// an entry is moved in one piece.
type Entities = [u64; 256];

static ENTITIES: LazyLock<Entities> = LazyLock::new(|| {
    std::array::from_fn(|byte| {
        let mut escaped = Vec::new();
        match char::from(byte as u8) {
            ascii if ascii.is_ascii() => {
                _ = html_escape::encode_quoted_attribute_to_vec(ascii.to_string(), &mut escaped)
            }
            _ => escaped.push(byte as u8),
        }
        assert!(escaped.len() <= LONGEST_ENTITY);
        let mut entry = [0; 8];
        entry[..escaped.len()].copy_from_slice(&escaped);
        entry[7] = escaped.len() as u8;
        u64::from_ne_bytes(entry)
    })
});

#[inline(always)]
pub fn append(buffer: &mut Vec<u8>, text: &[u8]) {
    match text.len() {
        4..8 if is_clean::<4>(text) => append::text(buffer, text),
        8..BLOCK if is_clean::<8>(text) => append::text(buffer, text),
        ..BLOCK => Room::after(buffer, text).fill(Room::bytewise),
        _ => append_long(buffer, text),
    }
}

#[inline(never)]
fn append_long(buffer: &mut Vec<u8>, text: &[u8]) {
    for piece in text.chunks(PIECE) {
        Room::after(buffer, piece).fill(Room::in_blocks);
    }
}

/// A bit for each byte that has an entity.
#[inline(always)]
fn specials(bytes: u8x16) -> u32 {
    let all = u8x16::splat;
    let quotes = bytes.simd_eq(all(b'"'));
    let ampersands_and_apostrophes = (bytes | all(1)).simd_eq(all(b'\''));
    let brackets = (bytes | all(2)).simd_eq(all(b'>'));
    (quotes | ampersands_and_apostrophes | brackets).to_bitmask()
}

/// Checks `N` to `2 * N` bytes as their first `N` and their last `N`.
#[inline(always)]
fn is_clean<const N: usize>(text: &[u8]) -> bool {
    let word = |part: &[u8]| {
        let mut bytes = [0; 8];
        bytes[..N].copy_from_slice(part);
        u64::from_ne_bytes(bytes)
    };
    // By way of numbers, the halves meet in a register and not in memory.
    let block = (u128::from(word(&text[..N])) << 64 | u128::from(word(&text[text.len() - N..])))
        .to_ne_bytes();
    specials(u8x16::from_array(block)) == 0
}

/// The end of a buffer, with room for a text's longest possible form and one block more.
struct Room<'a> {
    buffer: &'a mut Vec<u8>,
    next: *mut MaybeUninit<u8>,
    text: &'a [u8],
    entities: &'a Entities,
}

impl<'a> Room<'a> {
    #[inline(always)]
    fn after(buffer: &'a mut Vec<u8>, text: &'a [u8]) -> Self {
        buffer.reserve(text.len() * LONGEST_ENTITY + BLOCK);
        let next = buffer.spare_capacity_mut().as_mut_ptr();
        Self { buffer, next, text, entities: &ENTITIES }
    }

    #[inline(always)]
    fn fill(mut self, escape: impl FnOnce(&mut Self)) {
        escape(&mut self);
        let length = self.next.addr() - self.buffer.as_ptr().addr();
        // SAFETY: `put` has written every byte up to `next`, within the capacity.
        unsafe { self.buffer.set_len(length) };
    }

    /// Writes all the bytes, and keeps `kept` of them in place of the text's next `used`.
    #[inline(always)]
    fn put<Bytes: Copy>(&mut self, bytes: Bytes, kept: usize, used: usize) {
        const { assert!(size_of::<Bytes>() <= BLOCK) };
        debug_assert!(kept <= size_of::<Bytes>() && kept <= used * LONGEST_ENTITY);
        self.text = &self.text[used..];
        // SAFETY: no byte of the text becomes more than `LONGEST_ENTITY`, so a block of the room
        // is always left, and no more than a block is written.
        unsafe {
            self.next.cast::<Bytes>().write_unaligned(bytes);
            self.next = self.next.add(kept);
        }
    }

    #[inline(always)]
    fn put_entity(&mut self, byte: u8) {
        let entity = self.entities[usize::from(byte)];
        self.put(entity, entity.to_ne_bytes()[7].into(), 1);
    }

    /// There is no branch on a byte, and so none to mispredict.
    #[inline(always)]
    fn bytewise(&mut self) {
        while let Some(&byte) = self.text.first() {
            self.put_entity(byte);
        }
    }

    #[inline(always)]
    fn in_blocks(&mut self) {
        let whole = self.text;
        while let Some(block) = self.text.first_chunk().copied().map(u8x16::from_array) {
            match specials(block) {
                0 => self.put(block, BLOCK, BLOCK),
                found => {
                    let clean = found.trailing_zeros() as usize;
                    self.put(block, clean, clean);
                    self.put_entity(self.text[0]);
                }
            }
        }
        // A clean last block is as it was in the output too, so it can be written over its start.
        match whole.last_chunk().copied().map(u8x16::from_array) {
            Some(last) if specials(last) == 0 => {
                // SAFETY: the part of the block that is no longer in `text` has been put unchanged.
                self.next = unsafe { self.next.sub(BLOCK - self.text.len()) };
                self.text = &whole[whole.len() - BLOCK..];
                self.put(last, BLOCK, BLOCK);
            }
            _ => self.bytewise(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn check(text: &str) {
        let mut escaped = b">".to_vec();
        super::append(&mut escaped, text.as_bytes());
        assert_eq!(escaped, format!(">{}", html_escape::encode_quoted_attribute(text)).as_bytes());
    }

    #[test]
    fn agrees_with_html_escape_at_every_place_and_length() {
        for character in (0..=0x17F).filter_map(char::from_u32) {
            for (before, after) in (0..35).flat_map(|before| (0..19).map(move |n| (before, n))) {
                check(&format!("{}{character}{}", "a".repeat(before), "b".repeat(after)));
            }
        }
    }

    #[test]
    fn agrees_where_every_byte_takes_the_most_room() {
        for length in (0..70).chain(super::PIECE - 20..super::PIECE + 20) {
            check(&"\"".repeat(length));
            check(&format!("{}{}", "'".repeat(length), "é".repeat(9)));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn agrees_on_mixed_text(text in "([a-z é]{0,24}[<>&\"']{0,3}){0,8}") {
            check(&text);
        }
    }
}
