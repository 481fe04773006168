//! What the control plane has yet to tell the shards and its caller.

use std::collections::VecDeque;

use super::api::Notice;
use crate::update::Update;

/// The queues that every part appends to, so that the order in which things happened is kept.
#[derive(Default)]
pub(super) struct Outputs {
    updates: VecDeque<Update>,
    notices: VecDeque<Notice>,
}

impl Outputs {
    pub(super) fn update(&mut self, update: Update) {
        self.updates.push_back(update);
    }

    pub(super) fn notify(&mut self, notice: Notice) {
        self.notices.push_back(notice);
    }

    pub(super) fn pop_update(&mut self) -> Option<Update> {
        self.updates.pop_front()
    }

    pub(super) fn pop_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }
}
