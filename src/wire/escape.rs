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
        ..BLOCK => with_room(buffer, text, Room::bytewise),
        length @ BLOCK..32
            if specials(block_at(text, 0)) | specials(block_at(text, length - BLOCK)) == 0 =>
        {
            append::text(buffer, text)
        }
        _ => append_long(buffer, text),
    }
}

#[inline(never)]
fn append_long(buffer: &mut Vec<u8>, text: &[u8]) {
    for piece in text.chunks(PIECE) {
        with_room(buffer, piece, Room::in_blocks);
    }
}

#[inline(always)]
fn block_at(text: &[u8], start: usize) -> u8x16 {
    let mut block = [0; BLOCK];
    block.copy_from_slice(&text[start..start + BLOCK]);
    u8x16::from_array(block)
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

/// Runs one of `Room`'s two ways to escape a text, each of which takes every byte once.
#[inline(always)]
fn with_room(buffer: &mut Vec<u8>, text: &[u8], escape: impl FnOnce(&mut Room, &[u8])) {
    buffer.reserve(text.len() * LONGEST_ENTITY + BLOCK);
    let mut room = Room { next: buffer.spare_capacity_mut().as_mut_ptr(), entities: &ENTITIES };
    escape(&mut room, text);
    let length = room.next.addr() - buffer.as_ptr().addr();
    // SAFETY: `put` has written every byte up to `next`, within the capacity.
    unsafe { buffer.set_len(length) };
}

/// The end of a buffer, with room for a text's longest possible form and one block more.
struct Room {
    next: *mut MaybeUninit<u8>,
    entities: &'static Entities,
}

impl Room {
    /// Writes all of `bytes`, and keeps the first `kept` of them.
    #[inline(always)]
    fn put<Bytes: Copy>(&mut self, bytes: Bytes, kept: usize) {
        const { assert!(size_of::<Bytes>() <= BLOCK) };
        debug_assert!(kept <= size_of::<Bytes>());
        // SAFETY: no byte of the text is kept as more than `LONGEST_ENTITY`, so a block of the room
        // is always left, and no more than a block is written.
        unsafe {
            self.next.cast::<Bytes>().write_unaligned(bytes);
            self.next = self.next.add(kept);
        }
    }

    #[inline(always)]
    fn put_entity(&mut self, byte: u8) {
        let entity = self.entities[usize::from(byte)];
        self.put(entity, entity.to_ne_bytes()[7].into());
    }

    /// Escapes a text a byte at a time. There is no branch on a byte, and so none to mispredict.
    #[inline(always)]
    fn bytewise(&mut self, text: &[u8]) {
        text.iter().for_each(|&byte| self.put_entity(byte));
    }

    #[inline(always)]
    fn in_blocks(&mut self, text: &[u8]) {
        let (blocks, tail) = text.as_chunks::<BLOCK>();
        for (index, block) in blocks.iter().enumerate() {
            let whole = u8x16::from_array(*block);
            match (specials(whole), text[index * BLOCK..].first_chunk()) {
                (0, _) => self.put(whole, BLOCK),
                (found, Some(with_next)) => self.around_specials(with_next, found),
                (_, None) => self.bytewise(block),
            }
        }
        match text.len().checked_sub(BLOCK).map(|start| block_at(text, start)) {
            Some(last) if specials(last) == 0 => {
                // SAFETY: the part of this block before the tail is clean, and so has been put as it is.
                self.next = unsafe { self.next.sub(BLOCK - tail.len()) };
                self.put(last, BLOCK);
            }
            _ => self.bytewise(tail),
        }
    }

    /// Escapes the first block. Each clean part is copied as a whole one, which the second allows.
    #[inline(always)]
    fn around_specials(&mut self, blocks: &[u8; 2 * BLOCK], mut found: u32) {
        let mut done = 0;
        while found != 0 {
            let special = found.trailing_zeros() as usize % BLOCK;
            self.put(block_at(blocks, done), special - done);
            self.put_entity(blocks[special]);
            (done, found) = (special + 1, found & (found - 1));
        }
        self.put(block_at(blocks, done), BLOCK - done);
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
