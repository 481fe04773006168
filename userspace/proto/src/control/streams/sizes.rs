//! The sizes of a stream's subgroups: counted while the view holds every member, and estimated
//! beyond that.

use std::cmp::Reverse;

use crate::control::cluster::view::View;
use crate::control::ring::Member;
use crate::control::weights::model::SizedSubgroup;
use crate::tuning::streams::{SIZE_SMOOTHING, SUBGROUPS_MAX};
use crate::types::Step;
use crate::wire::control::SubgroupKey;

/// What a stream's members say of their own subgroups' sizes, smoothed.
#[derive(Default)]
pub(super) struct SubgroupSizes(Vec<Estimate>);

struct Estimate {
    subgroup: SubgroupKey,
    size: f32,
}

impl SubgroupSizes {
    /// Takes a member's word of its subgroup's size.
    pub(super) fn note(&mut self, subgroup: SubgroupKey, size: u32) {
        if let Some(estimate) = self.0.iter_mut().find(|estimate| estimate.subgroup == subgroup) {
            estimate.size += (size as f32 - estimate.size) / SIZE_SMOOTHING;
            return;
        }
        if self.0.len() == SUBGROUPS_MAX {
            self.0.remove(0);
        }
        self.0.push(Estimate { subgroup, size: size as f32 });
    }

    /// The subgroups of this node and the `known` members, by zone and then from the highest step
    /// down. Members that only publish are in none.
    pub(super) fn subgroups(&self, known: &[Member], view: &View) -> Vec<SizedSubgroup> {
        let me = view.me();
        let mut subgroups: Vec<SizedSubgroup> = Vec::new();
        for member in known.iter().chain([&me]).filter(|it| it.subgroup.step != Step::NONE) {
            match subgroups.iter_mut().find(|subgroup| subgroup.key == member.subgroup) {
                Some(subgroup) => subgroup.size += 1,
                None => subgroups.push(SizedSubgroup { key: member.subgroup, size: 1 }),
            }
        }
        subgroups.sort_unstable_by_key(|subgroup| (subgroup.key.zone, Reverse(subgroup.key.step)));
        if !view.is_complete(known) {
            for SizedSubgroup { key, size } in &mut subgroups {
                let heard = self.0.iter().find(|estimate| estimate.subgroup == *key);
                let measured = || (*key == me.subgroup).then(|| view.estimate_size(known));
                let estimate = heard.map(|heard| heard.size.round() as u32).or_else(measured);
                *size = estimate.unwrap_or(0).max(*size);
            }
        }
        subgroups
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::cluster::view::ViewSpec;
    use crate::control::fixtures::member;

    #[test]
    fn members_word_of_a_size_counts_only_beyond_the_view() {
        let known = [member(1, 0.5), member(2, 0.5), member(3, 0.0), member(4, 0.5)];
        let mut sizes = SubgroupSizes::default();
        [100, 180].into_iter().for_each(|size| sizes.note(known[0].subgroup, size));
        let with_limit = |limit| -> Vec<u32> {
            let subgroups = sizes.subgroups(&known, &View::new(ViewSpec::with_limit(limit)));
            subgroups.iter().map(|subgroup| subgroup.size).collect()
        };
        assert_eq!([5, 4].map(with_limit), [[1, 3], [1, 110]]);
    }
}
