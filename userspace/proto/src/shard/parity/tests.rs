//! An origin's encoder and a member's decoder, with the test as the network between them.

use std::collections::BTreeSet;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::{Decoder, Encoder, SYMBOL_BYTES_MAX};
use crate::shard::store::{Marks, Memory, RumorLog, StoredRumor};
use crate::shard::testing::{DEADLINE, KEY, log_of, members, memory};
use crate::tuning::parity::{EQUATIONS_MAX, PARITY_MAX};
use crate::types::{Instant, Share};
use crate::wire::data::{Data, Parity, Position, Rumor, Via};
use crate::wire::parity::{COVERED_MAX, SYMBOL_HEADER_BYTES};
use crate::wire::{Writer, sections};

const NOW: Instant = Instant::START;
const ROUND_TRIP: Duration = Duration::from_millis(40);
/// The longest payload that a symbol has room for.
const PAYLOAD_MAX: usize = SYMBOL_BYTES_MAX - SYMBOL_HEADER_BYTES;
/// A symbol carries only the low half of a sequence, so the streams here pass a multiple of 2³².
const FIRST_SEQUENCE: u64 = (3 << 32) - 5;

/// What one index of a stream holds.
#[derive(Debug, Clone)]
enum Content {
    /// So many messages of this length, which is below 128.
    Messages(u16, u8),
    /// One message, in parts of these lengths.
    Split(Vec<usize>),
}

fn contents() -> impl Strategy<Value = Vec<Content>> {
    let messages = (1..=10_u16, 0..128_u8).prop_map(|(count, len)| Content::Messages(count, len));
    let split = vec(prop_oneof![1..PAYLOAD_MAX, Just(PAYLOAD_MAX)], 2..5).prop_map(Content::Split);
    vec(prop_oneof![4 => messages, 1 => split], 1..60)
}

fn shares() -> impl Strategy<Value = f64> {
    prop::sample::select(vec![1.0, 0.5, 0.25])
}

fn plain(rumors: usize) -> Vec<Content> {
    vec![Content::Messages(3, 100); rumors]
}

/// The log of an origin that has published `contents`.
fn published(contents: &[Content]) -> RumorLog {
    let (mut log, mut memory, mut sequence) = (log_of([]), memory(), FIRST_SEQUENCE);
    for (index, content) in (0..).zip(contents) {
        let bytes = |len| Vec::from_iter((0..len).map(|at: usize| (at * 7 + len) as u8 ^ index));
        let (count, payloads) = match *content {
            Content::Messages(count, len) => {
                (count, vec![[vec![len], bytes(len.into())].concat().repeat(count.into())])
            }
            Content::Split(ref lens) => (1, lens.iter().copied().map(bytes).collect()),
        };
        for (part, payload) in (0..).zip(&payloads) {
            let rumor = StoredRumor {
                position: Position::new(index.into(), part),
                parts: payloads.len() as u16,
                sequence,
                count,
                run_back: u32::from(index % 7),
                expires_at: NOW + DEADLINE,
                payload: memory.pool().copy(payload),
                marks: Marks::default(),
            };
            log.insert(NOW, &mut memory, rumor);
        }
        sequence += u64::from(count);
    }
    log
}

/// What an origin sends to one subgroup.
#[derive(Debug, Clone)]
enum Sent {
    Rumor(Position),
    /// The bytes of the section.
    Symbol(Vec<u8>),
}

/// The rumors of `log` that `share` takes, with `ratio` symbols for each, and then a pause.
fn send(log: &RumorLog, share: f64, ratio: f64) -> Vec<Sent> {
    let mut plan = members(&[(1, share)]).plan().clone();
    plan.subgroups[0].weight *= 1.0 + ratio;
    let (mut encoder, mut sent) = (Encoder::default(), Vec::new());
    encoder.follow(&plan, 1);
    for position in (0..log.len()).map(|slot| log.get(slot).unwrap().position) {
        if Share::from_fraction(share).takes(KEY.origin, position.index()) {
            sent.push(Sent::Rumor(position));
        }
        encoder.note_sent(NOW, (KEY.origin, position), ROUND_TRIP);
        encoder.encode(NOW, log, ROUND_TRIP, |_, parity| sent.push(Sent::Symbol(write(parity))));
    }
    let pause = encoder.due_at();
    encoder.encode(pause, log, ROUND_TRIP, |_, parity| sent.push(Sent::Symbol(write(parity))));
    assert_eq!(encoder.due_at(), Instant::NEVER);
    sent
}

fn write(parity: Parity<'_>) -> Vec<u8> {
    let mut buffer = [0; 2_048];
    let mut writer = Writer::new(&mut buffer);
    assert!(Data::Parity(KEY, parity).write(&mut writer));
    let len = writer.len();
    buffer[..len].to_vec()
}

fn read(section: &[u8]) -> Parity<'_> {
    match Data::read(sections(section).next().unwrap().unwrap()) {
        Ok(Some(Data::Parity(_, parity))) => parity,
        other => panic!("{other:?} is no symbol"),
    }
}

fn rumors(sent: &[Sent]) -> impl Iterator<Item = Position> {
    sent.iter().filter_map(|it| if let Sent::Rumor(at) = *it { Some(at) } else { None })
}

fn symbols(sent: &[Sent]) -> impl Iterator<Item = Parity<'_>> {
    sent.iter().filter_map(|it| if let Sent::Symbol(bytes) = it { Some(read(bytes)) } else { None })
}

/// A member, which awaits every rumor that it lacks.
struct Member {
    log: RumorLog,
    memory: Memory,
    decoder: Decoder,
    mended: BTreeSet<Position>,
}

impl Member {
    fn new() -> Self {
        let (decoder, mended) = Default::default();
        Self { log: log_of([]), memory: memory(), decoder, mended }
    }

    /// The member after `arrivals`. All that it has mended must be as it is at the `origin`.
    fn after<'a>(origin: &RumorLog, arrivals: impl IntoIterator<Item = &'a Sent>) -> Self {
        let mut member = Self::new();
        for arrival in arrivals {
            match arrival {
                Sent::Rumor(at) if member.log.at(*at).is_some() => {}
                Sent::Rumor(at) => member.store(&as_sent(origin, *at)),
                Sent::Symbol(section) => member.add(&read(section)),
            }
            member.mend(|rumor| assert_eq!(*rumor, as_sent(origin, rumor.position)));
        }
        member
    }

    fn add(&mut self, parity: &Parity<'_>) {
        self.decoder.add(NOW, parity, &self.log, &mut self.memory);
    }

    fn store(&mut self, rumor: &Rumor<'_>) {
        let Rumor { position, parts, sequence, count, run_back, .. } = *rumor;
        let (payload, marks) = (self.memory.pool().copy(rumor.payload), Marks::default());
        let expires_at = NOW + DEADLINE;
        let rumor =
            StoredRumor { position, parts, sequence, count, run_back, expires_at, payload, marks };
        self.log.insert(NOW, &mut self.memory, rumor);
    }

    /// Stores each rumor that the symbols settle, once `check` has seen it.
    fn mend(&mut self, check: impl Fn(&Rumor<'_>)) {
        let mut buffer = [0; SYMBOL_BYTES_MAX];
        loop {
            self.decoder.tidy(NOW, &self.log, |_| true, self.memory.pool());
            let Some(rumor) = self.decoder.solve(NOW, &self.log, &mut buffer) else { return };
            assert!(self.log.at(rumor.position).is_none());
            // The symbol that follows a pause is a moment younger than the test's clock.
            check(&Rumor { age: Duration::ZERO, ..rumor });
            self.mended.insert(rumor.position);
            self.store(&rumor);
        }
    }

    /// Whether any buffer of the pool is in use.
    fn holds_buffers(&mut self) -> bool {
        let limit = self.memory.limit_bytes();
        self.memory.set_limit(0);
        let holds = self.memory.is_overfull();
        self.memory.set_limit(limit);
        holds
    }
}

fn as_sent(log: &RumorLog, position: Position) -> Rumor<'_> {
    log.for_wire(NOW, position, Via::Random).unwrap()
}

/// All of `sent` but the rumors that are `lost`.
fn without<'a>(sent: &'a [Sent], lost: &'a [Position]) -> impl Iterator<Item = &'a Sent> {
    sent.iter().filter(|it| !matches!(it, Sent::Rumor(at) if lost.contains(at)))
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn any_one_loss_is_mended(
        contents in contents(),
        share in shares(),
        ratio in 0.1..1.5,
        lost: prop::sample::Index,
    ) {
        let origin = published(&contents);
        let sent = send(&origin, share, ratio);
        let rumors = Vec::from_iter(rumors(&sent));
        prop_assume!(!rumors.is_empty());
        let lost = [*lost.get(&rumors)];
        let member = Member::after(&origin, without(&sent, &lost));
        prop_assert_eq!(member.mended, BTreeSet::from(lost));
        prop_assert!(member.decoder.is_empty());
    }

    #[test]
    fn under_any_loss_and_reordering_what_is_mended_is_what_was_sent(
        contents in contents(),
        share in shares(),
        ratio in 0.05..2.0,
        loss in 0..100_u8,
        fates in vec((0..100_u8, 0..8_usize), 1..200),
    ) {
        let origin = published(&contents);
        let sent = send(&origin, share, ratio);
        let fates = sent.iter().enumerate().zip(fates.iter().cycle());
        let mut arrivals = Vec::from_iter(fates.filter(|(_, (luck, _))| *luck >= loss));
        arrivals.sort_by_key(|((turn, _), (_, delay))| turn + delay);
        let mut member = Member::after(&origin, arrivals.iter().map(|((_, sent), _)| *sent));
        prop_assert!(member.mended.is_subset(&rumors(&sent).collect()));

        member.decoder.release(member.memory.pool());
        (0..member.log.len()).for_each(|_| member.log.pop(member.memory.pool()));
        prop_assert!(!member.holds_buffers());
    }

    #[test]
    fn a_subgroup_gets_the_symbols_that_its_weight_buys_and_only_over_its_share(
        contents in contents(),
        share in shares(),
        ratio in 0.05..4.0_f64,
    ) {
        let sent = send(&published(&contents), share, ratio);
        let taken = BTreeSet::from_iter(rumors(&sent));
        let bought = taken.len() as f64 * ratio.min(PARITY_MAX);
        prop_assert!((symbols(&sent).count() as f64 - bought).abs() <= 1.001);
        prop_assert_eq!(BTreeSet::from_iter(symbols(&sent).flat_map(|it| Vec::from_iter(it.covered()))), taken);
    }

    #[test]
    fn damaged_symbols_yield_only_sound_rumors_that_they_cover(
        contents in contents(),
        damage in vec((any::<prop::sample::Index>(), any::<u8>(), 0..4_u8), 1..40),
    ) {
        let origin = published(&contents);
        let (sent, mut member) = (send(&origin, 1.0, 1.0), Member::new());
        let covered = BTreeSet::from_iter(rumors(&sent));
        for (parity, &(place, byte, how)) in symbols(&sent).zip(damage.iter().cycle()) {
            let mut symbol = parity.symbol.to_vec();
            match how {
                0 => symbol[place.index(SYMBOL_HEADER_BYTES)] ^= byte,
                1 => symbol[place.index(parity.symbol.len())] ^= byte,
                2 => symbol.resize(SYMBOL_HEADER_BYTES + place.index(2 * SYMBOL_BYTES_MAX), byte),
                _ => {}
            }
            member.add(&Parity { symbol: &symbol, ..parity });
            member.mend(|rumor| assert!(rumor.is_sound() && covered.contains(&rumor.position)));
        }
    }

    #[test]
    fn random_symbols_mend_nothing_and_hold_bounded_memory(
        garbage in vec(
            (any::<u8>(), 0..200_000_u64, vec(any::<u8>(), 0..COVERED_MAX), vec(1..=255_u8, 14..200)),
            1..80,
        ),
    ) {
        let (sent, mut member) = (send(&published(&plain(1)), 1.0, 1.0), Member::new());
        let real = symbols(&sent).next().unwrap();
        for (serial, first, strides, symbol) in &garbage {
            let first = Position::from_bits(*first);
            member.add(&Parity { serial: *serial, first, strides, symbol, ..real });
            member.mend(|rumor| panic!("{rumor:?} came of nothing"));
            prop_assert!(member.memory.bytes() <= 2 * EQUATIONS_MAX * SYMBOL_BYTES_MAX);
        }
    }
}

#[test]
fn a_run_of_losses_is_mended_by_the_symbols_that_follow() {
    let origin = published(&plain(60));
    let sent = send(&origin, 1.0, 0.5);
    for len in 1..=8 {
        let lost = Vec::from_iter((20..20 + len).map(Position::of));
        assert!(Member::after(&origin, without(&sent, &lost)).mended.iter().eq(&lost), "{len}");
    }
}

#[test]
fn symbols_alone_can_bring_a_whole_split_message() {
    let origin = published(&[Content::Split(vec![PAYLOAD_MAX, PAYLOAD_MAX, 9])]);
    let sent = send(&origin, 1.0, 1.0);
    let lost = Vec::from_iter(rumors(&sent));
    assert!(Member::after(&origin, without(&sent, &lost)).log.is_whole(0));
}

#[test]
fn a_rumor_that_is_too_long_for_a_symbol_is_left_to_a_request() {
    let long = Content::Split(vec![PAYLOAD_MAX + 1, 9]);
    let origin = published(&[plain(2), vec![long], plain(2)].concat());
    let (sent, lost) = (send(&origin, 1.0, 1.0), [2, 3].map(Position::of));
    assert_eq!(Member::after(&origin, without(&sent, &lost)).mended, [lost[1]].into());
}

#[test]
fn a_weight_at_the_share_buys_no_symbol() {
    let origin = published(&plain(40));
    assert_eq!([1.0, 0.25].map(|share| symbols(&send(&origin, share, 0.0)).count()), [0, 0]);
}

/// A member that has only symbols, too few to settle anything, and more than it keeps.
fn stuck_member() -> Member {
    let origin = published(&plain(250));
    let sent = send(&origin, 1.0, 0.25);
    assert!(symbols(&sent).count() > 2 * EQUATIONS_MAX);
    let lost = Vec::from_iter(rumors(&sent));
    let mut member = Member::after(&origin, without(&sent, &lost));
    assert!(member.mended.is_empty() && member.holds_buffers());
    member
}

#[test]
fn symbols_are_bounded_and_go_back_to_the_pool_when_they_expire() {
    let mut member = stuck_member();
    assert!(member.memory.bytes() <= 2 * EQUATIONS_MAX * SYMBOL_BYTES_MAX);
    assert_eq!(member.decoder.expires_at(), NOW + DEADLINE);
    member.decoder.tidy(NOW + DEADLINE, &member.log, |_| true, member.memory.pool());
    assert!(member.decoder.expires_at() == Instant::NEVER && !member.holds_buffers());
}

#[test]
fn symbols_go_back_to_the_pool_when_their_rumors_are_given_up() {
    let mut member = stuck_member();
    member.decoder.tidy(NOW, &member.log, |_| false, member.memory.pool());
    assert!(member.decoder.is_empty() && !member.holds_buffers());
}

#[test]
fn an_overfull_store_takes_no_symbol() {
    let origin = published(&plain(3));
    let (sent, mut member) = (send(&origin, 1.0, 1.0), Member::new());
    member.store(&as_sent(&origin, Position::of(0)));
    member.memory.set_limit(0);
    symbols(&sent).for_each(|parity| member.add(&parity));
    assert!(member.decoder.is_empty());
}
