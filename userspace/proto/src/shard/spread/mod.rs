//! Who gets a copy of a rumor.
//!
//! The rest of the shard knows only the trait [`Spread`] (`seam`). By default [`Trees`] stands
//! behind it, which forwards each rumor on arrival:
//!
//! | File | Job |
//! |---|---|
//! | `tree` | Chooses the recipients: divides a stream's members so that nobody gets two copies |
//! | `stripes` | The same for the short blocks that an origin deals to the members in turn |
//! | `parity` | Sends parity symbols the same ways |
//! | `runs` | Remembers this node's parent and branches for as long as a tree lasts |
//! | `forward` | Sends the copies, and picks random members for the extra ones that a weight buys |
//! | `gather` | Lets an origin's copies for smaller shares wait for company |
//! | `leaves` | Keeps slow members from relaying |

mod forward;
mod gather;
mod leaves;
mod parity;
mod routes;
mod runs;
mod sampling;
mod seam;
mod stripes;
#[cfg(test)]
mod stripes_tests;
mod tree;

pub(crate) use forward::Trees;
pub(crate) use leaves::{LeafSet, SlowMembers};
pub(super) use parity::{deal_parity, relay_parity};
pub(crate) use routes::Routes;
pub(crate) use sampling::Sampling;
pub(crate) use seam::{Arrival, Expectation, Forwarding, Missing, Rules, Spread};
pub(super) use tree::{Tree, TreeVersion};
