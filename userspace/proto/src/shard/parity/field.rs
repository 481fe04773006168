//! The field of 256 elements, with the polynomial x^8 + x^4 + x^3 + x^2 + 1. Addition is XOR.

use crate::wire::data::PAYLOAD_BYTES_MAX;

/// The longest symbol, which still fits a buffer of the store.
pub(crate) const SYMBOL_BYTES_MAX: usize = PAYLOAD_BYTES_MAX;

/// `byte` times x.
#[inline]
fn double(byte: u8) -> u8 {
    byte << 1 ^ (byte as i8 >> 7) as u8 & 0x1d
}

pub(super) fn multiply(a: u8, b: u8) -> u8 {
    (0..8).rev().fold(0, |product, bit| double(product) ^ ((b >> bit & 1) * a))
}

/// The inverse of an element other than zero, which is its 254th power.
pub(super) fn invert(a: u8) -> u8 {
    let powers = std::iter::successors(Some(a), |&power| Some(multiply(power, power)));
    powers.skip(1).take(7).fold(1, multiply)
}

/// A sum of symbols, each times a coefficient.
///
/// A symbol is only ever XORed, into one plane for each bit of its coefficient. The planes are
/// multiplied out once, at the end. All of that the compiler turns into vector instructions.
pub(super) struct Sum {
    planes: [[u8; SYMBOL_BYTES_MAX]; 8],
    len: usize,
}

impl Sum {
    pub(super) fn new() -> Self {
        Self { planes: [[0; SYMBOL_BYTES_MAX]; 8], len: 0 }
    }

    /// Adds `coefficient` times the `bytes` that a symbol has from `offset` on.
    pub(super) fn add(&mut self, coefficient: u8, offset: usize, bytes: &[u8]) {
        self.len = self.len.max(offset + bytes.len()).min(SYMBOL_BYTES_MAX);
        let planes = self.planes.iter_mut().enumerate();
        for (_, plane) in planes.filter(|(bit, _)| coefficient >> bit & 1 != 0) {
            plane[offset..].iter_mut().zip(bytes).for_each(|(sum, byte)| *sum ^= byte);
        }
    }

    /// Writes the sum to `buffer`. It is as long as the longest symbol in it.
    pub(super) fn finish<'a>(&self, buffer: &'a mut [u8; SYMBOL_BYTES_MAX]) -> &'a [u8] {
        let sum = &mut buffer[..self.len];
        sum.fill(0);
        for plane in self.planes.iter().rev() {
            sum.iter_mut().zip(plane).for_each(|(sum, byte)| *sum = double(*sum) ^ byte);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_element_but_zero_has_an_inverse() {
        assert_eq!(multiply(0x80, 2), 0x1d);
        assert!((1..=255).all(|a| multiply(a, invert(a)) == 1));
    }

    proptest! {
        #[test]
        fn a_sum_is_the_products_added_byte_by_byte(a: u8, b: u8, x: [u8; 3], y: u8) {
            let mut sum = Sum::new();
            sum.add(a, 0, &x);
            sum.add(b, 1, &[y]);
            let expected = [multiply(a, x[0]), multiply(a, x[1]) ^ multiply(b, y), multiply(a, x[2])];
            let mut buffer = [9; SYMBOL_BYTES_MAX];
            prop_assert_eq!(sum.finish(&mut buffer), expected);
        }
    }
}
