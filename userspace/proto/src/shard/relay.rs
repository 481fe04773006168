//! Forwarding on arrival.
//!
//! An origin's rumors come in runs, and each run goes down a tree of its own, so the work of
//! relaying moves from member to member. Within a run a member has one parent and gets its rumors
//! in order. A gap there is therefore a loss, and can be asked for at once; a tree for each rumor
//! would make every gap a guess.

use std::time::Duration;

use rand::Rng as _;

use super::context::Context;
use super::divide::{Branch, Tree};
use super::origin::Origin;
use super::stream::Membership;
use super::warm::fetch;
use crate::types::{Instant, NodeId, Step};
use crate::wire::data::{Position, Route, Rumor, Via};

/// How long a run lasts. At each turn the old tree and the new one race, which shorter runs would
/// pay for in needless repairs.
pub(super) const RUN: Duration = Duration::from_millis(500);

/// The latest runs, oldest first. Two can be in flight at a turn, and repairs trail them.
#[derive(Debug, Default)]
pub(super) struct Runs([Option<Run>; 3]);

#[derive(Debug)]
pub(super) struct Run {
    /// The index of its first rumor.
    start: u64,
    pub(super) parent: NodeId,
    /// The last position that the parent pushed, and when it came.
    pub(super) reached: (Position, Instant),
    /// `None` at the origin.
    route: Option<Route>,
    branches: Vec<Branch>,
    /// The [`Membership::epoch`] that the branches were cut in.
    epoch: Option<u32>,
}

impl Runs {
    /// The latest run that starts at or before `index`.
    pub(super) fn covering(&self, index: u64) -> Option<&Run> {
        self.0.iter().rev().flatten().find(|run| run.start <= index)
    }

    /// Notes that `parent` pushed `position` of the run from `start`; true if that run is new.
    pub(super) fn note(
        &mut self,
        start: u64,
        parent: NodeId,
        route: Option<Route>,
        reached: (Position, Instant),
    ) -> bool {
        if let Some(run) = self.find(start) {
            if run.route != route {
                (run.route, run.epoch) = (route, None);
            }
            (run.parent, run.reached) = (parent, (run.reached.0.max(reached.0), reached.1));
            return false;
        }
        if self.0[0].as_ref().is_some_and(|oldest| start < oldest.start) {
            return false;
        }
        let branches = self.0[0].take().map(|oldest| oldest.branches).unwrap_or_default();
        self.0[0] = Some(Run { start, parent, reached, route, branches, epoch: None });
        self.0.sort_unstable_by_key(|run| run.as_ref().map(|run| run.start));
        true
    }

    pub(super) fn warm(&self) {
        self.0[2].iter().flat_map(|run| run.branches.first()).for_each(fetch);
    }

    pub(super) fn cut_anew(&mut self) {
        self.0.iter_mut().flatten().for_each(|run| run.epoch = None);
    }

    fn find(&mut self, start: u64) -> Option<&mut Run> {
        self.0.iter_mut().rev().flatten().find(|run| run.start == start)
    }
}

impl Origin {
    /// Learns a run's parent and route from a rumor that came down its tree.
    pub(super) fn note_run(&mut self, context: &Context, from: NodeId, rumor: &Rumor<'_>) {
        if let Via::Tree(route) = rumor.via {
            let start = rumor.position.index() - u64::from(rumor.run_back);
            if self.runs.note(start, from, Some(route), (rumor.position, context.now)) {
                self.gaps.split_at(start);
            }
        }
    }

    /// Passes on a rumor that is new here.
    pub(super) fn forward(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        position: Position,
        via: Via,
    ) {
        match via {
            // Those below have waited as long as we have, and are asking others by now.
            Via::Repair(_) if self.repair.came_late() => {}
            // A loss near the root costs a whole arc, so a member that is repaired carries on.
            Via::Repair(_) => self.push_down(context, membership, position),
            Via::Tree(_) | Via::Random => {
                self.push_down(context, membership, position);
                self.push_extra(context, membership, position);
            }
        }
    }

    /// Sends the rumor at `position` to this node's branches of its tree, once.
    pub(super) fn push_down(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        position: Position,
    ) {
        let origin = self.source.origin;
        let Some(held) = self.store.find(position).filter(|held| !held.marks.forwarded) else {
            return;
        };
        let Some(run) = self.runs.find(position.index() - u64::from(held.run_back)) else { return };
        held.marks.forwarded = true;
        if run.epoch.replace(membership.epoch) != Some(membership.epoch) {
            run.branches.clear();
            let tree = Tree {
                context,
                membership,
                root: origin.node,
                turn: origin.hash(!run.start),
                leaves: self.beacons.leaves(),
            };
            tree.branches(run.route, |branch| run.branches.push(branch));
        }
        for branch in run.branches.iter().filter(|it| it.reach.takes(origin, position.index())) {
            let (now, to, via) = (context.now, branch.node, Via::Tree(branch.route));
            let publisher = self.publisher.as_mut().filter(|_| branch.route.step < Step::ALL);
            if !publisher.is_some_and(|it| it.gather.keep(now, to, position, via)) {
                context.outbox.push(now, to, self.source, held, via);
            }
        }
    }

    /// Spends what the subgroup's weight has above its share on copies to random members of it.
    fn push_extra(&mut self, context: &mut Context, membership: &Membership, position: Position) {
        let own = (context.config.zone, membership.step);
        let mut subgroups = membership.plan.subgroups.iter();
        let Some(subgroup) = subgroups.find(|it| (it.zone, it.step) == own) else { return };
        let share = subgroup.step.share();
        let extra = subgroup.weight / share.fraction() - 1.0;
        if extra < 0.01 || !share.takes(self.source.origin, position.index()) {
            return;
        }
        let Some(held) = self.store.find(position) else { return };
        let copies = (extra + context.rng.random::<f64>()) as usize;
        for _ in 0..copies.min(subgroup.members.len()) {
            let member = subgroup.members[context.rng.random_range(0..subgroup.members.len())];
            if member != self.source.origin.node && context.outbox.answers(member) {
                context.outbox.push(context.now, member, self.source, held, Via::Random);
            }
        }
    }
}
