//! Making GO's overlap graph from the interests that the peers have stated.

use std::any::Any;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::overlap::{Overlap, Vertex};
use crate::control::peers::Peers;
use crate::control::steering::Survey;
use crate::control::streams::Streams;
use crate::tuning::paper_control::FOREIGN_STREAMS_MAX;
use crate::types::mix;

/// Gives the shards a new [`Overlap`] whenever any interest has changed.
#[derive(Default)]
pub(crate) struct OverlapSurvey {
    /// The hash of the versions of the interests that the last graph was made from.
    versions_hash: u64,
}

impl Survey for OverlapSurvey {
    fn refresh(&mut self, peers: &Peers, streams: &Streams) -> Option<Arc<dyn Any + Send + Sync>> {
        let versions = peers.table().iter().map(|peer| mix(peer.id().0 ^ peer.sync().received()));
        let hash = versions.fold(peers.interests().version(), u64::wrapping_add);
        if std::mem::replace(&mut self.versions_hash, hash) == hash {
            return None;
        }
        let (mut vertices, mut foreign) = (FxHashMap::default(), 0);
        for (id, others) in streams.rosters().streams() {
            let me = streams.me_in(id);
            if me.is_none() && foreign == FOREIGN_STREAMS_MAX {
                continue;
            }
            foreign += usize::from(me.is_none());
            let everyone = others.iter().chain(&me);
            let mut members: Vec<_> = everyone.map(|it| (it.id, it.subgroup.step)).collect();
            members.sort_unstable();
            let size: u32 = streams.subgroups(id).iter().map(|subgroup| subgroup.size).sum();
            vertices.insert(id, Vertex { size: size.max(members.len() as u32), members });
        }
        Some(Arc::new(Overlap::new(peers.me().id, vertices)))
    }
}
