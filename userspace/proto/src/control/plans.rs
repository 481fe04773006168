//! Turning a stream's view and weights into the plan that its shard works from.

use std::cmp::Reverse;
use std::sync::Arc;

use super::stream::Stream;
use super::view::{self, Member, Ring, Shape};
use super::{Control, gossip, polls};
use crate::tuning::Push;
use crate::types::{Plan, Step, StreamId, Subgroup};
use crate::update::Update;
use crate::weights::{self, Group};
use crate::wire::control::SubgroupKey;

pub(super) fn class_of(group: &Group) -> SubgroupKey {
    SubgroupKey { zone: group.zone, step: group.step }
}

impl Control {
    pub(super) fn stream_shape(&self, stream: &Stream) -> Shape {
        let tuning = &self.config.tuning;
        let step = if stream.name.is_some() { stream.share().step() } else { Step::ALL };
        Shape {
            ring: Ring::Stream,
            me: Member { id: self.id, subgroup: SubgroupKey { zone: self.zone, step } },
            limit: tuning.view,
            routed: tuning.push == Push::Divided,
        }
    }

    /// Whether the stream's view holds every member.
    pub(super) fn is_complete(&self, id: StreamId) -> bool {
        self.rosters.members(id).len() < self.config.tuning.view
    }

    /// The subgroups with this node counted in, by zone and then from the highest step down.
    pub(super) fn groups(&self, id: StreamId, stream: &Stream) -> Vec<Group> {
        let (shape, known) = (self.stream_shape(stream), self.rosters.members(id));
        let mut groups: Vec<Group> = Vec::new();
        for Member { subgroup, .. } in known.iter().chain([&shape.me]) {
            match groups.iter_mut().find(|group| class_of(group) == *subgroup) {
                Some(group) => group.size += 1,
                None => groups.push(Group { zone: subgroup.zone, step: subgroup.step, size: 1 }),
            }
        }
        groups.retain(|group| group.step != Step::NONE);
        groups.sort_unstable_by_key(|group| (group.zone, Reverse(group.step)));
        if !self.is_complete(id) {
            for group in &mut groups {
                let own = class_of(group) == shape.me.subgroup;
                let measured = || own.then(|| view::density(known, shape.me, shape.neighbours()));
                let estimate = stream.size_of(class_of(group)).or_else(measured);
                group.size = group.size.max(estimate.unwrap_or(0));
            }
        }
        groups
    }

    /// The weights in force for `groups`: the leader's, and the model's where it has set none.
    pub(super) fn weights_of(&self, stream: &Stream, groups: &[Group]) -> Vec<f64> {
        let values = stream.weights.as_ref().map_or(&[][..], |weights| &weights.values);
        let mut initial = None;
        let weight = |(at, group)| match values.iter().find(|value| value.0 == class_of(group)) {
            Some(&(_, weight)) => f64::from(weight),
            None => {
                initial.get_or_insert_with(|| weights::initial(&self.config.tuning, groups))[at]
            }
        };
        groups.iter().enumerate().map(weight).collect()
    }

    /// Chooses the stream's view anew, and tells its shard if the plan has changed.
    pub(super) fn replan(&mut self, id: StreamId) {
        self.recommit(id);
        let Some(shape) = self.streams.get(&id).map(|stream| self.stream_shape(stream)) else {
            return;
        };
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let (known, tuning) = (self.rosters.members(id), &self.config.tuning);
        gossip::choose(&mut stream.view, shape, known, &mut self.peers, tuning, &mut self.rng);

        let Some(stream) = self.streams.get(&id).filter(|stream| stream.name.is_some()) else {
            return;
        };
        let groups = self.groups(id, stream);
        let subgroup = |(group, weight): (&Group, f64)| {
            let held =
                stream.view.held().iter().filter(|member| member.subgroup == class_of(group));
            let members: Vec<_> = held.map(|member| member.id).collect();
            let (zone, step) = (group.zone, group.step);
            (!members.is_empty()).then_some(Subgroup { zone, step, weight, members })
        };
        let plan = Plan {
            stream: id,
            subgroups: groups
                .iter()
                .zip(self.weights_of(stream, &groups))
                .filter_map(subgroup)
                .collect(),
            complete: self.is_complete(id),
            weights_hash: stream.weights.as_ref().map_or(0, polls::hash),
        };
        if stream.plan.as_deref() != Some(&plan) {
            let plan = Arc::new(plan);
            self.updates.push_back(Update::Plan(plan.clone()));
            self.streams.entry(id).and_modify(|stream| stream.plan = Some(plan));
        }
    }
}
