//! What the control plane must do differently for each way of spreading rumors. The recipients
//! themselves are chosen in `shard::spread`.
//!
//! How rumors are pushed decides how views are best kept, what a weight buys and when it is worth
//! correcting. [`Steering`] has all of that, so nothing else in the control plane asks how rumors
//! are pushed. The default is [`Steering::for_trees`].

use std::any::Any;
use std::sync::Arc;

use super::peers::Peers;
use super::streams::Streams;
use super::streams::gossip::ViewPolicy;
use super::weights::model::TreeModel;
use super::weights::parity::ParityController;
use super::weights::{PollSchedule, WeightPolicy};
use crate::tuning::Tuning;
use crate::tuning::cluster::SWAP_TICKS;
use crate::tuning::weights::{FIRST_POLL_PERIOD, POLL_PERIOD, POLLED_MESSAGES_A_SECOND_MIN};

/// What the control plane does for one way of pushing rumors.
pub(crate) struct Steering {
    pub(crate) views: ViewPolicy,
    pub(crate) weights: WeightPolicy,
    /// `None` if the shards need nothing but their plans.
    pub(crate) survey: Option<Box<dyn Survey>>,
}

/// Gives the shards a picture that spans streams, which no one stream's plan can. Only GO has one.
pub(crate) trait Survey: Send {
    /// Called at every tick. A snapshot that it returns goes to every shard as `Update::Spread`.
    fn refresh(&mut self, peers: &Peers, streams: &Streams) -> Option<Arc<dyn Any + Send + Sync>>;
}

impl Steering {
    /// For push along trees, with the default controller.
    pub(crate) fn for_trees(tuning: &Tuning) -> Self {
        Self {
            views: ViewPolicy { routed: true, swap_ticks: SWAP_TICKS, welcome: None },
            weights: WeightPolicy {
                model: Arc::new(TreeModel::new(tuning)),
                controller: Box::new(|| Box::<ParityController>::default()),
                schedule: Some(PollSchedule {
                    period: POLL_PERIOD,
                    first_period: FIRST_POLL_PERIOD,
                    messages_a_second_min: POLLED_MESSAGES_A_SECOND_MIN,
                }),
            },
            survey: None,
        }
    }
}
