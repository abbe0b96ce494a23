//! Reads and writes `co_linetable`, whose format is the same from Python 3.11 on
//! (CPython's `Objects/locations.md`).

/// The source position of some instructions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub line: i64,
    pub end_line: i64,
    pub columns: Option<(usize, usize)>,
}

const ONE_LINE: u8 = 10;
const NO_COLUMNS: u8 = 13;
const LONG: u8 = 14;
const NO_POSITION: u8 = 15;

/// Passes every position in a table through `move_to`. The two first lines are the code object's
/// `co_firstlineno` before and after.
pub fn rewrite(
    table: &[u8],
    first_lines: (i64, i64),
    mut move_to: impl FnMut(Position) -> Position,
) -> Vec<u8> {
    let (mut old_line, mut new_line) = first_lines;
    let mut reader = Reader(table.iter());
    let mut out = Vec::with_capacity(table.len() * 2);
    while let Some(&head) = reader.0.next() {
        let head_with = |form: u8| 0x80 | form << 3 | head & 7;
        let Some(old) = reader.position(head >> 3 & 15, old_line) else {
            out.push(head_with(NO_POSITION));
            continue;
        };
        let new = move_to(old);
        out.push(head_with(if new.columns.is_some() { LONG } else { NO_COLUMNS }));
        let delta = new.line - new_line;
        push_varint(&mut out, delta.unsigned_abs() << 1 | u64::from(delta < 0));
        if let Some((start, end)) = new.columns {
            for value in [new.end_line.abs_diff(new.line), start as u64 + 1, end as u64 + 1] {
                push_varint(&mut out, value);
            }
        }
        (old_line, new_line) = (old.line, new.line);
    }
    out
}

fn push_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 64 {
        out.push(64 | (value & 63) as u8);
        value >>= 6;
    }
    out.push(value as u8);
}

struct Reader<'a>(std::slice::Iter<'a, u8>);

impl Reader<'_> {
    fn byte(&mut self) -> usize {
        self.0.next().copied().unwrap_or(0).into()
    }

    fn varint(&mut self) -> usize {
        let mut value = 0;
        for shift in (0..36).step_by(6) {
            let byte = self.byte();
            value |= (byte & 63) << shift;
            if byte < 64 {
                break;
            }
        }
        value
    }

    fn signed_varint(&mut self) -> i64 {
        let value = self.varint() as i64;
        if value & 1 == 1 { -(value >> 1) } else { value >> 1 }
    }

    fn position(&mut self, form: u8, previous_line: i64) -> Option<Position> {
        let (delta, extra_lines, columns) = match form {
            NO_POSITION => return None,
            LONG => {
                let (delta, extra_lines) = (self.signed_varint(), self.varint());
                (delta, extra_lines, self.varint().checked_sub(1).zip(self.varint().checked_sub(1)))
            }
            NO_COLUMNS => (self.signed_varint(), 0, None),
            ONE_LINE.. => (i64::from(form - ONE_LINE), 0, Some((self.byte(), self.byte()))),
            _ => {
                let packed = self.byte();
                let start = usize::from(form) * 8 + (packed >> 4);
                (0, 0, Some((start, start + (packed & 15))))
            }
        };
        let line = previous_line + delta;
        Some(Position { line, end_line: line + extra_lines as i64, columns })
    }
}
