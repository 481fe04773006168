//! The first choices for a scenario, on which its nodes and its faults both depend.

use super::draft::Draft;

/// The group that publishes.
pub(super) const SOURCES: &str = "sources";

/// The groups that only subscribe. The first always asks for every message, and stays to the end.
pub(super) const SUBSCRIBERS: [&str; 3] = ["full", "most", "few"];

pub(super) const EVERYONE: [&str; 4] = [SOURCES, SUBSCRIBERS[0], SUBSCRIBERS[1], SUBSCRIBERS[2]];

pub(super) struct Outline {
    /// Whether faults may outlast the deadline.
    pub(super) harsh: bool,
    /// Whether rumors are pushed at random, as in the papers. That mode takes every member to reach
    /// every other, ignores congestion, and cannot tell when all members have a stream. So it is
    /// spared handicaps, slow links, brief streams, and publishers that leave at the end.
    pub(super) random_push: bool,
    pub(super) deadline_ms: u32,
    /// Whether the cluster is large enough for relays to feed other relays. Such a cluster is slow
    /// to simulate, so it is rare and has fewer faults.
    pub(super) large: bool,
    /// The name and the number of nodes of each group.
    pub(super) groups: [(&'static str, u32); 4],
}

impl Outline {
    pub(super) fn draw(draft: &mut Draft) -> Self {
        let (harsh, large) = (draft.chance(0.4), draft.chance(0.15));
        Self {
            harsh,
            random_push: draft.chance(0.1),
            deadline_ms: draft.pick(if harsh {
                &[500, 2_000, 5_000]
            } else {
                &[5_000, 5_000, 10_000]
            }),
            large,
            groups: EVERYONE.map(|name| {
                let (sources, subscribers) = if large { (1..4, 3..8) } else { (1..3, 1..4) };
                (name, draft.within(if name == SOURCES { sources } else { subscribers }))
            }),
        }
    }

    /// The name of each node in `groups`.
    pub(super) fn nodes(&self, groups: &[&str]) -> Vec<String> {
        (self.groups.iter().filter(|(name, _)| groups.contains(name)))
            .flat_map(|&(name, count)| (0..count).map(move |member| format!("{name}/{member}")))
            .collect()
    }
}
