//! Text files as people save them: with a byte-order mark, in UTF-16 or UTF-32, with any line
//! ending.
//!
//! Key, config and scenario files are all read here.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Far above any file written by hand, and low enough to keep `/dev/zero` from filling memory.
const FILE_BYTES_MAX: u64 = 1 << 20;

/// Reads and [decodes](decode) a small file.
pub fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(FILE_BYTES_MAX + 1).read_to_end(&mut bytes)? as u64 > FILE_BYTES_MAX {
        let why = "it is over 1 MiB, so it cannot be the right file";
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, why));
    }
    Ok(decode(&bytes))
}

/// Decodes a file, with `\n` for every line ending and a space for each no-break space.
///
/// With no byte-order mark, the zeros around the first character tell the encoding. Bytes that are
/// not valid in the encoding become U+FFFD, which does no harm in a comment and fails its line
/// anywhere else.
pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        units.map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0, 0, ..] => utf32(u32::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    text.replace('\u{a0}', " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_alike_with_or_without_a_mark() {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}# clé\r\na\u{a0}b\rc\n");
            let encodings: [Vec<u8>; 5] = [
                text.bytes().collect(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_le_bytes).collect(),
                text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect(),
            ];
            for bytes in encodings {
                assert_eq!(decode(&bytes), "# clé\na b\nc\n", "{bytes:x?}");
            }
        }
    }
}
