//! How the control plane's constants must stand to one another. A change that breaks a relation
//! does not compile, and the error gives the reason.

use std::time::Duration;

use super::link::{FRESH, LANES_MAX};
use super::{cluster, paper_control, peers, streams, weights};

const fn millis(duration: Duration) -> u64 {
    duration.as_millis() as u64
}

// Handshakes.
const _: () = {
    let tries = peers::DIAL_TRIES as u64;
    let dial_millis = tries * millis(peers::DIAL_PAUSE)
        + tries * (tries - 1) / 2 * millis(peers::DIAL_PAUSE_GROWTH);
    assert!(
        millis(peers::TOMBSTONE) > 2 * millis(FRESH),
        "a stamp may be FRESH ahead and then stays good for FRESH more; a recording of a dropped \
         peer must meet its tombstone for all of that time"
    );
    assert!(
        millis(peers::SHUN) <= millis(peers::TOMBSTONE),
        "a node is shunned only while it has a tombstone"
    );
    assert!(
        dial_millis <= millis(cluster::EXPECTED),
        "a view must count on a dialled node until the dial ends, or it dials another in its place"
    );
    assert!(
        peers::CREDIT_BYTES_MAX >= peers::DIALS_MAX * peers::HELLO_BYTES_MAX,
        "full credit must pay for one hello of every dial"
    );
};

// The peer table.
const _: () = {
    assert!(
        LANES_MAX >= 2 * peers::PEERS_MAX,
        "an opener must remember a control lane and a data lane of every peer"
    );
    assert!(
        peers::GOODBYES * peers::PEERS_MAX <= peers::STATELESS_PACKETS_MAX,
        "every goodbye of a node that stops must fit the queue"
    );
    assert!(
        peers::GUEST_VIEWS * peers::GUEST_VIEW_MIN <= peers::UNINVITED_PEERS_MAX,
        "a table that is closed to guests must still have room for nodes that need this very node"
    );
    assert!(
        millis(peers::SOUGHT_PEER_PIN) > millis(streams::SEEK_PAUSE),
        "a publisher must seek a wildcard's subscriber again before it lets that peer go"
    );
};

// Failure detection and paths.
const _: () = {
    assert!(
        millis(peers::SUSPECT_AFTER.time) < millis(peers::GONE_AFTER.time)
            && peers::SUSPECT_AFTER.probes < peers::GONE_AFTER.probes,
        "a peer must be a suspect before it is evicted, so that the shards route around it first"
    );
    assert!(
        millis(streams::READY_WAIT_MAX) > millis(peers::SUSPECT_AFTER.time)
            && millis(streams::READY_WAIT_MAX)
                > peers::SUSPECT_AFTER.probes as u64 * millis(peers::PATIENCE_MAX),
        "a silent peer must be a suspect before a new publisher gives up waiting for the others"
    );
    assert!(
        peers::BACKOFF[0].from_tries == 0
            && millis(peers::BACKOFF[peers::BACKOFF.len() - 1].wait) <= millis(peers::PATIENCE_MAX),
        "every try needs a least wait, which may not exceed the longest"
    );
    assert!(
        millis(peers::UPTIME_DRIFT_MAX) < millis(FRESH),
        "the shards must learn a peer's uptime again before that peer refuses their stamps"
    );
    assert!(
        peers::PATH_WITNESSES < peers::PATH_CHECK_TRIES,
        "a check must have enough tries to find that a path has shrunk"
    );
};

// Views, gossip and the directory.
const _: () = {
    assert!(
        cluster::SWEEP_TICKS * millis(cluster::TICK) == 1_000,
        "a sweep takes the messages since the last sweep for a rate a second"
    );
    assert!(
        cluster::VIEW_MIN >= cluster::NEIGHBOURS_DIVISOR,
        "the smallest view must keep a neighbour on each side, or the ring does not close"
    );
    assert!(
        cluster::CLUSTER_GOSSIP_TICK < cluster::GOSSIP_CYCLE_TICKS
            && cluster::STREAM_GOSSIP_TICK < cluster::GOSSIP_CYCLE_TICKS
            && cluster::CLUSTER_GOSSIP_TICK != cluster::STREAM_GOSSIP_TICK,
        "the cluster's ring and the streams each need a tick of the cycle"
    );
    assert!(
        2 * cluster::NAMED_NEAR + cluster::NAMED_RANDOM <= cluster::NAMED_MAX,
        "a probe's sample of members goes in one message"
    );
    assert!(
        millis(cluster::LISTED) > 3 * (millis(cluster::LOOKUP_PAUSE_MAX) + millis(cluster::TICK)),
        "a listing must outlast two lost lookups"
    );
    assert!(
        millis(cluster::LOOKUP_PAUSE_MIN) <= millis(cluster::LOOKUP_PAUSE_UNANSWERED_MAX)
            && millis(cluster::LOOKUP_PAUSE_UNANSWERED_MAX) < millis(streams::READY_WAIT_MAX),
        "a lost lookup must be repeated while a new publisher still waits for its answer"
    );
};

// Weights.
const _: () = {
    assert!(
        weights::POLL_TRIES as u64 * millis(weights::POLL_RETRY) < millis(weights::POLL_PERIOD),
        "on a short path a poll must end before the next is due"
    );
    assert!(
        weights::COUNT_GROWTH_MAX.checked_mul(weights::POLL_SAMPLE as u64).is_some(),
        "the sum of a subgroup's counts must not overflow"
    );
    assert!(
        paper_control::TRANSITS_MAX <= u32::BITS as usize,
        "the overlap graph keeps a bit for each transit in a u32"
    );
};

// A message is never split, so the longest of each kind must fit a packet. The sizes are those of
// `wire::control`, with IPv6 addresses.
const _: () = {
    const FIXED_FIELDS_BYTES_MAX: usize = 32;
    const NODE_ID_BYTES: usize = 8;
    const MEMBER_RECORD_BYTES_MAX: usize = 32;
    const WEIGHT_BYTES: usize = 9;
    let room = peers::MESSAGE_ROOM_BYTES - FIXED_FIELDS_BYTES_MAX;
    assert!(
        cluster::NAMED_MAX * MEMBER_RECORD_BYTES_MAX <= room,
        "named members must fit a packet"
    );
    assert!(cluster::LISTED_MAX * MEMBER_RECORD_BYTES_MAX <= room, "a listing must fit a packet");
    assert!(streams::SUBGROUPS_MAX * WEIGHT_BYTES <= room, "a stream's weights must fit a packet");
    assert!(peers::DOUBTS_MAX * NODE_ID_BYTES <= room, "doubts must fit a packet");
};
