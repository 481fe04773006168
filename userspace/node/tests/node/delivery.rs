//! What subscribers are promised.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use gravicast::{ErrorKind, Event, MESSAGE_BYTES_MAX, Share};
use rustix::event::{PollFd, PollFlags, poll};

use super::*;

#[test]
fn an_unpaced_publisher_reaches_a_small_node_whole() {
    let (first, second) = pair(builder().max_memory(32 << 20));
    let mut subscriber = second.subscribe("fast", Share::ALL).unwrap();
    let mut publisher = first.publisher("fast").unwrap();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&mut publisher, 0..500_000));
        expect_numbered(&mut subscriber, 0..500_000);
    });
    let stream = &second.status().unwrap().streams[0];
    assert_eq!((stream.name.as_str(), stream.members, stream.missed), ("fast", 2, 0));
    wait_until("all is counted", || first.status().unwrap().streams[0].published == 500_000);
}

#[test]
fn every_size_arrives_whole_through_large_and_small_rings() {
    let (first, second) = pair(builder().max_memory(48 << 20));
    let sizes =
        [0, 1, 127, 128, 65_507, 65_536, 98_304, 98_305, MESSAGE_BYTES_MAX, MESSAGE_BYTES_MAX];
    let sizes = sizes.into_iter().chain((1_100..2_000).step_by(3));
    let messages: Vec<Vec<u8>> =
        sizes.map(|len| (0..len).map(|at| (at * 7 + len) as u8).collect()).collect();
    let mut others = Vec::new();
    for stream in ["large-rings", "small-rings"] {
        let mut subscriber = second.subscribe(stream, Share::ALL).unwrap();
        let mut publisher = first.publisher(stream).unwrap();
        let too_large = publisher.send(&vec![0; MESSAGE_BYTES_MAX + 1]).unwrap_err();
        assert_eq!(too_large.kind(), ErrorKind::TooLarge);
        thread::scope(|scope| {
            scope.spawn(|| messages.iter().for_each(|message| publisher.send(message).unwrap()));
            for sent in &messages {
                let got = subscriber.recv_timeout(LIMIT).unwrap().unwrap();
                assert!(got.payload() == sent, "{} bytes on {stream}", sent.len());
            }
        });
        // These use up the memory for the larger rings.
        let more = [&first, &second].into_iter().cycle().take(120);
        others.extend(more.map(|node| node.publisher("filler").unwrap()));
    }
}

#[test]
fn a_wildcard_spans_workers_and_streams_that_appear_later() {
    let first = builder().workers(2).start().unwrap();
    let second = builder().workers(3).join(first.address()).start().unwrap();
    let mut subscriber = second.subscribe("grid.*", Share::ALL).unwrap();
    let mut expected = HashMap::new();
    for name in (0..12).map(|index| format!("grid.{index}")).chain(["other.0".into()]) {
        let mut publisher = first.publisher(&name).unwrap();
        send_numbered(&mut publisher, 0..500);
        expected.insert(name, (publisher.id(), 0));
    }
    for _ in 0..12 * 500 {
        let message = subscriber.recv_timeout(LIMIT).unwrap().unwrap();
        let (id, next) = expected.get_mut(message.stream()).unwrap();
        assert_eq!((message.publisher(), message.payload()), (*id, &numbered(*next)[..]));
        *next += 1;
    }
    assert_eq!(expected["other.0"].1, 0);
}

/// Publishes messages that fill a rumor each, for as long as `run` takes.
fn while_publishing(mut publisher: Publisher, run: impl FnOnce() + Send) {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                (0..20).for_each(|_| publisher.send(&[0; 1_000]).unwrap());
                thread::sleep(Duration::from_millis(1));
            }
        });
        let outcome = scope.spawn(run).join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
}

/// The sequence numbers of the next `count` messages, none of which may follow a loss.
fn sequences(subscriber: &mut Subscriber, count: usize) -> Vec<u64> {
    let next = |_| {
        let message = subscriber.recv_timeout(LIMIT).unwrap().unwrap();
        assert_eq!(message.missed(), 0, "before {}", message.sequence());
        message.sequence()
    };
    (0..count).map(next).collect()
}

fn share_of(sequences: &[u64]) -> f64 {
    (sequences.len() - 1) as f64 / (sequences[sequences.len() - 1] - sequences[0]) as f64
}

#[test]
fn a_wildcard_and_an_exact_name_on_one_node_each_get_their_share() {
    let (first, second) = pair(builder());
    let mut wildcard = second.subscribe("grid.>", Share::percent(1).unwrap()).unwrap();
    let mut exact = second.subscribe("grid.pmu", Share::percent(10).unwrap()).unwrap();
    while_publishing(first.publisher("grid.pmu").unwrap(), || {
        let tenth = share_of(&sequences(&mut exact, 2_000));
        let hundredth = share_of(&sequences(&mut wildcard, 200));
        assert!((0.09..0.11).contains(&tenth), "{tenth}");
        assert!((0.006..0.015).contains(&hundredth), "{hundredth}");
    });
}

#[test]
fn a_share_changes_with_no_gap_or_repeat() {
    let (first, second) = pair(builder());
    let mut subscriber = second.subscribe("changing", Share::ALL).unwrap();
    while_publishing(first.publisher("changing").unwrap(), || {
        let mut all = Vec::new();
        for share in [0.25, 1.0, 0.5, 1.0] {
            subscriber.set_share(Share::from_fraction(share).unwrap()).unwrap();
            wait_until("the new share shows", || {
                all.extend(sequences(&mut subscriber, 500));
                (share_of(&all[all.len() - 500..]) - share).abs() < 0.02 * (1.0 - share) + 1e-9
            });
        }
        assert!(all.is_sorted_by(|earlier, later| earlier < later));
    });
}

#[test]
fn a_stalled_subscriber_loses_only_its_own_messages_and_is_told_how_many() {
    const MESSAGES: u64 = 400_000;
    let (first, second) = pair(builder().max_memory(32 << 20));
    let mut stalled = second.subscribe("busy", Share::ALL).unwrap();
    let mut healthy = second.subscribe("busy", Share::ALL).unwrap();
    let mut publisher = first.publisher("busy").unwrap();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&mut publisher, 0..MESSAGES));
        expect_numbered(&mut healthy, 0..MESSAGES);
    });

    let mut next = 0;
    while next < MESSAGES {
        let batch = stalled.recv_batch(LIMIT).unwrap();
        assert!(!batch.is_empty(), "nothing after {next}");
        for event in batch {
            match event {
                Event::Message(message) => {
                    assert_eq!(message.payload(), numbered(next));
                    next += 1;
                }
                Event::Missed(missed) => next += missed.count(),
                other => panic!("{other:?}"),
            }
        }
    }
    assert!(next == MESSAGES && stalled.missed() > 0);
}

#[test]
fn a_publisher_that_must_wait_says_so_and_holds_no_other_back() {
    let (first, second) = pair(builder().max_bandwidth(2_000_000));
    let _hot_subscriber = second.subscribe("hot", Share::ALL).unwrap();
    let mut quiet_subscriber = second.subscribe("quiet", Share::ALL).unwrap();
    let mut hot = first.publisher("hot").unwrap();
    wait_until("flow control holds the hot stream", || {
        while hot.try_send(&[0; 1_000]).unwrap() {}
        first.status().unwrap().streams[0].waits > 0
    });
    send_numbered(&mut first.publisher("quiet").unwrap(), 0..20);
    expect_numbered(&mut quiet_subscriber, 0..20);
}

#[test]
fn a_subscriber_can_be_polled() {
    let node = builder().start().unwrap();
    let mut subscriber = node.subscribe("polled", Share::ALL).unwrap();
    let mut publisher = node.publisher("polled").unwrap();
    let is_readable = |subscriber: &mut Subscriber, timeout: Duration| {
        let mut fds = [PollFd::from_borrowed_fd(subscriber.poll_fd().unwrap(), PollFlags::IN)];
        poll(&mut fds, Some(&timeout.try_into().unwrap())).unwrap() == 1
    };
    for number in 0..200 {
        send_numbered(&mut publisher, number..number + 1);
        let mut got = Vec::new();
        while got.is_empty() {
            assert!(is_readable(&mut subscriber, LIMIT));
            while let Some(message) = subscriber.try_recv().unwrap() {
                got.push(message.sequence());
            }
        }
        assert_eq!(got, [number]);
    }
    wait_until("the descriptor is clear", || {
        subscriber.try_recv().unwrap().is_none() && !is_readable(&mut subscriber, Duration::ZERO)
    });
    send_numbered(&mut publisher, 200..300);
    drop(node);
    assert!(is_readable(&mut subscriber, LIMIT));
    expect_numbered(&mut subscriber, 200..300);
    assert_eq!(subscriber.try_recv().unwrap_err().kind(), ErrorKind::Disconnected);
}

#[test]
fn a_node_that_is_dropped_first_sends_what_it_holds_and_then_leaves() {
    let first = builder().start().unwrap();
    let mut subscriber = first.subscribe("last-words", Share::ALL).unwrap();
    let second = builder().join(first.address()).start().unwrap();
    let mut publisher = second.publisher("last-words").unwrap();
    send_numbered(&mut publisher, 0..3_000);
    drop(second);
    assert_eq!(publisher.send(b"too late").unwrap_err().kind(), ErrorKind::Disconnected);
    expect_numbered(&mut subscriber, 0..3_000);
    wait_until("the node is gone", || peers(&first) == 0);
}

#[test]
fn a_thousand_streams_each_arrive() {
    let (first, second) = pair(builder());
    let mut subscriber = second.subscribe("many.*", Share::ALL).unwrap();
    let open = |index| first.publisher(&format!("many.{index}")).unwrap();
    let mut publishers: Vec<_> = (0..1_000).map(open).collect();
    for (index, publisher) in publishers.iter_mut().enumerate() {
        publisher.send(format!("many.{index}").as_bytes()).unwrap();
    }
    for _ in 0..1_000 {
        let message = subscriber.recv_timeout(LIMIT).unwrap().unwrap();
        assert_eq!(message.payload(), message.stream().as_bytes());
    }
    assert_eq!(second.status().unwrap().streams.len(), 1_000);
}
