//! A member that damages stripes, parity and the signs of congestion.

use std::collections::BTreeSet;
use std::time::Duration;

use gravicast_proto::wire::{Section, sections};
use gravicast_proto::{DropReason, Keyring, NodeId, Rng, Shape};
use rand::seq::IndexedRandom;
use rand::{Rng as _, SeedableRng};

use crate::rig::Rig;

const RUMOR: u8 = 1;
const BEACON: u8 = 2;
const REPORT: u8 = 3;
const PARITY: u8 = 8;
const COMPLAINT: u8 = 9;
const RELIEF: u8 = 10;

/// The bytes of the stream and the origin that start a section.
const ORIGIN_BYTES: usize = 17;
/// Every field of a section lies within this many bytes.
const FIELDS_BYTES: usize = 96;

#[derive(Clone)]
struct Recorded {
    from: NodeId,
    to: usize,
    kind: u8,
    body: Vec<u8>,
}

/// The sections that were sent, and for each report a complaint and a plea, which the rig's links
/// give no cause for.
fn record(rig: &Rig) -> Vec<Recorded> {
    let mut recorded = Vec::new();
    for &(to, ref packet) in &rig.sent {
        let from = NodeId(u64::from_le_bytes(packet[12..20].try_into().unwrap()));
        for Section { kind, body } in sections(&packet[36..packet.len() - 16]).flatten() {
            recorded.push(Recorded { from, to, kind, body: body.to_vec() });
            if kind == REPORT {
                for (kind, fields) in
                    [(COMPLAINT, &[60, 9, 26, 0, 0][..]), (RELIEF, &[100, 0xff, 0x7f])]
                {
                    let body = [&body[..ORIGIN_BYTES], fields].concat();
                    recorded.push(Recorded { from, to, kind, body });
                }
            }
        }
    }
    recorded
}

/// Changes a byte of a field, or puts a long varint in its place.
fn damage(body: &mut Vec<u8>, rng: &mut Rng) {
    let place = rng.random_range(ORIGIN_BYTES..body.len().min(FIELDS_BYTES));
    let last = *[0, 1, 0x3c, 0x7f, 0xff, rng.random()].choose(rng).unwrap();
    let leading = *[0, 0, 0, 1, 2, 4, 6, 8].choose(rng).unwrap();
    body.splice(place..=place, std::iter::repeat_n(0xff, leading).chain([last]));
}

#[test]
fn damaged_stripes_parity_and_pleas_neither_panic_nor_outgrow_the_bound() {
    let messages = Vec::from_iter((0..60).map(|number| vec![number; 50 * usize::from(number)]));
    for seed in 0..20 {
        let mut rig = Rig::new(seed, &[1.0, 1.0, 1.0, 0.25], 1_472, &Keyring::default());
        rig.loss = 0.1;
        rig.buy_parity(0.5);
        messages.chunks(2).for_each(|batch| rig.publish(batch));
        rig.run(Duration::from_millis(60));
        assert_eq!(rig.members[1].counters.shape(), Some(Shape::Stripes));
        let (recorded, mut rng) = (record(&rig), Rng::seed_from_u64(seed));
        let kinds = BTreeSet::from_iter(recorded.iter().map(|it| it.kind));
        assert!(kinds.is_superset(&[RUMOR, BEACON, REPORT, PARITY, COMPLAINT, RELIEF].into()));

        for round in 0..3_000 {
            let Recorded { from, to, kind, mut body } = recorded.choose(&mut rng).unwrap().clone();
            (0..rng.random_range(0..3)).for_each(|_| damage(&mut body, &mut rng));
            rig.inject(to, from, Section { kind, body: &body });
            if round % 50 == 0 {
                rig.run(Duration::from_millis(5));
            }
            // The pacer and the encoder act on what they have been told only while rumors leave.
            if round % 500 == 0 {
                rig.publish(&messages[20..21]);
            }
        }
        assert!(rig.members.iter().all(|member| member.shard.memory_bytes() <= 16 << 20));
        let drops = |reason| rig.members.iter().map(|it| it.drops.get(reason)).sum::<u64>();
        assert!(drops(DropReason::Malformed) > 0);
        assert_eq!(drops(DropReason::UnknownSection), 0);
    }
}
