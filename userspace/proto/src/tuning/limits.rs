//! The limits that the control plane and the shards both keep to.

/// The most subscriptions that one node may have on one stream. Derived: a stored rumor has one bit
/// for each in a `u64`.
pub(crate) const SUBSCRIPTIONS_MAX: usize = 64;
