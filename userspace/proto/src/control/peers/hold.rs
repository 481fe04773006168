//! Why this node keeps a peer. A link lasts while either end holds it.

use crate::tuning::peers::{NEW_PEER_PIN, SOUGHT_PEER_PIN};
use crate::types::Instant;
use crate::wire::control::Greeting;

/// This node's reasons to keep one peer.
pub(crate) struct Hold {
    /// How many of this node's views hold the peer.
    views: u32,
    /// Until then the peer is kept even if no view holds it.
    pinned_until: Instant,
    /// No other node would do in the peer's place.
    needed: bool,
    /// Whether this node's last greeting said that it holds the peer.
    told_held: bool,
}

impl Hold {
    pub(super) fn new(now: Instant, needed: bool) -> Self {
        let pinned_until = now + if needed { SOUGHT_PEER_PIN } else { NEW_PEER_PIN };
        Self { views: 0, pinned_until, needed, told_held: true }
    }

    /// A view has taken the peer.
    pub(crate) fn add_view(&mut self) {
        self.views = self.views.saturating_add(1);
    }

    /// A view has given the peer up.
    pub(crate) fn remove_view(&mut self) {
        self.views = self.views.saturating_sub(1);
    }

    /// Keeps the peer for a while, whether or not a view wants it.
    pub(super) fn pin(&mut self, now: Instant) {
        self.pinned_until = now + SOUGHT_PEER_PIN;
    }

    pub(super) fn is_held(&self, now: Instant) -> bool {
        self.views > 0 || now < self.pinned_until
    }

    /// Whether this node has started or stopped holding the peer since its last greeting.
    pub(super) fn has_changed(&self, now: Instant) -> bool {
        self.is_held(now) != self.told_held
    }

    /// The flags by which a greeting tells the peer of this hold.
    pub(super) fn flags(&self, now: Instant) -> u8 {
        match (self.is_held(now), self.needed) {
            (false, _) => 0,
            (true, false) => Greeting::HOLDS,
            (true, true) => Greeting::HOLDS | Greeting::NEEDS,
        }
    }

    /// A greeting with [`Self::flags`] has been sent.
    pub(super) fn note_told(&mut self, now: Instant) {
        self.told_held = self.is_held(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_is_held_while_it_is_new_or_in_a_view() {
        let (mut hold, later) = (Hold::new(Instant::START, false), Instant::START + NEW_PEER_PIN);
        assert!(hold.is_held(Instant::START) && hold.has_changed(later));
        hold.add_view();
        assert_eq!(hold.flags(later), Greeting::HOLDS);
        hold.remove_view();
        hold.note_told(later);
        assert!(!hold.is_held(later) && !hold.has_changed(later));
    }
}
