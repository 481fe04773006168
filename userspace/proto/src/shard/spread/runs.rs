//! An origin's latest runs, each with this node's place in the run's tree.
//!
//! An origin's rumors come in runs, and each run goes down a tree of its own, so the work of
//! relaying moves from member to member. Within a run a member has one parent and gets its rumors
//! in order. A gap there is therefore a loss, and can be asked for at once; a tree for each rumor
//! would make every gap a guess.

use super::tree::{Branch, Tree, TreeVersion};
use crate::shard::cache::fetch;
use crate::tuning::spread::RUNS_KEPT;
use crate::types::{Instant, NodeId, Shape};
use crate::wire::data::{Position, Route};

/// The latest runs, oldest first.
#[derive(Debug, Default)]
pub(super) struct Runs([Option<Run>; RUNS_KEPT]);

/// A rumor that came down a tree.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pushed {
    pub(super) parent: NodeId,
    pub(super) position: Position,
    pub(super) at: Instant,
}

/// This node's part in one run.
#[derive(Debug)]
pub(super) struct Run {
    /// The index of the run's first rumor.
    start: u64,
    /// Who pushed last and when, and the highest position that was pushed.
    latest: Pushed,
    /// The members that this node answers for; `None` at the origin, which answers for all.
    route: Option<Route>,
    branches: Vec<Branch>,
    /// What the branches were cut from; `None` if they have yet to be.
    cut_from: Option<(TreeVersion, Shape)>,
}

impl Runs {
    /// Notes a push in the run from `start`, which came with `route`. True if that run is new.
    pub(super) fn note(&mut self, start: u64, route: Option<Route>, pushed: Pushed) -> bool {
        if let Some(run) = self.find(start) {
            if run.route != route {
                (run.route, run.cut_from) = (route, None);
            }
            run.latest = Pushed { position: run.latest.position.max(pushed.position), ..pushed };
            return false;
        }
        if self.0[0].as_ref().is_some_and(|oldest| start < oldest.start) {
            return false;
        }
        let branches = self.0[0].take().map(|oldest| oldest.branches).unwrap_or_default();
        self.0[0] = Some(Run { start, latest: pushed, route, branches, cut_from: None });
        self.0.sort_unstable_by_key(|run| run.as_ref().map(|run| run.start));
        true
    }

    /// The latest push in the last run that starts at or before `index`.
    pub(super) fn latest_covering(&self, index: u64) -> Option<Pushed> {
        self.0.iter().rev().flatten().find(|run| run.start <= index).map(|run| run.latest)
    }

    /// The run whose first rumor is `start`, if it is still remembered.
    pub(super) fn find(&mut self, start: u64) -> Option<&mut Run> {
        self.0.iter_mut().rev().flatten().find(|run| run.start == start)
    }

    pub(super) fn warm(&self) {
        self.0[RUNS_KEPT - 1].iter().flat_map(|run| run.branches.first()).for_each(fetch);
    }
}

impl Run {
    /// The members that this node sends the run's rumors to. They are cut from `tree` only when it
    /// has changed.
    #[inline]
    pub(super) fn branches(&mut self, tree: &Tree<'_>, shape: Shape) -> &[Branch] {
        if self.cut_from.replace((tree.version(), shape)) != Some((tree.version(), shape)) {
            self.branches.clear();
            let mut emit = |branch| self.branches.push(branch);
            if self.route.is_none() && shape == Shape::Direct {
                tree.strays().for_each(&mut emit);
                let subgroups = tree.members.plan().subgroups.iter();
                subgroups.for_each(|subgroup| tree.each_alone(subgroup, subgroup.step, &mut emit));
            } else {
                tree.branches(!self.start, self.route, emit);
            }
        }
        &self.branches
    }
}
