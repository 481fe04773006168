//! Input for `pub`, and checks of what `sub` printed.

use std::io::Write;
use std::ops::Range;
use std::{env, fs};

use gravicast_proto::Rng;
use rand::{RngCore, SeedableRng};

use super::process::in_workspace;
use super::{Process, seconds, sized};

/// Lines of 64 bytes, each of which follows from its number.
pub(crate) struct Numbered;

impl Numbered {
    pub(crate) const MESSAGE_BYTES: usize = 64;
    pub(crate) const LINE_BYTES: usize = Self::MESSAGE_BYTES + 1;

    pub(crate) fn lines(numbers: Range<usize>) -> Vec<u8> {
        let mut lines = Vec::with_capacity(numbers.len() * Self::LINE_BYTES);
        numbers.for_each(|number| Self::write(&mut lines, number));
        lines
    }

    fn write(out: &mut Vec<u8>, number: usize) {
        let hash = (number as u128 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
        writeln!(out, "{number:015} {hash:032x}{:016x}", hash as u64 ^ number as u64).unwrap();
    }

    /// The numbers of the lines printed so far. None may be altered, repeated or out of order.
    #[track_caller]
    pub(crate) fn printed_by(subscriber: &Process) -> Vec<usize> {
        let (mut numbers, mut expected) = (Vec::new(), Vec::new());
        for line in subscriber.stdout().chunks_exact(Self::LINE_BYTES) {
            let shown = || line.escape_ascii();
            let number = str::from_utf8(&line[..15]).ok().and_then(|digits| digits.parse().ok());
            let number = number.unwrap_or_else(|| panic!("an altered line: {}", shown()));
            expected.clear();
            Self::write(&mut expected, number);
            assert!(line == expected, "an altered line: {}", shown());
            assert!(numbers.last() < Some(&number), "line {number} after {:?}", numbers.last());
            numbers.push(number);
        }
        numbers
    }

    /// The percentage of the lines in `range` that are among the rising `numbers`.
    pub(crate) fn percent(numbers: &[usize], range: Range<usize>) -> f64 {
        let below = |bound| numbers.partition_point(|&number| number < bound);
        100.0 * (below(range.end) - below(range.start)) as f64 / range.len() as f64
    }
}

/// A line of random bytes for each size.
pub(crate) fn random_lines(sizes: impl IntoIterator<Item = usize>) -> Vec<u8> {
    let mut rng = Rng::seed_from_u64(1);
    let mut line = |size| {
        let mut line = vec![0; size];
        rng.fill_bytes(&mut line);
        line.iter_mut().filter(|byte| **byte == b'\n').for_each(|byte| *byte = 0);
        line.push(b'\n');
        line
    };
    sizes.into_iter().flat_map(&mut line).collect()
}

/// Sensor readings: the file `GRAVICAST_TEST_DATA`, or generated lines of that shape.
pub(crate) fn readings() -> Vec<u8> {
    if let Some(path) = env::var_os("GRAVICAST_TEST_DATA") {
        return fs::read(in_workspace(path)).expect("GRAVICAST_TEST_DATA names a file");
    }
    let mut lines = b"reading,mote,humidity,temperature\n".to_vec();
    for reading in 0..sized(6_000, 18_760) {
        let wave = (f64::from(reading) / 97.0).sin();
        let (humidity, temperature) = (45.0 + 40.0 * wave, 20.0 - 15.0 * wave);
        writeln!(lines, "{reading},{},{humidity:.2},{temperature:.2}", reading % 4).unwrap();
    }
    lines
}

/// Waits until a subscriber has printed exactly `expected`.
#[track_caller]
pub(crate) fn assert_same(subscriber: &Process, expected: &[u8]) {
    let printed = subscriber.await_stdout(expected.len(), seconds(20));
    if printed != expected {
        let count = |text: &[u8]| text.iter().filter(|&&byte| byte == b'\n').count();
        let same = printed.iter().zip(expected).take_while(|(ours, theirs)| ours == theirs).count();
        let (got, wanted, first) = (count(&printed), count(expected), count(&expected[..same]) + 1);
        panic!("{got} lines of {wanted} were printed; the first to differ is line {first}");
    }
}
