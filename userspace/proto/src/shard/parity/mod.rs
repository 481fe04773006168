//! Mending a loss with no request: what a subgroup's weight buys beyond its share.
//!
//! The origin combines a subgroup's latest rumors into parity symbols, in a sliding window as in
//! RFC 8681. Symbols travel like rumors, each down another stripe, so they also stand in for a relay
//! that has died. Any symbol mends any one loss among the rumors that it covers.
//!
//! Both ends work on the rumors in the store, and keep no copy of them.
//!
//! | File | Job |
//! |---|---|
//! | `field` | Arithmetic in GF(256), on whole symbols |
//! | `symbol` | A rumor as a symbol, and back |
//! | `encoder` | When a subgroup is due a symbol, and making it |
//! | `decoder` | Solving for the rumors that are missing |

mod decoder;
mod encoder;
mod field;
mod symbol;
#[cfg(test)]
mod tests;

pub(super) use decoder::Decoder;
pub(super) use encoder::Encoder;
pub(super) use field::SYMBOL_BYTES_MAX;
