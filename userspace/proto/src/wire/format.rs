//! The bytes of each data section, as the first release writes them. Every field has another value
//! than its neighbours, so that a change of order shows.

use std::time::Duration;

use super::data::*;
use super::{Writer, sections};
use crate::types::{Instant, NodeId, OriginId, Share, Step, StreamId};

const STREAM: StreamId = StreamId(0x0102_0304_0506_0708);
const KEY: OriginKey =
    OriginKey { stream: STREAM, origin: OriginId { node: NodeId(0xa1a2_a3a4), serial: 300 } };

fn samples() -> Vec<(Data<'static>, &'static str)> {
    let ms = Duration::from_millis;
    let (step, stamp) = (Share::from_fraction(0.25).step(), Stamp::new(Instant::at(ms(70)), true));
    let route = Route { step: Step::ALL, end: NodeId(0xe1e2), lowest: step };
    let rumor = Rumor {
        hop: None,
        position: Position::of(1_000),
        parts: 1,
        sequence: 20_000,
        count: 2,
        run_back: 9,
        age: ms(7),
        deadline: ms(5_000),
        origin_age: ms(60_000),
        via: Via::Tree(route),
        payload: b"\x02hi\x00",
    };
    let part = Rumor { position: Position::new(1_000, 3), parts: 5, count: 1, ..rumor };
    let digest = Beacon {
        manner: None,
        oldest: 11,
        floor: 12,
        head: 13,
        sequence: 140,
        closed: false,
        remaining: ms(4_000),
        origin_age: ms(60_000),
        stride: 15,
        declared_rate: 1_600,
        priority: 17,
        weights_hash: 0xc1c2_c3c4,
        address: None,
        route: None,
        leaves: [None; 3],
    };
    let (address, leaves) =
        ("10.0.0.2:7470".parse().ok(), [0xb1, 0xb2, 0xb3].map(NodeId).map(Some));
    let beacon = Beacon { closed: true, address, route: Some(route), leaves, ..digest };
    let report = Report {
        heard: (13, false),
        floor: 12,
        room_bytes: 70_000,
        queued: ms(0),
        slow: None,
        paths: None,
    };
    let slow = Report { heard: (13, true), queued: ms(45), slow: Some(NodeId(0xb1)), ..report };
    let request = Request { step, stamp, age_max: ms(900), ranges: b"\x80\x08\x80\x10" };
    vec![
        (
            Data::Rumor(KEY, rumor),
            "012e000807060504030201a4a3a2a100000000ac0201e807a09c010209078827e0d4031e0fe2e100\
             000000000002686900",
        ),
        (
            Data::Rumor(KEY, Rumor { via: Via::Random, ..rumor }),
            "0124000807060504030201a4a3a2a100000000ac0200e807a09c010209078827e0d40302686900",
        ),
        (
            Data::Rumor(KEY, Rumor { via: Via::Repair(stamp), ..part }),
            "012a000807060504030201a4a3a2a100000000ac0206e8070305a09c010109078827e0d403711101\
             0002686900",
        ),
        (
            Data::Beacon(KEY, digest),
            "0225000807060504030201a4a3a2a100000000ac02000b0c0d8c01a01fe0d4030fc00c11c4c3c2c1",
        ),
        (
            Data::Beacon(KEY, beacon),
            "024e000807060504030201a4a3a2a100000000ac023f0b0c0d8c01a01fe0d4030fc00c11c4c3c2c1\
             040a0000022e1d1e0fe2e1000000000000b100000000000000b200000000000000b3000000000000\
             00",
        ),
        (Data::Report(KEY, report), "0318000807060504030201a4a3a2a100000000ac02000d0cf0a204"),
        (
            Data::Report(KEY, slow),
            "0321000807060504030201a4a3a2a100000000ac02070d0cf0a2042db100000000000000",
        ),
        (
            Data::Request(KEY, request),
            "041d000807060504030201a4a3a2a100000000ac020f71110100840780088010",
        ),
        (Data::Gone(KEY, 1_000), "0514000807060504030201a4a3a2a100000000ac02e807"),
        (
            Data::Piece(Piece { stream: STREAM, id: 77, second: true, bytes: b"end" }),
            "06100008070605040302014d00000001656e64",
        ),
        (Data::WeightsHash(STREAM, 0xc1c2_c3c4), "070c000807060504030201c4c3c2c1"),
    ]
}

#[test]
fn data_sections_keep_their_bytes() {
    for (data, hex) in samples() {
        let mut buffer = [0; 256];
        let mut writer = Writer::new(&mut buffer);
        assert!(data.write(&mut writer));
        let len = writer.len();
        let written: String = buffer[..len].iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(written, hex, "{data:?}");
        let section = sections(&buffer[..len]).next().unwrap().unwrap();
        assert_eq!(Data::read(section), Ok(Some(data)));
    }
}
