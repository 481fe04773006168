//! Finding a rumor by its origin, for the parts that serve all of a shard's streams at once.

use super::log::RumorLog;
use crate::shard::members::Members;
use crate::wire::data::OriginKey;

/// The origins of a shard. Queues name rumors and do not copy them, so whoever drains a queue looks
/// them up here.
pub(crate) trait Origins {
    /// An origin's rumors and its stream's members, unless the origin has been forgotten.
    fn find(&mut self, key: OriginKey) -> Option<(&mut RumorLog, &Members)>;

    /// The priority that an origin's publisher has given its stream.
    fn priority(&self, key: OriginKey) -> u8;
}
