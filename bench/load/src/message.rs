//! A message's bytes: a label, the time it was due, and words that follow from those two.

const GREETING: u64 = u64::MAX;
const END_BIT: u64 = 1 << 63;
/// Odd, so that multiplying by it loses no bit: 2^64 over the golden ratio.
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    Greeting,
    Load { sequence: u64 },
    End { published: u64 },
}

#[inline]
pub(crate) fn write(message: &mut [u8], label: Label, due_ns: u64) {
    let label = match label {
        Label::Greeting => GREETING,
        Label::Load { sequence } => sequence,
        Label::End { published } => END_BIT | published,
    };
    let [first, second, body @ ..] = message.as_chunks_mut::<8>().0 else {
        panic!("a message is too short for its header");
    };
    (*first, *second) = (label.to_le_bytes(), due_ns.to_le_bytes());
    for (place, word) in body.iter_mut().zip(words(label, due_ns)) {
        *place = word.to_le_bytes();
    }
}

/// The label and due time, or `None` if any word is not as it was written.
#[inline]
pub(crate) fn read(message: &[u8]) -> Option<(Label, u64)> {
    let ([first, second, body @ ..], []) = message.as_chunks::<8>() else { return None };
    let (label, due_ns) = (u64::from_le_bytes(*first), u64::from_le_bytes(*second));
    let pairs = body.iter().zip(words(label, due_ns));
    let wrong_bits = pairs.fold(0, |bits, (got, word)| bits | (u64::from_le_bytes(*got) ^ word));
    let label = match label {
        GREETING => Label::Greeting,
        sequence if label & END_BIT == 0 => Label::Load { sequence },
        _ => Label::End { published: label & !END_BIT },
    };
    (wrong_bits == 0).then_some((label, due_ns))
}

#[inline]
fn words(label: u64, due_ns: u64) -> impl Iterator<Item = u64> {
    let seed = label.wrapping_mul(MIX) ^ due_ns;
    (1..).map(move |place: u64| seed.wrapping_add(place.wrapping_mul(MIX)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_reads_back_and_any_flipped_bit_shows() {
        for label in [Label::Greeting, Label::Load { sequence: 7 }, Label::End { published: 9 }] {
            let mut message = [0; 64];
            write(&mut message, label, 1234);
            assert_eq!(read(&message), Some((label, 1234)));
            for bit in 0..64 * 8 {
                let mut altered = message;
                altered[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(read(&altered), None, "bit {bit}");
            }
        }
    }
}
