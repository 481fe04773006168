//! What keeps subscribers from relaying for the whole run: blocked paths and weak links.

use super::draft::Draft;
use super::outline::{EVERYONE, Outline, SUBSCRIBERS};

/// Returns whether some subscribers are blocked from others.
pub(super) fn draw(draft: &mut Draft, outline: &Outline) -> bool {
    if outline.random_push {
        return false;
    }
    let subscribers = outline.nodes(&SUBSCRIBERS);
    let has_blocks = draft.chance(0.35);
    if has_blocks {
        let (all, some) = (format!("{SUBSCRIBERS:?}"), draft.some_of(&subscribers));
        let others = draft.some_of(&subscribers);
        let (what, nodes, to, one_way) = draft.pick(&[
            ("No subscriber reaches another", &all, &all, false),
            ("Some subscribers reach no other", &some, &all, false),
            ("Some pairs of subscribers are blocked", &some, &others, false),
            ("Some subscribers are heard by no other", &some, &all, true),
            ("Some subscribers hear no other", &all, &some, true),
        ]);
        // A block that starts later cuts paths that the nodes have come to rely on.
        let at_ms = draft.pick(&[0, 5_000]);
        draft.event(at_ms, nodes, &format!("do.block = {{ to = {to}, one_way = {one_way} }}"));
        draft.line(&format!("# {what}, to the end of the run."));
    }
    if draft.chance(0.2) {
        let (nodes, rate) = (draft.some_of(&subscribers), draft.pick(&["500kbit", "2Mbit"]));
        draft.event(0, &nodes, &format!("do.link = {{ uplink = \"{rate}\", queue = \"16KiB\" }}"));
    }
    if draft.chance(0.2) {
        let nodes = draft.some_of(&outline.nodes(&EVERYONE));
        let queue = draft.pick(&["4KiB", "12KiB"]);
        let link = format!("do.link = {{ bandwidth = \"50Mbit\", queue = \"{queue}\" }}");
        draft.event(0, &nodes, &link);
    }
    has_blocks
}
