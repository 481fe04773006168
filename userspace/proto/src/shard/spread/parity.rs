//! Who gets a parity symbol: the members of one subgroup, by the ways that their rumors take.

use super::leaves::LeafSet;
use super::stripes::Stripes;
use super::tree::{Branch, Tree};
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::tuning::spread::ARC_MEMBERS_MAX;
use crate::types::{NodeId, Shape, Step, ZoneId};
use crate::wire::data::{OriginKey, Parity, Route, Stripe};

/// An origin, and all that its trees are cut from besides the [`Env`].
type Audience<'a> = (OriginKey, &'a Members, &'a LeafSet);

/// Sends a symbol that this node has made to one `subgroup` of a stream of this `shape`.
pub(crate) fn deal_parity(
    env: &mut Env,
    audience: Audience<'_>,
    (shape, subgroup): (Shape, (ZoneId, Step)),
    parity: Parity<'_>,
) {
    let mut subgroups = audience.1.plan().subgroups.iter();
    let Some(subgroup) = subgroups.find(|it| (it.zone, it.step) == subgroup) else { return };
    let turn = audience.0.origin.hash(parity.first.bits() ^ u64::from(parity.serial));
    send(env, audience, parity, |stripes, emit| match shape {
        Shape::Direct => stripes.0.each_alone(subgroup, subgroup.step, emit),
        Shape::Stripes | Shape::Tree => stripes.deal_to(subgroup, turn, emit),
    });
}

/// Passes on a symbol that this node was sent.
pub(crate) fn relay_parity(env: &mut Env, audience: Audience<'_>, parity: Parity<'_>) {
    // Under a bandwidth cap, rumors that wait are worth more.
    if !(env.settings.tuning.utility && env.outbox.is_backed_up(audience.0.stream)) {
        send(env, audience, parity, |stripes, emit| stripes.branches(parity.stripe, emit));
    }
}

fn send(
    env: &mut Env,
    (key, members, leaves): Audience<'_>,
    parity: Parity<'_>,
    cut: impl FnOnce(&Stripes<'_>, &mut dyn FnMut(Branch)),
) {
    let mut branches: [Option<(NodeId, Route)>; ARC_MEMBERS_MAX] = [None; _];
    let mut slots = branches.iter_mut();
    cut(&Stripes(Tree { env, members, origin: key.origin, leaves }), &mut |branch| {
        slots.next().into_iter().for_each(|slot| *slot = Some((branch.node, branch.route)));
    });
    for (to, route) in branches.iter().map_while(|&branch| branch) {
        env.outbox.push_parity(
            to,
            key,
            Parity { stripe: Stripe { route, ..parity.stripe }, ..parity },
        );
    }
}
