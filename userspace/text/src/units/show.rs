//! Writing quantities for people to read.

use super::prefixes::PREFIXES;

/// Writes a size in the largest unit that keeps it exact.
pub fn show_bytes(bytes: u64) -> String {
    let (number, power) = largest_exact(bytes, 1024);
    format!("{number}{}", ["B", "KiB", "MiB", "GiB", "TiB"][power])
}

/// Writes a bandwidth in the largest unit that keeps it exact.
pub fn show_bits_per_second(bits: u64) -> String {
    let (number, power) = largest_exact(bits, 1000);
    format!("{number}{}bit", PREFIXES[power])
}

/// Writes a measured number in at most five characters, such as `12.3k`.
pub fn show_rounded(mut number: f64) -> String {
    let mut power = 0;
    while number >= 999.5 && power + 1 < PREFIXES.len() {
        (number, power) = (number / 1000.0, power + 1);
    }
    let decimals = usize::from(power > 0 && number < 99.95);
    format!("{number:.decimals$}{}", PREFIXES[power])
}

fn largest_exact(mut number: u64, base: u64) -> (u64, usize) {
    let mut power = 0;
    while number > 0 && number.is_multiple_of(base) && power + 1 < PREFIXES.len() {
        (number, power) = (number / base, power + 1);
    }
    (number, power)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::parse::{bits_per_second, bytes};

    #[test]
    fn rounded_numbers_stay_short() {
        let shown = [0.0, 999.4, 999.6, 12_345.0, 99_960.0, 2.5e6].map(show_rounded);
        assert_eq!(shown, ["0", "999", "1.0k", "12.3k", "100k", "2.5M"]);
    }

    proptest::proptest! {
        #[test]
        fn what_is_shown_reads_back(number in 1..1u64 << 22, shift in 0..30u32) {
            let number = number << shift;
            assert_eq!(bytes(&show_bytes(number)), Ok(number));
            assert_eq!(bits_per_second(&show_bits_per_second(number)).map(u64::from), Ok(number));
        }
    }
}
