//! Text files as people save them: with a byte-order mark, in UTF-16, with any line ending.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Far above any file written by hand, and it keeps `/dev/zero` from filling memory.
const FILE_BYTES_MAX: u64 = 1 << 20;

/// Reads a small file.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(FILE_BYTES_MAX).read_to_end(&mut bytes)? as u64 == FILE_BYTES_MAX {
        return Err(io::Error::other("it is over 1 MiB; is it the right file?"));
    }
    Ok(bytes)
}

/// Decodes a file, with `\n` for every line ending and a space for each no-break space.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err("it is UTF-32, or not text; save it as UTF-8".into());
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    Ok(text.replace('\u{a0}', " "))
}
