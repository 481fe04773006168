//! A reader for the data sections of wire version 1, as the first release specified them.
//!
//! It shares no code with the product, so that a change to the product's reader and writer alike
//! cannot pass unseen. Never adapt this file to a change in the product.

use std::collections::BTreeMap;

const HEADER_BYTES: usize = 36;
const TAG_BYTES: usize = 16;
const FLAGS_AT: usize = 3;
const CONTROL_FLAG: u8 = 1;

/// The low two bits of a rumor's flags, when the rumor answers a request.
pub(super) const REPAIR: u64 = 2;

/// A section of a known kind.
#[derive(Debug)]
pub(super) struct Section {
    pub(super) kind: &'static str,
    /// Each field that is present, by its name in the specification.
    pub(super) fields: BTreeMap<&'static str, u64>,
    /// What follows the fields, which for a rumor is the payload.
    pub(super) rest: Vec<u8>,
}

/// The rumors, beacons, reports and requests in a packet that is not sealed.
pub(super) fn sections(packet: &[u8]) -> Vec<Section> {
    let mut sections = Vec::new();
    let mut body = &packet[HEADER_BYTES..packet.len() - TAG_BYTES];
    while let (0, [kind, low, high, rest @ ..]) = (packet[FLAGS_AT] & CONTROL_FLAG, body) {
        let (bytes, later) = rest.split_at(u16::from_le_bytes([*low, *high]).into());
        body = later;
        let (kind, read): (_, fn(&mut Reader<'_>)) = match kind {
            1 => ("rumor", rumor),
            2 => ("beacon", beacon),
            3 => ("report", report),
            4 => ("request", request),
            _ => continue,
        };
        let mut reader = Reader { bytes, fields: BTreeMap::new() };
        reader.fixed("stream", 8);
        reader.fixed("origin", 8);
        reader.varints(&["serial"]);
        read(&mut reader);
        sections.push(Section { kind, fields: reader.fields, rest: reader.bytes.into() });
    }
    sections
}

fn rumor(reader: &mut Reader<'_>) {
    let flags = reader.fixed("flags", 1);
    reader.varints(if flags & 4 == 0 { &["index"] } else { &["index", "part", "parts"] });
    reader.varints(&["sequence", "count", "run", "age", "deadline", "origin's age"]);
    match flags & 3 {
        1 => route(reader),
        REPAIR => _ = reader.fixed("stamp", 4),
        _ => {}
    }
}

fn beacon(reader: &mut Reader<'_>) {
    let flags = reader.fixed("flags", 1);
    reader.varints(&["oldest", "floor", "head", "sequence", "remaining", "origin's age"]);
    reader.varints(&["stride", "declared rate"]);
    reader.fixed("priority", 1);
    reader.fixed("weights' hash", 4);
    if flags & 2 != 0 {
        assert_eq!(reader.fixed("family", 1), 4, "a beacon's address is not IPv4");
        reader.fixed("ip", 4);
        reader.fixed("port", 2);
    }
    if flags & 4 != 0 {
        route(reader);
    }
}

fn report(reader: &mut Reader<'_>) {
    reader.fixed("flags", 1);
    reader.varints(&["head", "floor", "room"]);
}

fn request(reader: &mut Reader<'_>) {
    reader.fixed("step", 1);
    reader.fixed("stamp", 4);
    reader.varints(&["age", "first position", "length"]);
}

fn route(reader: &mut Reader<'_>) {
    reader.fixed("step", 1);
    reader.fixed("lowest", 1);
    reader.fixed("end", 8);
}

struct Reader<'a> {
    bytes: &'a [u8],
    fields: BTreeMap<&'static str, u64>,
}

impl Reader<'_> {
    /// Reads a little-endian number of `length` bytes.
    fn fixed(&mut self, name: &'static str, length: usize) -> u64 {
        self.number(name, Some(length), 8)
    }

    /// Reads a LEB128 number for each name.
    fn varints(&mut self, names: &[&'static str]) {
        for name in names {
            let last = self.bytes.iter().position(|byte| byte & 0x80 == 0);
            self.number(name, last.map(|last| last + 1), 7);
        }
    }

    fn number(&mut self, name: &'static str, length: Option<usize>, digit_bits: u32) -> u64 {
        let digits = length.and_then(|length| self.bytes.split_off(..length));
        let digits = digits.unwrap_or_else(|| panic!("no {name} after {:?}", self.fields));
        let digit = |&byte: &u8| u64::from(byte) % (1 << digit_bits);
        let value = digits.iter().rev().map(digit).fold(0, |high, low| high << digit_bits | low);
        self.fields.insert(name, value);
        value
    }
}
