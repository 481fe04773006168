//! The fault search's scenarios: a random cluster, network and run of faults for each seed.
//!
//! In a mild scenario no fault comes near the deadline, so full subscribers must get every
//! message and the others their share. In a harsh scenario, faults outlast the deadline and buffers
//! are small, so full subscribers must get an exact count of what they miss, and every message once
//! the faults are over. A few scenarios push at random with no repair, and are held only to the
//! promises that always hold.
//!
//! A *handicap* lasts for the whole run, and never parts a subscriber from a publisher's node. It
//! excuses no loss.

mod cluster;
mod draft;
mod handicaps;
mod outline;
mod timeline;

use draft::Draft;
use outline::Outline;

/// The scenario for `seed`.
pub(super) fn draw(seed: u64) -> String {
    let mut draft = Draft::new(seed);
    let outline = Outline::draw(&mut draft);
    // The events are drawn first, since they decide how long the run is.
    let has_blocks = handicaps::draw(&mut draft, &outline);
    let timeline = timeline::draw(&mut draft, &outline, has_blocks);
    let events = draft.take_text();
    cluster::draw(&mut draft, &outline, &timeline, events.contains("do.pause"));
    draft.take_text() + &events
}
