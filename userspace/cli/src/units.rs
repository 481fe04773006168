//! The quantities in flags and in what the commands print.
//!
//! Those that scenario files have too are parsed by the simulator's crate, so both spell them alike.

use std::num::NonZeroU32;

use gravicast_sim::units::PREFIXES;
pub use gravicast_sim::units::{bits_per_second, bytes, duration, rate};

/// The most CPUs that an affinity mask holds.
const CPUS_MAX: usize = 1024;

/// Parses a [`rate`] of whole messages a second.
pub fn whole_rate(text: &str) -> Result<NonZeroU32, String> {
    let whole = Some(rate(text)?).filter(|rate| (rate - rate.round()).abs() < 1e-6);
    whole
        .and_then(|rate| NonZeroU32::new(rate.round() as u32))
        .ok_or_else(|| "write a whole number of messages a second".into())
}

/// Parses a number of messages.
pub fn count(text: &str) -> Result<u64, String> {
    text.trim().replace('_', "").parse().map_err(|_| "write a whole number, like 1000".into())
}

/// Parses a list of CPUs as `taskset -c` takes it, such as `2,4-7`.
pub fn cpus(text: &str) -> Result<Vec<usize>, String> {
    let cpu = |text: &str| text.trim().parse().ok().filter(|&cpu: &usize| cpu < CPUS_MAX);
    let mut cpus = Vec::new();
    for item in text.split(',') {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let range = cpu(first).zip(cpu(last)).filter(|(first, last)| first <= last);
        let (first, last) = range.ok_or("write CPU numbers and ranges, like 2,4-7")?;
        for cpu in first..=last {
            if cpus.contains(&cpu) {
                return Err(format!("CPU {cpu} is there twice; name each once"));
            }
            cpus.push(cpu);
        }
    }
    Ok(cpus)
}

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

    #[test]
    fn cpus_are_numbers_and_ranges_with_none_twice() {
        assert_eq!(cpus("2, 4-6"), Ok(vec![2, 4, 5, 6]));
        assert!(cpus("3-1").is_err() && cpus("1,1").is_err() && cpus("0-9999999").is_err());
    }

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
