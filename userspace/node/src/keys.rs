//! Key files: a key in hexadecimal on each line, with `#` comments.
//!
//! No error or log line here quotes the file, since a line that is nearly a key is nearly a secret.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use gravicast_proto::{Key, Keyring};
use gravicast_text::file;
use rustix::rand::{GetRandomFlags, getrandom};

use crate::error::{Error, ErrorKind, Result};

/// A new random cluster key, as one line for a [key file](crate::NodeBuilder::key_file).
///
/// ```
/// assert_eq!(gravicast::generate_key()?.len(), 64);
/// # Ok::<(), gravicast::Error>(())
/// ```
pub fn generate_key() -> Result<String> {
    random::<{ Key::BYTES }>().map(hex::encode)
}

/// Up to 256 bytes from the kernel's generator, which gives that many in one call.
pub(crate) fn random<const BYTES: usize>() -> Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    rustix::io::retry_on_intr(|| getrandom(&mut bytes[..], GetRandomFlags::empty()))
        .map_err(Error::system("get random bytes"))?;
    Ok(bytes)
}

pub(crate) fn read(path: &Path) -> Result<Keyring> {
    let name = path.display();
    let text = file::read(path).map_err(|cause| {
        let check = "check the path, or make the file with `gravicast keygen`";
        let (kind, fix) = match cause.kind() {
            io::ErrorKind::PermissionDenied => (ErrorKind::System, "let the node's user read it"),
            io::ErrorKind::FileTooLarge => (ErrorKind::Invalid, check),
            _ => (ErrorKind::System, check),
        };
        Error::new(kind, format!("cannot read the key file {name}: {cause}; {fix}"))
    })?;
    let keys = parse(&text).map_err(|why| {
        Error::invalid(format!("the key file {name} {why}; make a key with `gravicast keygen`"))
    })?;
    if path.metadata().is_ok_and(|about| about.is_file() && about.mode() & 0o004 != 0) {
        tracing::warn!("others can read the key file {name}; run `chmod 600` on it");
    }
    Ok(keys)
}

fn parse(text: &str) -> Result<Keyring, String> {
    let mut keys = Vec::new();
    for (line, number) in text.lines().zip(1..) {
        let line = line.split('#').next().unwrap_or_default();
        // Files that were joined with `cat` each bring a byte-order mark.
        let digits = line.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !digits.is_empty() {
            let mut key = [0; Key::BYTES];
            hex::decode_to_slice(digits, &mut key).map_err(|_| {
                format!("has no key on line {number}: a key is 64 hexadecimal digits")
            })?;
            keys.push(Key::new(&key));
        }
    }
    if keys.is_empty() { Err("holds no key".into()) } else { Ok(Keyring(keys)) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ids(bytes: &[u8]) -> Vec<u32> {
        parse(&file::decode(bytes)).unwrap().0.iter().map(Key::id).collect()
    }

    #[test]
    fn files_work_as_people_save_them() {
        let (new, old) = (generate_key().unwrap(), generate_key().unwrap());
        let clean = ids(format!("{new}\n{old}\n").as_bytes());
        assert!(clean.len() == 2 && clean[0] != clean[1]);

        let untidy = format!("# clé\r\n\r\n  {new}\t# today\r\n{} ", old.to_uppercase());
        for text in
            [untidy.clone(), format!("\u{feff}{untidy}"), format!("\u{feff}{new}\r\u{feff}{old}")]
        {
            let units = || text.encode_utf16();
            assert_eq!(ids(text.as_bytes()), clean);
            assert_eq!(ids(&units().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), clean);
            assert_eq!(ids(&units().flat_map(u16::to_be_bytes).collect::<Vec<_>>()), clean);
        }
    }

    #[test]
    fn an_error_names_the_line_and_not_its_text() {
        let key = generate_key().unwrap();
        let error = parse(&format!("{key}\n{}\n", &key[1..])).unwrap_err();
        assert!(error.contains("line 2") && !error.contains(&key[1..9]), "{error}");
        assert_eq!(parse("# soon\n").unwrap_err(), "holds no key");
    }
}
