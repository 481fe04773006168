//! The faults that come and go, and the times at which publishing starts and stops around them.

use std::ops::Range;

use super::draft::Draft;
use super::outline::{EVERYONE, Outline, SOURCES, SUBSCRIBERS};

/// When publishing starts, in milliseconds. The cluster has formed by then, or nearly.
pub(super) const START_MS: u32 = 2_000;

/// The calm after a fault that cuts nodes off. A node that starts while cut off cannot know of a
/// stream, and so cannot count what it misses. The calm keeps a restart from falling in that time.
const CALM_MS: u32 = 5_000;

/// Times in milliseconds from the start of the run.
pub(super) struct Timeline {
    /// When the main publishers stop.
    pub(super) stop_ms: u32,
    /// From when no fault excuses a loss, unless a fault lasts past `stop_ms`.
    pub(super) recovered_ms: Option<u32>,
    /// When the publishers of a brief stream are open. They start just as some nodes are cut off,
    /// so those nodes may get none of the stream.
    pub(super) brief_ms: Option<Range<u32>>,
    pub(super) end_ms: u32,
}

pub(super) fn draw(draft: &mut Draft, outline: &Outline, has_blocks: bool) -> Timeline {
    let (mut at_ms, mut recovered_ms, mut brief_ms) = (START_MS + 2_000, 0, None);
    let ends_in_outage = draft.chance(0.2);
    let faults = draft.pick(if outline.large { &[1, 1, 2] } else { &[1, 1, 2, 2, 3, 4] });
    for _ in 0..faults - u32::from(ends_in_outage) {
        at_ms += draft.within(0..1_000);
        let length_ms = draw_length(draft, outline);
        let calm_again_ms = at_ms + length_ms + CALM_MS;
        recovered_ms = recovered_ms.max(calm_again_ms);
        match draft.within(0..15) {
            0..7 => {
                outage(draft, outline, at_ms, length_ms);
                if brief_ms.is_none() && !outline.random_push && draft.chance(0.3) {
                    brief_ms = Some(at_ms + draft.within(0..100)..calm_again_ms);
                }
                at_ms = calm_again_ms;
            }
            7..9 => {
                restart(draft, outline, at_ms, length_ms / 8);
                at_ms = calm_again_ms;
            }
            _ => disturbance(draft, outline, at_ms, length_ms),
        }
    }

    let stop_ms = at_ms.max(recovered_ms).max(START_MS + 8_000) + 1_000;
    let mut settled_ms = stop_ms + outline.deadline_ms;
    if ends_in_outage {
        let length_ms = draw_length(draft, outline);
        let at_ms = stop_ms - draft.within(0..length_ms.min(1_000));
        outage(draft, outline, at_ms, length_ms);
        settled_ms = settled_ms.max(at_ms + length_ms + CALM_MS);
    } else if !outline.harsh && !outline.random_push && draft.chance(0.2) {
        // A subscriber that reaches no other needs the publisher for as long as repairs can take.
        let at_ms = stop_ms + draft.pick(&[if has_blocks { 2_000 } else { 300 }, 2_000]);
        draft.event(at_ms, &format!("{SOURCES:?}"), "do = \"leave\"");
    }
    let recovered_ms = (!ends_in_outage).then_some(recovered_ms);
    Timeline { stop_ms, recovered_ms, brief_ms, end_ms: settled_ms + 1_500 }
}

fn draw_length(draft: &mut Draft, outline: &Outline) -> u32 {
    draft.within(50..if outline.harsh { 12_000 } else { outline.deadline_ms * 2 / 5 })
}

/// Adds a fault that keeps packets from some running nodes for a time.
fn outage(draft: &mut Draft, outline: &Outline, at_ms: u32, length_ms: u32) {
    let everyone = outline.nodes(&EVERYONE);
    let (nodes, length) = (draft.some_of(&everyone), format!("\"{length_ms}ms\""));
    let block = |to: &str, one_way: bool| {
        format!("do.block = {{ to = {to}, for = {length}, one_way = {one_way} }}")
    };
    match draft.within(0..if outline.random_push { 7 } else { 9 }) {
        0 | 1 => draft.event(at_ms, &nodes, &format!("do.partition = {length}")),
        2 => draft.event(at_ms, &nodes, &format!("do.pause = {length}")),
        3 => draft.event(at_ms, &nodes, &format!("do.hold = {{ for = {length} }}")),
        4 | 5 => {
            let action = block(&draft.some_of(&everyone), draft.chance(0.5));
            draft.event(at_ms, &nodes, &action);
        }
        6 => {
            let (from, to) = draft.pick(&[(&*nodes, "\"all\""), ("\"all\"", &*nodes)]);
            draft.event(at_ms, from, &block(to, true));
        }
        _ => {
            // Even the longer queue at the lower rate empties in half a second.
            let (rate, queue) = (draft.pick(&["256kbit", "1Mbit"]), draft.pick(&["3KiB", "16KiB"]));
            let slow = match draft.chance(0.5) {
                true => link(rate, rate, queue),
                false => link("50Mbit", rate, queue),
            };
            draft.event(at_ms, &nodes, &slow);
            draft.event(at_ms + length_ms, &nodes, &link("50Mbit", "50Mbit", "64KiB"));
        }
    }
}

fn link(bandwidth: &str, uplink: &str, queue: &str) -> String {
    format!("do.link = {{ bandwidth = {bandwidth:?}, uplink = {uplink:?}, queue = {queue:?} }}")
}

fn restart(draft: &mut Draft, outline: &Outline, at_ms: u32, down_ms: u32) {
    let (moves, goodbye) = (draft.chance(0.5), draft.chance(0.5));
    let how = format!("after = \"{down_ms}ms\", new_address = {moves}, goodbye = {goodbye}");
    let nodes = draft.some_of(&outline.nodes(&EVERYONE));
    draft.event(at_ms, &nodes, &format!("do.restart = {{ {how} }}"));
}

/// Adds a fault that cuts no running node off, and so may overlap with the next.
fn disturbance(draft: &mut Draft, outline: &Outline, at_ms: u32, length_ms: u32) {
    let (partial, length) = (&SUBSCRIBERS[1..], format!("\"{length_ms}ms\""));
    let (groups, action) = match draft.within(0..5) {
        0 => (partial, format!("do = {:?}", draft.pick(&["crash", "leave"]))),
        1 => (partial, format!("do.share = {:?}", draft.pick(&[0.05, 0.4, 1.0]))),
        2 => (&SUBSCRIBERS[..], format!("do.stall = {length}")),
        3 => {
            let after = draft.pick(&["0s", "3s", "12s"]);
            let hold = format!("for = {length}, after = {after:?}, replay = true");
            (&EVERYONE[..], format!("do.hold = {{ {hold} }}"))
        }
        _ => (&EVERYONE[..], format!("do.link = {{ mtu = {} }}", draft.pick(&[1_280, 1_400]))),
    };
    let nodes = draft.some_of(&outline.nodes(groups));
    draft.event(at_ms, &nodes, &action);
}
