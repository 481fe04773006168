//! The fuzzer's input as a run of choices, and the edits to a packet that it can choose.

use gravicast_proto::wire::sections;

/// Gives zeros once it is used up.
pub(super) struct Script<'a>(pub(super) &'a [u8]);

impl<'a> Script<'a> {
    pub(super) fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(super) fn below(&mut self, bound: usize) -> usize {
        usize::from(self.byte()) % bound
    }

    pub(super) fn bytes(&mut self, most: usize) -> &'a [u8] {
        let len = self.below(most + 1).min(self.0.len());
        self.0.split_off(..len).unwrap_or_default()
    }
}

/// Edits one section of a packet, and mostly keeps the lengths true, so that the edit is read.
pub(super) fn rewrite(packet: &[u8], script: &mut Script<'_>) -> Vec<u8> {
    let mut parts: Vec<_> =
        sections(packet).flatten().map(|it| (it.kind, it.body.to_vec())).collect();
    let chosen = script.below(parts.len().max(1));
    let Some((kind, body)) = parts.get_mut(chosen) else { return script.bytes(255).to_vec() };
    let at = script.below(body.len().max(1));
    let mut tail: &[u8] = &[];
    match script.below(8) {
        0 => body[at..].iter_mut().zip(script.bytes(8)).for_each(|(old, new)| *old = *new),
        1 => body[at..].iter_mut().zip(script.bytes(1)).for_each(|(old, new)| *old ^= new),
        2 => drop(body.splice(at.., script.bytes(255).iter().copied())),
        3 => *kind = script.byte(),
        4 => tail = script.bytes(255),
        5 => body[at..]
            .iter_mut()
            .zip(edge(script).to_le_bytes())
            .take(1 << script.below(4))
            .for_each(|(old, new)| *old = new),
        _ => {
            let len = body[at..].iter().position(|&byte| byte < 0x80).map_or(0, |last| last + 1);
            body.splice(at..at + len, varint(edge(script)));
        }
    }
    let framed = parts.into_iter().flat_map(|(kind, body)| {
        [kind].into_iter().chain((body.len() as u16).to_le_bytes()).chain(body)
    });
    framed.chain(tail.iter().copied()).collect()
}

/// A power of two, or just under one: where arithmetic overflows.
pub(super) fn edge(script: &mut Script<'_>) -> u64 {
    const BITS: [u32; 16] = [0, 1, 2, 4, 7, 8, 12, 16, 20, 24, 31, 32, 48, 62, 63, 64];
    let power = 1_u64.unbounded_shl(BITS[script.below(BITS.len())]);
    power.wrapping_sub(script.below(3) as u64)
}

pub(super) fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}
