//! Packets as the first release sent them. Every release must go on reading them.

use std::time::Duration;

use gravicast_proto::wire::sections;
use gravicast_proto::{
    ClusterId, DropReason, Identity, Instant, Key, Keyring, Label, NodeId, Opener,
};

use crate::rig::Rig;

/// A line for each packet: its recipient's slot in the rig, and its bytes in hex.
const SAMPLES: &str = include_str!("../samples/data-v1.txt");

fn keys() -> Keyring {
    Keyring(vec![Key::new(&std::array::from_fn(|byte| byte as u8))])
}

fn sent() -> Vec<Vec<u8>> {
    vec![b"f=50.01".to_vec(), Vec::new(), vec![b'x'; 1_400], b"last".to_vec()]
}

#[test]
fn the_first_releases_packets_still_open_and_deliver() {
    let mut rig = Rig::new(1, &[1.0], 1_232, &keys());
    rig.loss = 1.0;
    let mut kinds = Vec::new();
    for line in SAMPLES.lines().filter(|line| !line.starts_with('#')) {
        let (to, hex) = line.split_once(' ').unwrap();
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        let mut bytes: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
        let recipient = u32::from_le_bytes(bytes[28..32].try_into().unwrap());
        let cluster = ClusterId::of(&Label::default());
        let mut opener = Opener::new(Identity { id: NodeId(recipient.into()), cluster }, &keys());
        let packet = opener.open(Instant::START, &mut bytes).unwrap();
        for section in sections(packet.body).map(Result::unwrap) {
            kinds.push(section.kind);
            rig.inject(to.parse().unwrap(), packet.sender, section);
        }
        rig.run(Duration::from_millis(1));
    }
    crate::assert_whole(&rig, 1, &sent());
    assert!([1, 2, 3, 4, 6].iter().all(|kind| kinds.contains(kind)), "{kinds:?}");
    for member in &rig.members {
        assert_eq!(member.drops.get(DropReason::Malformed), 0);
        assert_eq!(member.drops.get(DropReason::UnknownSection), 0);
    }
}
