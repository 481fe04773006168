//! Whole stripes, followed from the origin through every member's own view.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;

use super::leaves::LeafSet;
use super::stripes::Stripes;
use super::tree::{Branch, Tree};
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::shard::testing::{KEY, PUBLISHER_NODE, env, members};
use crate::tuning::spread::STRIPE_BRANCHES_MAX;
use crate::types::{Instant, NodeId, Plan, Share, mix};
use crate::wire::data::Stripe;

/// Each member's share, by its id.
type Audience = BTreeMap<u64, f64>;

/// An origin and its members, each with all the others in view.
struct Cluster {
    nodes: BTreeMap<u64, (Env, Members)>,
    leaves: LeafSet,
}

impl Cluster {
    fn new(audience: &Audience) -> Self {
        let node = |id: u64| {
            let others = audience.iter().map(|(&id, &share)| (id, share));
            let others = Vec::from_iter(others.filter(|other| other.0 != id));
            (id, (env(id, &others), members(&others)))
        };
        let nodes = audience.keys().copied().chain([PUBLISHER_NODE]).map(node).collect();
        Self { nodes, leaves: LeafSet::default() }
    }

    fn excuse(&mut self, id: u64) {
        let until = Instant::START + Duration::from_secs(1);
        self.nodes.values_mut().for_each(|(env, _)| env.outbox.excuse(NodeId(id), until));
    }

    /// Has each node cut its stripes as it does when it cannot tell that it sees every member.
    fn doubt_views(&mut self) {
        for (_, members) in self.nodes.values_mut() {
            members.set_plan(Arc::new(Plan { complete: false, ..members.plan().clone() }));
        }
    }

    fn stripes(&self, id: u64) -> Stripes<'_> {
        let (env, members) = &self.nodes[&id];
        Stripes(Tree { env, members, origin: KEY.origin, leaves: &self.leaves })
    }

    /// The origin's branches in this `turn`.
    fn deal(&self, turn: u64) -> Vec<Branch> {
        let mut branches = Vec::new();
        self.stripes(PUBLISHER_NODE).deal(turn, |branch| branches.push(branch));
        branches
    }

    /// Each member that the origin's `branches` lead to, with the copies that it then sends. No
    /// member may get two copies, or relay to one that wants more than it has.
    fn follow(&self, branches: Vec<Branch>, turn: u64) -> BTreeMap<u64, usize> {
        let (mut holders, mut reached) = (branches, BTreeMap::new());
        while let Some(Branch { node, route, share }) = holders.pop() {
            let (before, stripe) = (holders.len(), Stripe { route, salt: mix(turn) as u8 });
            self.stripes(node.0).branches(stripe, |branch| holders.push(branch));
            assert!(holders[before..].iter().all(|branch| branch.share <= share));
            let copies = holders.len() - before;
            assert!(reached.insert(node.0, copies).is_none(), "{node} got two copies");
        }
        reached
    }

    fn walk(&self, turn: u64) -> BTreeMap<u64, usize> {
        self.follow(self.deal(turn), turn)
    }

    /// The copies that each member sends for each that it gets, over so many `turns`.
    fn loads(&self, turns: u64) -> BTreeMap<u64, f64> {
        let mut loads = BTreeMap::new();
        for (id, copies) in (0..turns).flat_map(|turn| self.walk(turn)) {
            *loads.entry(id).or_default() += copies as f64 / turns as f64;
        }
        loads
    }
}

fn audiences() -> impl Strategy<Value = Audience> {
    let shares = prop::sample::subsequence(vec![1.0, 0.75, 0.5, 0.25, 0.1, 0.01], 1..=6);
    shares.prop_flat_map(|shares| {
        prop::collection::btree_map(1_000..u64::MAX, prop::sample::select(shares), 1..48)
    })
}

/// So many members that want everything, at scattered ids.
fn alike(count: u64) -> Audience {
    (0..count).map(|number| (mix(number), 1.0)).collect()
}

fn pick(audience: &Audience, picks: &[prop::sample::Index]) -> BTreeSet<u64> {
    let ids = Vec::from_iter(audience.keys().copied());
    picks.iter().map(|pick| *pick.get(&ids)).collect()
}

fn picks(most: usize) -> impl Strategy<Value = Vec<prop::sample::Index>> {
    prop::collection::vec(any::<prop::sample::Index>(), 0..=most)
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn every_member_gets_exactly_one_copy_whoever_cannot_relay(
        audience in audiences(),
        (leaves, excused) in (picks(6), picks(60)),
        is_complete: bool,
        turn: u64,
    ) {
        let mut cluster = Cluster::new(&audience);
        let leaves = pick(&audience, &leaves);
        cluster.leaves.set_unfit(leaves.iter().copied().map(NodeId));
        pick(&audience, &excused).into_iter().for_each(|id| cluster.excuse(id));
        if !is_complete {
            cluster.doubt_views();
        }
        let reached = cluster.walk(turn);
        prop_assert!(reached.keys().eq(audience.keys()));
        prop_assert!(leaves.iter().all(|leaf| reached[leaf] == 0), "{reached:?}");
    }

    #[test]
    fn the_origin_sends_one_copy_when_all_can_relay(audience in audiences(), turn: u64) {
        prop_assert_eq!(Cluster::new(&audience).deal(turn).len(), 1);
    }

    #[test]
    fn an_excused_member_relays_nothing_while_another_of_its_subgroup_can(
        audience in audiences(),
        excused in picks(12),
        turn: u64,
    ) {
        let (mut cluster, excused) = (Cluster::new(&audience), pick(&audience, &excused));
        excused.iter().for_each(|&id| cluster.excuse(id));
        let reached = cluster.walk(turn);
        for id in &excused {
            let stands_in = |(other, share): (&u64, &f64)| {
                *share == audience[id] && !excused.contains(other)
            };
            prop_assert!(reached[id] == 0 || !audience.iter().any(stands_in));
        }
    }

    #[test]
    fn a_symbol_reaches_its_own_subgroup_and_no_other(
        audience in audiences(),
        excused in picks(12),
        turn: u64,
    ) {
        let mut cluster = Cluster::new(&audience);
        pick(&audience, &excused).into_iter().for_each(|id| cluster.excuse(id));
        for subgroup in &cluster.nodes[&PUBLISHER_NODE].1.plan().subgroups {
            let mut branches = Vec::new();
            cluster.stripes(PUBLISHER_NODE).deal_to(subgroup, turn, |it| branches.push(it));
            let reached = cluster.follow(branches, turn).into_keys().map(NodeId);
            prop_assert_eq!(&Vec::from_iter(reached), &subgroup.members);
        }
    }
}

#[test]
fn each_branch_is_sent_the_share_of_its_subgroup() {
    let cluster = Cluster::new(&[(1, 1.0), (2, 0.25)].into());
    let [Branch { node: NodeId(1), route, share: Share::ALL }] = cluster.deal(0)[..] else {
        panic!("the origin enters at the highest step");
    };
    let mut sent = Vec::new();
    cluster.stripes(1).branches(Stripe { route, salt: 0 }, |it| sent.push((it.node, it.share)));
    assert_eq!(sent, [(NodeId(2), Share::from_fraction(0.25))]);
}

#[test]
fn over_many_turns_each_member_sends_about_as_much_as_it_gets() {
    for count in [3, 8, 16, 17, 40] {
        let cluster = Cluster::new(&alike(count));
        let even = (count - 1) as f64 / count as f64;
        let loads = cluster.loads(10 * count);
        assert!(loads.values().all(|load| (load - even).abs() < 0.05), "{loads:?}");
        assert!(cluster.walk(0).values().all(|&copies| copies <= STRIPE_BRANCHES_MAX));
    }
}

#[test]
fn the_others_share_the_work_of_an_excused_member_until_its_excuse_ends() {
    let (mut cluster, excused) = (Cluster::new(&alike(9)), mix(4));
    cluster.excuse(excused);
    let mut loads = cluster.loads(72);
    assert_eq!(loads.remove(&excused), Some(0.0));
    assert!(loads.values().all(|load| (load - 1.0).abs() < 0.05), "{loads:?}");

    cluster.nodes.values_mut().for_each(|(env, _)| env.outbox.end_excuses(Instant::NEVER));
    assert!(cluster.loads(72)[&excused] > 0.8);
}

#[test]
fn when_all_are_excused_all_relay_and_the_origin_still_sends_one_copy() {
    let mut cluster = Cluster::new(&alike(8));
    alike(8).into_keys().for_each(|id| cluster.excuse(id));
    assert_eq!(cluster.deal(0).len(), 1);
    assert!(cluster.loads(8).values().all(|&load| load == 7.0 / 8.0));
}
