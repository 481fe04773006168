//! The body of the `ring` fuzz target, which this crate's own tests run too.

use crate::bell::Bell;
use crate::cursor::Cursor;
use crate::memory::Memory;
use crate::ring::{Consumer, Producer, RECORD_BYTES_MAX, Ring};

const RING_BYTES: usize = 2 << 10;

/// Works a ring and a bell while `script` also writes over their memory, as a broken client might.
/// It panics if that leads either side out of bounds.
pub fn ring(mut script: &[u8]) {
    let memory = Memory::create(2 * Bell::bytes(RING_BYTES)).expect("memory for a ring");
    let bell = Bell::new(&memory, 0).expect("room for a bell");
    let bell_region = memory.region(0, RING_BYTES).expect("room for a bell");
    let region = memory.region(Bell::bytes(RING_BYTES), RING_BYTES).expect("room for a ring");
    let ring = Ring::new(region.clone()).expect("room for a ring");
    let (mut producer, mut consumer) = (Producer::new(ring.clone()), Consumer::new(ring));
    let mut buffer = Vec::new();

    while let Some((&[action, at, len], rest)) = script.split_first_chunk() {
        let (bytes, rest) = rest.split_at(usize::from(len % 64).min(rest.len()));
        script = rest;
        match action % 6 {
            0 => drop(producer.push(&[bytes])),
            1 => drop(producer.push(&[bytes, &vec![len; usize::from(at) * 16]])),
            2 => region.write(at.into(), bytes),
            3 => bell_region.write(at.into(), bytes),
            4 => {
                let mut wanted = at;
                let _ = consumer.drain(&mut buffer, 64 << 10, |record| {
                    assert!(record.len() <= RECORD_BYTES_MAX);
                    wanted = wanted.saturating_sub(1);
                    wanted > 0
                });
                consumer.wake_producer();
                bell.answer(drop);
            }
            _ => {
                if consumer.peek(&mut buffer).is_ok() {
                    assert!(count_events(&buffer) <= buffer.len());
                }
            }
        }
    }
}

/// Walks through `records` as a subscriber does, and counts the messages and the reports of loss.
fn count_events(records: &[u8]) -> usize {
    let (mut cursor, mut events) = (Cursor::default(), 0);
    while cursor.next_record(records).is_some() {
        assert!(cursor.stream(records, "").len() <= u8::MAX.into());
        events += usize::from(cursor.take_unreported() > 0);
        events += std::iter::from_fn(|| cursor.next_message(records)).count();
    }
    assert!(cursor.is_done(records));
    events
}
