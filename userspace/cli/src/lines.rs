//! Cuts input into lines, in large reads and in bounded memory.

use std::io::{self, Read};

/// Large enough that the system call is lost in the copy, and small enough to stay in the cache.
const READ_BYTES: usize = 256 << 10;

/// One line of the input.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Line<'a> {
    /// The line's bytes, less the final `\n`.
    Whole(&'a [u8]),
    /// The line is over the limit. That is reported as soon as it is known, and the rest of the
    /// line is thrown away.
    Oversize,
}

/// A reader of lines. Call [`fill`](Self::fill), then take [`lines`](Self::lines), in turn.
pub(crate) struct LineReader {
    buffer: Vec<u8>,
    /// The unread part of the buffer.
    start: usize,
    end: usize,
    line_bytes_max: usize,
    /// Inside a line that was reported as oversize.
    skipping: bool,
    ended: bool,
}

impl LineReader {
    pub(crate) fn new(line_bytes_max: usize) -> Self {
        let buffer = vec![0; line_bytes_max + READ_BYTES];
        Self { buffer, start: 0, end: 0, line_bytes_max, skipping: false, ended: false }
    }

    /// Reads once, and returns the number of bytes: 0 at the end of the input.
    pub(crate) fn fill(&mut self, input: &mut impl Read) -> io::Result<usize> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        let bytes = input.read(&mut self.buffer[self.end..self.end + READ_BYTES])?;
        self.end += bytes;
        self.ended = bytes == 0;
        Ok(bytes)
    }

    /// The lines that are complete. Take them all before the next `fill`.
    pub(crate) fn lines(&mut self) -> impl Iterator<Item = Line<'_>> {
        let Self { buffer, start, end, line_bytes_max, skipping, ended } = self;
        let buffer = &buffer[..*end];
        std::iter::from_fn(move || {
            loop {
                let rest = &buffer[*start..];
                let newline = memchr::memchr(b'\n', rest);
                let line = &rest[..newline.unwrap_or(rest.len())];
                let oversize = line.len() > *line_bytes_max;
                if rest.is_empty() || !(newline.is_some() || oversize || *skipping || *ended) {
                    return None;
                }
                *start += line.len() + usize::from(newline.is_some());
                if !std::mem::replace(skipping, newline.is_none()) {
                    return Some(if oversize { Line::Oversize } else { Line::Whole(line) });
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::sample::select;

    use super::*;

    const LIMIT: usize = 4;

    fn read_all(input: &[u8], piece_bytes: usize) -> Vec<Option<Vec<u8>>> {
        let mut reader = LineReader::new(LIMIT);
        let mut lines = Vec::new();
        for mut piece in input.chunks(piece_bytes).chain([&[][..]]) {
            reader.fill(&mut piece).unwrap();
            lines.extend(reader.lines().map(|line| match line {
                Line::Whole(bytes) => Some(bytes.to_vec()),
                Line::Oversize => None,
            }));
        }
        lines
    }

    proptest::proptest! {
        #[test]
        fn lines_do_not_depend_on_where_reads_end(
            input in vec(select(&b"\n\r\xffa"[..]), 0..60),
            piece_bytes in 1..12usize,
        ) {
            let expected: Vec<_> = input
                .split_inclusive(|&byte| byte == b'\n')
                .map(|line| line.strip_suffix(b"\n").unwrap_or(line))
                .map(|line| (line.len() <= LIMIT).then(|| line.to_vec()))
                .collect();
            assert_eq!(read_all(&input, piece_bytes), expected);
        }
    }

    #[test]
    fn an_endless_line_is_told_once_and_not_kept() {
        let mut reader = LineReader::new(LIMIT);
        let mut told = 0;
        for _ in 0..100 {
            assert_eq!(reader.fill(&mut io::repeat(b'x')).unwrap(), READ_BYTES);
            told += reader.lines().filter(|line| *line == Line::Oversize).count();
        }
        assert_eq!(told, 1);
    }
}
