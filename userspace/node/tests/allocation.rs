//! A worker in steady state allocates nothing. This has a process of its own, for its allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use gravicast::{Node, Share, generate_key};

static WORKER_ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let mut name = [0u8; 16];
        // SAFETY: a thread's name is at most 16 bytes.
        unsafe { libc::prctl(libc::PR_GET_NAME, name.as_mut_ptr()) };
        if name.starts_with(b"gravicast-w") && name[11].is_ascii_digit() {
            WORKER_ALLOCATIONS.fetch_add(1, Relaxed);
        }
        // SAFETY: the caller keeps `alloc`'s rules.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller keeps `dealloc`'s rules.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// About 5,000 rumors.
const WINDOW_MESSAGES: u64 = 100_000;

#[test]
fn workers_allocate_nothing_in_steady_state() {
    let keys = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&keys, generate_key().unwrap()).unwrap();
    let builder = Node::builder().listen(([127, 0, 0, 1], 0).into()).key_file(keys.path());
    let builder = builder.workers(2).max_memory(48 << 20);
    let source = builder.clone().start().unwrap();
    let sinks = [(); 3].map(|()| builder.clone().join(source.address()).start().unwrap());
    let mut subscribers = sinks.each_ref().map(|node| node.subscribe("hot", Share::ALL).unwrap());
    let mut publisher = source.publisher("hot").unwrap();

    let mut allocations_in_a_window = || {
        let before = WORKER_ALLOCATIONS.load(Relaxed);
        for _ in 0..WINDOW_MESSAGES / 2_000 {
            (0..2_000).for_each(|_| publisher.send(&[7; 64]).unwrap());
            for subscriber in &mut subscribers {
                for _ in 0..2_000 {
                    assert!(subscriber.recv_timeout(Duration::from_secs(60)).unwrap().is_some());
                }
            }
        }
        WORKER_ALLOCATIONS.load(Relaxed) - before
    };
    // Tables grow to their working size first, which also shows that the counting works.
    let mut windows = vec![allocations_in_a_window()];
    assert!(windows[0] > 0);
    while !windows.ends_with(&[0; 3]) {
        assert!(windows.len() < 150, "the workers keep allocating: {windows:?}");
        windows.push(allocations_in_a_window());
    }
}
