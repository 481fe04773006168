//! What a rumor, or a parity symbol, is worth when not everything fits.
//!
//! After Vigfusson et al., "GO: Platform Support for Gossip Applications", utility is the chance
//! that a recipient still lacks something and can use it. It decides how much of a backlog is shed,
//! whether parity goes out, and what is evicted.

use std::time::Duration;

/// How likely a member is to lack a rumor that no member has been sent.
pub(crate) const UNSENT: f64 = 1.0;

/// How likely some member is to lack a rumor that every member who keeps up has confirmed.
pub(crate) const CONFIRMED: f64 = 0.05;

/// The utility, from 0 to 1, of what recipients are `lacking` with that chance and would get at
/// `age`. It is whole while the data is `fresh`, and then falls with the square of the age.
pub(crate) fn utility(lacking: f64, age: Duration, fresh: Duration) -> f64 {
    if age <= fresh { lacking } else { lacking * fresh.div_duration_f64(age).powi(2) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn utility_is_whole_while_fresh_and_then_falls() {
        let at = |ms| utility(0.5, Duration::from_millis(ms), Duration::from_millis(100));
        assert_eq!([at(0), at(100), at(200), at(400)], [0.5, 0.5, 0.125, 0.031_25]);
    }
}
