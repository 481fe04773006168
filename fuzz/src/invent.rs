//! Sections that three nodes on a perfect network seldom send, so that no edit would come upon them.

use gravicast_proto::wire::{Section, sections};

use super::script::{Script, edge, varint};

const RUMOR: u8 = 1;
const PIECE: u8 = 6;
const WEIGHTS_HASH: u8 = 7;
const PARITY: u8 = 8;
const COMPLAINT: u8 = 9;
const RELIEF: u8 = 10;

/// The flags of a rumor that comes in a stripe, with a hop and a ceiling.
const STRIPE_WITH_HOP: u8 = 3 | 8 | 16;
/// The bytes of a stream's id and a node's.
const IDS_BYTES: usize = 16;
const LIFETIME_MS: u64 = 5_000;
/// A payload of one message.
const PAYLOAD: &[u8] = b"\x01x";

/// A packet's body with one section, about an origin that `packet` tells of.
pub(super) fn invent(packet: &[u8], script: &mut Script<'_>) -> Option<Vec<u8>> {
    let names_origin = |section: &Section<'_>| ![PIECE, WEIGHTS_HASH].contains(&section.kind);
    let about = sections(packet).flatten().find(names_origin)?.body;
    let serial_bytes = about.get(IDS_BYTES..)?.iter().position(|&byte| byte < 0x80)? + 1;
    let (kind, fields) = match script.below(4) {
        0 => (RUMOR, rumor(script)),
        1 => (PARITY, parity(script)),
        2 => (COMPLAINT, [number(script), number(script), vec![script.byte(), 0, 0]].concat()),
        _ => (RELIEF, [number(script), number(script)].concat()),
    };
    let body = [&about[..IDS_BYTES + serial_bytes], &fields].concat();
    Some([&[kind][..], &(body.len() as u16).to_le_bytes(), &body].concat())
}

fn rumor(script: &mut Script<'_>) -> Vec<u8> {
    let (stripe, index, sequence) = (stripe(script), number(script), number(script));
    let count_run_and_ages = [1, 0, 0, LIFETIME_MS, 0].map(varint).concat();
    let hop = [vec![0, 0, number(script)[0]], number(script)].concat();
    [vec![STRIPE_WITH_HOP], index, sequence, count_run_and_ages, stripe, hop, PAYLOAD.into()]
        .concat()
}

/// With no strides and no bytes of the script's own, the symbol is a rumor times one, so one serial
/// in 255 makes it mend.
fn parity(script: &mut Script<'_>) -> Vec<u8> {
    let (stripe, serial, sequence) = (stripe(script), script.byte(), number(script));
    let first = varint(value(script) << 10);
    let strides = script.bytes(24);
    let length_count_and_parts = [PAYLOAD.len() as u16, 1, 1].map(u16::to_le_bytes).concat();
    let mut symbol = [&length_count_and_parts[..], &[0; 8], PAYLOAD].concat();
    symbol.iter_mut().zip(script.bytes(16)).for_each(|(old, new)| *old ^= new);
    let strides = [&[strides.len() as u8], strides].concat();
    [stripe, vec![serial], varint(LIFETIME_MS), sequence, first, strides, symbol].concat()
}

fn stripe(script: &mut Script<'_>) -> Vec<u8> {
    let steps = [script.below(31) as u8, script.below(31) as u8];
    [&steps[..], &[script.byte(); 8], &[script.byte()]].concat()
}

/// A small value, or one at which arithmetic overflows.
fn value(script: &mut Script<'_>) -> u64 {
    if script.below(2) == 0 { script.byte().into() } else { edge(script) }
}

fn number(script: &mut Script<'_>) -> Vec<u8> {
    varint(value(script))
}
