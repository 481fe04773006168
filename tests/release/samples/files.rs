//! What a running node makes of a release's config and key files, and the encodings of all files.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::facts::{Facts, check};
use crate::release::releases::Build;
use crate::support::{Cluster, Node, PATIENCE, output_of};

/// A node on loopback that takes its key, if any, from its flags or its config file.
fn start(build: &Build, flags: &str, file: &Path) -> Node {
    let mut command = build.command(&format!("node --listen 127.0.0.1:0 {flags}"));
    command.arg(file);
    Node::start_with_clients(command, build.binary.clone())
}

/// A text in each encoding that a release reads, with the encoding's name.
fn encodings(text: &str) -> Vec<(String, Vec<u8>)> {
    let mut all = vec![("UTF-8 with CR".into(), text.replace('\n', "\r").into())];
    for (form, mark, ending) in [("LF", "", "\n"), ("a mark and CRLF", "\u{feff}", "\r\n")] {
        let text = format!("{mark}{}", text.replace('\n', ending));
        let (units, points) = (|| text.encode_utf16(), || text.chars().map(u32::from));
        let encoded: [(_, Vec<u8>); 5] = [
            ("UTF-8", text.bytes().collect()),
            ("UTF-16LE", units().flat_map(u16::to_le_bytes).collect()),
            ("UTF-16BE", units().flat_map(u16::to_be_bytes).collect()),
            ("UTF-32LE", points().flat_map(u32::to_le_bytes).collect()),
            ("UTF-32BE", points().flat_map(u32::to_be_bytes).collect()),
        ];
        all.extend(encoded.map(|(name, bytes)| (format!("{name} with {form}"), bytes)));
    }
    all
}

/// `config` prints its defaults from a list of its own, so only a running node shows the real ones.
#[test]
fn a_node_runs_with_the_same_settings_and_defaults() {
    check("settings", |release, build| {
        let mut facts = Facts::default();
        for file in ["config/empty.toml", "config/running.toml"] {
            let node = start(build, "--config", &release.path(file));
            let status = node.status();
            let mode = fs::metadata(node.socket()).unwrap().permissions().mode() & 0o777;
            let cap = status.budget.max_bandwidth_bits_per_second;
            for (setting, value) in [
                ("cluster", status.cluster),
                ("zone", status.zone),
                ("keys", status.keys.to_string()),
                ("backend", status.io.backend),
                ("workers", status.io.workers.to_string()),
                ("max-bandwidth", cap.map_or("none".into(), |bits| bits.to_string())),
                ("max-memory", status.budget.max_memory_bytes.to_string()),
                ("socket-mode", format!("{mode:o}")),
            ] {
                facts.add(format!("a node with {file}: {setting}"), value);
            }
        }
        facts
    });
}

/// How many keys a node finds in a file, and the start of the hello that the node sends to a seed.
/// Those bytes end with the id of the key that seals, which is derived from the whole key.
fn keys_in(build: &Build, file: &Path) -> String {
    let seed = UdpSocket::bind("127.0.0.1:0").unwrap();
    seed.set_read_timeout(Some(PATIENCE)).unwrap();
    let node = start(build, &format!("--join {} --key-file", seed.local_addr().unwrap()), file);
    let mut hello = [0; 12];
    seed.recv(&mut hello).unwrap();
    format!("{} keys, and a hello that starts {hello:02x?}", node.status().keys)
}

#[test]
fn key_files_give_the_same_keys() {
    check("keys", |release, build| {
        let mut facts = Facts::default();
        for file in release.files("keys") {
            facts.add(file.file_name().unwrap().display(), keys_in(build, &file));
        }
        let key = output_of(&mut build.command("keygen"));
        let digits = key.chars().filter(char::is_ascii_hexdigit).count();
        facts.add("`keygen` prints", format!("{digits} hexadecimal digits in {} bytes", key.len()));
        facts
    });
}

#[test]
fn files_mean_the_same_in_every_encoding() {
    check("encodings", |release, build| {
        let cluster = Cluster::on_loopback();
        let printed_by = |arguments, file: &Path| output_of(build.command(arguments).arg(file));
        let meaning = |sample: &str, file: &Path| match sample.split_once('/') {
            Some(("keys", _)) => keys_in(build, file),
            Some(("config", _)) => printed_by("config", file),
            _ => printed_by("sim --json", file),
        };
        let mut facts = Facts::default();
        for sample in ["keys/untidy.key", "config/spellings.toml", "scenarios/path.toml"] {
            let text = fs::read_to_string(release.path(sample)).unwrap();
            let plain = meaning(sample, &cluster.file("sample", &text));
            for (encoding, bytes) in encodings(&text) {
                let same = meaning(sample, &cluster.file("sample", bytes)) == plain;
                facts.add(format!("{sample} in {encoding}"), if same { "same" } else { "differs" });
            }
        }
        facts
    });
}
