//! Making GO's overlap graph from the interests that the peers have stated.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Control;
use super::roster::key;
use crate::papers::go::overlap::{Overlap, Vertex};
use crate::tuning::Push;
use crate::types::mix;
use crate::update::Update;

/// The most streams in the graph that this node is not in.
const FOREIGN_MAX: usize = 4_096;

impl Control {
    /// Gives the shards a new graph if they use one, and any interest has changed.
    pub(super) fn refresh_overlap(&mut self) {
        if !matches!(self.config.tuning.push, Push::Stacked(_)) {
            return;
        }
        let versions = self.peers.iter().map(|peer| mix(peer.contact.id.0 ^ peer.sync.received));
        let hash = versions.fold(self.interests.version(), u64::wrapping_add);
        if std::mem::replace(&mut self.overlap_hash, hash) == hash {
            return;
        }
        let (mut vertices, mut foreign) = (FxHashMap::default(), 0);
        for roster in self.rosters.iter().filter(|roster| roster.name.exact().is_some()) {
            let id = key(&roster.name);
            let others = self.rosters.members(id).iter();
            let mut members: Vec<_> =
                others.map(|member| (member.id, member.subgroup.step)).collect();
            let mut size = 0;
            if let Some(stream) = self.streams.get(&id) {
                members.push((self.id, stream.share().step()));
                members.sort_unstable();
                size = self.groups(id, stream).iter().map(|group| group.size).sum();
            } else if foreign < FOREIGN_MAX {
                foreign += 1;
            } else {
                continue;
            }
            vertices.insert(id, Vertex { size: size.max(members.len() as u32), members });
        }
        self.updates.push_back(Update::Spread(Arc::new(Overlap::new(self.id, vertices))));
    }
}
