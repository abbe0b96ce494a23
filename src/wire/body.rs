//! A request body, kept in memory while it is small and in a nameless file after that.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

const IN_MEMORY: usize = 256 << 10;
pub const CHUNK: usize = 64 << 10;

#[derive(Default)]
pub struct Spool {
    memory: Vec<u8>,
    file: Option<File>,
    length: u64,
}

impl Spool {
    pub fn of_bytes(memory: Vec<u8>) -> Self {
        Self { length: memory.len() as u64, memory, file: None }
    }

    pub fn of_file(file: File, length: u64) -> Self {
        Self { memory: Vec::new(), file: Some(file), length }
    }

    /// The bytes in memory, and the file. The whole body is in one of the two.
    pub fn parts(&self) -> (&[u8], Option<&File>) {
        (&self.memory, self.file.as_ref())
    }

    pub fn len(&self) -> u64 {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Whether adding this many bytes would touch the disk.
    pub fn would_spill(&self, more: usize) -> bool {
        self.file.is_some() || self.memory.len() + more > IN_MEMORY
    }

    pub fn push(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.file.is_none() && self.would_spill(bytes.len()) {
            self.file.insert(tempfile::tempfile()?).write_all(&std::mem::take(&mut self.memory))?;
        }
        match &mut self.file {
            Some(file) => file.write_all(bytes)?,
            None => self.memory.extend_from_slice(bytes),
        }
        self.length += bytes.len() as u64;
        Ok(())
    }

    /// Up to `limit` bytes from `start`.
    pub fn read(&self, start: u64, limit: usize) -> io::Result<Vec<u8>> {
        let count = self.length.saturating_sub(start).min(limit as u64) as usize;
        let Some(file) = &self.file else {
            return Ok(self.memory[start as usize..][..count].to_vec());
        };
        let mut bytes = vec![0; count];
        file.read_exact_at(&mut bytes, start).map(|()| bytes)
    }

    /// Up to `limit` bytes from `start`, through the first line feed.
    pub fn read_line(&self, start: u64, limit: usize) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let step = line.len().clamp(256, CHUNK).min(limit - line.len());
            let chunk = self.read(start + line.len() as u64, step)?;
            let end = memchr::memchr(b'\n', &chunk);
            line.extend_from_slice(&chunk[..end.map_or(chunk.len(), |end| end + 1)]);
            if end.is_some() || chunk.is_empty() {
                return Ok(line);
            }
        }
    }

    pub fn chunks(&self) -> impl Iterator<Item = io::Result<Vec<u8>>> {
        (0..self.length).step_by(CHUNK).map(|start| self.read(start, CHUNK))
    }
}
