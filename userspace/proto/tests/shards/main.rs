//! The data plane alone, on seeded runs.

mod hostile;
mod rig;
mod samples;

use std::time::Duration;

use gravicast_proto::wire::{Section, sections};
use gravicast_proto::{Keyring, MESSAGE_BYTES_MAX, NodeId, Rng};
use proptest::prelude::*;
use rand::{Rng as _, RngCore, SeedableRng};

use crate::rig::Rig;

fn lines(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|line| format!("{line:064}").into_bytes()).collect()
}

fn assert_whole(rig: &Rig, slot: usize, sent: &[Vec<u8>]) {
    let inbox = &rig.members[slot].inbox;
    assert_eq!((inbox.messages.len(), inbox.missed), (sent.len(), 0), "member {slot}");
    assert!(inbox.messages.iter().map(|(_, message)| message).eq(sent), "member {slot}");
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn without_loss_push_alone_brings_each_member_one_copy_of_its_share(
        seed: u64,
        shares in prop::collection::vec(prop::sample::select(vec![1.0, 0.75, 0.5, 0.25]), 1..40),
    ) {
        let mut rig = Rig::new(seed, &shares, 1_472, &Keyring::default());
        let sent = lines(21 * 160);
        rig.publish(&sent);
        rig.run(Duration::from_millis(200));
        prop_assert!(rig.members[0].counters.copies_sent.get() <= 2 * sent.len() as u64);
        for (member, share) in rig.members[1..].iter().zip(shares) {
            let got = member.inbox.messages.len() as f64 / sent.len() as f64;
            prop_assert!((got - share).abs() < 0.01, "{got} for {share}");
            prop_assert_eq!(member.counters.duplicates.get() + member.counters.repaired.get(), 0);
        }
    }
}

#[test]
fn heavy_loss_costs_nothing_and_few_duplicates() {
    for seed in 0..8 {
        let mut rig = Rig::new(seed, &[1.0; 8], 1_472, &Keyring::default());
        let sent = lines(20_000);
        rig.loss = 0.3;
        rig.publish(&sent);
        rig.run(Duration::from_secs(2));
        for slot in 1..=8 {
            assert_whole(&rig, slot, &sent);
            assert!(rig.members[slot].counters.duplicates.get() < 4_000);
        }
    }
}

#[test]
fn a_small_share_of_a_busy_stream_comes_in_batches() {
    let mut rig = Rig::new(4, &[1.0, 0.25], 1_472, &Keyring::default());
    let sent = lines(21 * 2_000);
    for rumor in sent.chunks(21) {
        rig.publish_and_run(rumor, Duration::from_micros(100));
    }
    rig.run(Duration::from_millis(100));
    assert_whole(&rig, 1, &sent);
    let quarter = &rig.members[2];
    assert!(quarter.inbox.messages.len().abs_diff(sent.len() / 4) < sent.len() / 100);
    assert_eq!(quarter.counters.repaired.get(), 0);
    // Its 500 rumors were published in 200 ms.
    assert!(quarter.wakes.len() < 250, "{} wakes", quarter.wakes.len());
}

#[test]
fn every_size_crosses_loss_and_a_narrow_path() {
    let mut rng = Rng::seed_from_u64(1);
    let sizes = [0, 1, 127, 128].into_iter().chain(1_100..1_520).chain([65_536, MESSAGE_BYTES_MAX]);
    let mut sent: Vec<_> = sizes.map(|size| vec![0; size]).collect();
    sent.iter_mut().for_each(|message| rng.fill_bytes(message));
    for packet_bytes in [1_232, 1_400, 1_472] {
        let mut rig = Rig::new(2, &[1.0; 4], packet_bytes, &Keyring::default());
        rig.loss = 0.05;
        rig.publish(&sent);
        rig.run(Duration::from_secs(1));
        (1..=4).for_each(|slot| assert_whole(&rig, slot, &sent));
        assert!(rig.sent.iter().all(|(_, packet)| packet.len() <= packet_bytes.into()));
    }
}

#[test]
fn a_lost_last_message_is_found_and_then_all_is_quiet() {
    let mut rig = Rig::new(3, &[1.0; 5], 1_472, &Keyring::default());
    rig.run(Duration::from_millis(100));
    rig.loss = 1.0;
    rig.publish(&lines(1));
    rig.loss = 0.0;
    rig.run(Duration::from_millis(100));
    (1..=5).for_each(|slot| assert_whole(&rig, slot, &lines(1)));
    let packets = rig.sent.len();
    rig.run(Duration::from_secs(60));
    assert_eq!(rig.sent.len(), packets);
}

#[test]
fn what_a_long_outage_takes_is_counted_and_memory_returns() {
    let mut rig = Rig::new(4, &[1.0; 5], 1_472, &Keyring::default());
    rig.publish(&lines(100));
    rig.run(Duration::from_millis(100));
    rig.loss = 1.0;
    rig.publish(&lines(250));
    rig.close();
    rig.run(Duration::from_secs(8));
    rig.loss = 0.0;
    rig.run(Duration::from_secs(30));
    for member in &rig.members[1..] {
        assert_eq!((member.inbox.messages.len(), member.inbox.missed), (100, 250));
    }
    assert!(rig.members.iter().all(|member| member.shard.memory_bytes() < 8 << 10));
}

#[test]
fn a_split_message_that_is_evicted_unfinished_is_counted() {
    let mut rig = Rig::new(5, &[1.0], 1_472, &Keyring::default());
    rig.publish(&lines(1));
    rig.run(Duration::from_millis(100));
    rig.loss = 1.0;
    rig.publish(&[vec![7; 5_000]]);
    let (_, first_part) = rig.sent.iter().find(|(_, packet)| packet.len() > 1_000).unwrap().clone();
    let from = NodeId(u64::from_le_bytes(first_part[12..20].try_into().unwrap()));
    let section = sections(&first_part[36..first_part.len() - 16]).flatten().next().unwrap();
    rig.members[1].shard.set_memory_bytes(0);
    rig.inject(1, from, section);
    rig.run(Duration::from_millis(1));
    rig.members[1].shard.set_memory_bytes(16 << 20);
    rig.loss = 0.0;
    rig.publish(&lines(1));
    rig.run(Duration::from_millis(100));
    assert_eq!((rig.members[1].inbox.messages.len(), rig.members[1].inbox.missed), (2, 1));
}

#[test]
fn damaged_sections_from_a_member_neither_panic_nor_outgrow_the_bound() {
    for seed in 0..20 {
        let mut rig = Rig::new(seed, &[1.0, 1.0, 0.25], 1_300, &Keyring::default());
        rig.loss = 0.2;
        rig.publish(&[lines(400), vec![vec![7; 5_000]]].concat());
        rig.run(Duration::from_millis(60));
        let mut rng = Rng::seed_from_u64(seed);
        let recorded = rig.sent.clone();
        for round in 0..2_000 {
            let (to, packet) = &recorded[rng.random_range(0..recorded.len())];
            let from = NodeId(u64::from_le_bytes(packet[12..20].try_into().unwrap()));
            for section in sections(&packet[36..packet.len() - 16]).flatten() {
                let mut body = section.body.to_vec();
                for _ in 0..rng.random_range(1..4) {
                    let place = rng.random_range(8..body.len().min(56));
                    body[place] = [0, 0x7f, 0xff, rng.random()][rng.random_range(0..4)];
                }
                rig.inject(*to, from, Section { body: &body, ..section });
            }
            if round % 50 == 0 {
                rig.run(Duration::from_millis(5));
            }
        }
        assert!(rig.members.iter().all(|member| member.shard.memory_bytes() <= 16 << 20));
        let malformed =
            |member: &rig::Member| member.drops.get(gravicast_proto::DropReason::Malformed);
        assert!(rig.members.iter().map(malformed).sum::<u64>() > 0);
    }
}
