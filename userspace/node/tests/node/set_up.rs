//! Settings, keys and the socket file.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::thread;

use gravicast::{ErrorKind, Io, PublishOptions, Share, generate_key};

use super::*;

#[test]
fn a_wrong_setting_gets_one_line_with_the_fix() {
    let (_directory, file) = temporary("file");
    fs::write(&file, "not a key").unwrap();
    let running = builder().socket(file.with_extension("sock")).start().unwrap();
    let invalid = [
        (builder().listen("192.0.2.1:7470".parse().unwrap()), "--key-file"),
        (builder().key_file(&file), "line 1"),
        (builder().key_file("/dev/zero"), "over 1 MiB"),
        (builder().key_file(&file).insecure(true), "give one of them"),
        (builder().io(Io::Xdp), "--iface"),
        (builder().workers(0), "--workers"),
        (builder().cpus([100_000]), "--cpus"),
        (builder().join("udp://seed"), "--join"),
        (builder().zone("rack 7"), "zone name"),
        (builder().max_memory(1 << 20), "MiB or more"),
        (builder().max_bandwidth(0), "--max-bandwidth"),
        (builder().stream("a.>", PublishOptions::new().priority(0)), "1 to 255"),
        (builder().socket("x".repeat(200)), "--socket"),
    ];
    let failing = [
        (builder().key_file(file.with_extension("gone")), "gravicast keygen"),
        (builder().listen(running.address()), "in use"),
        (builder().iface("no-such-link"), "ip link"),
        (builder().socket(&file), "would replace a file"),
        (builder().socket(file.with_extension("sock")), "running node"),
    ];
    for (cases, kind) in [(&invalid[..], ErrorKind::Invalid), (&failing[..], ErrorKind::System)] {
        for (builder, fix) in cases {
            let error = builder.clone().start().unwrap_err();
            let text = error.to_string();
            assert!(
                error.kind() == kind && text.contains(fix) && !text.contains('\n'),
                "{error:?}"
            );
        }
    }
    assert_eq!(running.publisher("grid.*").unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(running.subscribe("a..b", Share::ALL).unwrap_err().kind(), ErrorKind::Invalid);
}

#[test]
fn the_socket_has_its_mode_and_group_and_goes_with_the_node() {
    let (_directory, socket) = temporary("node.sock");
    let group = rustix::process::getegid().as_raw();
    let node = builder().socket(&socket).socket_mode(0o620).socket_group(group.to_string());
    let node = node.start().unwrap();
    let metadata = fs::metadata(&socket).unwrap();
    assert_eq!((metadata.mode() & 0o777, metadata.gid()), (0o620, group));
    drop(node);
    assert!(!socket.exists());
}

#[test]
fn a_seed_is_found_by_name() {
    let first = builder().start().unwrap();
    let second = builder().join(format!("localhost:{}", first.address().port())).start().unwrap();
    wait_until("the nodes meet", || peers(&first) == 1 && peers(&second) == 1);
}

#[test]
fn keys_rotate_with_no_loss_and_a_bad_file_changes_nothing() {
    let (_directory, file) = temporary("keys");
    let (old, new) = (generate_key().unwrap(), generate_key().unwrap());
    fs::write(&file, &old).unwrap();
    let (first, second) = pair(builder().key_file(&file));
    let mut subscriber = second.subscribe("sealed", Share::ALL).unwrap();
    let mut publisher = first.publisher("sealed").unwrap();
    let mut sent = 0;
    for keys in [format!("{old}\n{new}"), "oops".into(), format!("{new}\n{old}"), new] {
        fs::write(&file, &keys).unwrap();
        for node in [&first, &second] {
            send_numbered(&mut publisher, sent..sent + 2_000);
            assert_eq!(node.reload_keys().is_ok(), keys != "oops");
            expect_numbered(&mut subscriber, sent..sent + 2_000);
            sent += 2_000;
        }
    }
    wait_until("one key is left", || first.status().unwrap().keys == 1);

    fs::write(&file, &old).unwrap();
    let refused = first.status().unwrap().drops["bad_auth"];
    let stranger = builder().key_file(&file).join(first.address()).start().unwrap();
    wait_until("the old key is refused", || first.status().unwrap().drops["bad_auth"] > refused);
    assert_eq!(peers(&stranger), 0);
}

#[test]
fn only_a_node_that_is_told_to_drops_capabilities() {
    let permitted = || rustix::thread::capabilities(None).unwrap().permitted;
    let before = permitted();
    let after = move |drop| {
        let _node = builder().drop_capabilities(drop).start().unwrap();
        permitted()
    };
    assert_eq!(thread::spawn(move || after(false)).join().unwrap(), before);
    assert!(thread::spawn(move || after(true)).join().unwrap().is_empty());
}
