//! The messages between a client and its node, as overheard on the local socket.
//!
//! A node ignores a field that it does not know. So with a renamed option, clients and nodes of
//! different releases would seem to work together, and the option would be lost.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::thread;

use rustix::cmsg_space;
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, Shutdown, SocketAddrUnix, SocketFlags, SocketType,
};
use serde_json::Value;

use super::facts::{Facts, check, leaves};
use crate::support::Cluster;

/// The fields whose values follow from what `library.rs` asks for, or else must not change.
const FIXED: [&str; 5] = [".Publish.", ".Subscribe.", ".SetShare.share", ".version", ".kind"];

#[test]
fn the_library_and_the_node_say_the_same_to_each_other() {
    check("local", |release, build| {
        let cluster = Cluster::on_loopback();
        let node = cluster.node_of(&build.binary, "--max-bandwidth 1Gbit");
        let (listener, to_node, path) = (socket(), socket(), cluster.path("overheard"));
        net::bind(&listener, &SocketAddrUnix::new(&path).unwrap()).unwrap();
        net::listen(&listener, 1).unwrap();
        net::connect(&to_node, &SocketAddrUnix::new(node.socket()).unwrap()).unwrap();
        let relay = thread::spawn(move || {
            let to_client = net::accept_with(&listener, SocketFlags::CLOEXEC).unwrap();
            thread::scope(|scope| {
                let replies = scope.spawn(|| forward(&to_node, &to_client));
                [("request ", forward(&to_client, &to_node)), ("reply ", replies.join().unwrap())]
            })
        });
        build.run_library(release, &path);

        let mut facts = Facts::default();
        for (direction, messages) in relay.join().unwrap() {
            for message in &messages {
                facts.add_types(direction, message);
                for (path, value) in leaves(direction, message) {
                    let fixed = message.is_string() || FIXED.iter().any(|part| path.contains(part));
                    if fixed && !value.is_null() {
                        facts.add(format!("value of {}", path.trim_end()), value);
                    }
                }
            }
        }
        facts
    });
}

fn socket() -> OwnedFd {
    net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, SocketFlags::CLOEXEC, None)
        .unwrap()
}

/// Passes packets and their descriptors on until the sender hangs up, and returns the packets' JSON.
fn forward(from: &OwnedFd, to: &OwnedFd) -> Vec<Value> {
    let (mut messages, mut packet) = (Vec::new(), vec![0; 1 << 16]);
    let mut space = [MaybeUninit::uninit(); cmsg_space!(ScmRights(128))];
    loop {
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let buffers = &mut [IoSliceMut::new(&mut packet)];
        let received = net::recvmsg(from, buffers, &mut control, RecvFlags::CMSG_CLOEXEC);
        let Some(length) = received.ok().map(|it| it.bytes).filter(|&length| length > 0) else {
            let _ = net::shutdown(to, Shutdown::Write);
            return messages;
        };
        let mut descriptors = Vec::new();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(rights) = message {
                descriptors.extend(rights);
            }
        }
        drop(control);
        messages.push(serde_json::from_slice(&packet[..length]).unwrap());

        let descriptors: Vec<_> = descriptors.iter().map(AsFd::as_fd).collect();
        let mut control = SendAncillaryBuffer::new(&mut space);
        if !descriptors.is_empty() {
            control.push(SendAncillaryMessage::ScmRights(&descriptors));
        }
        // A recipient that has hung up ends the other direction, and then this one.
        let _ =
            net::sendmsg(to, &[IoSlice::new(&packet[..length])], &mut control, SendFlags::NOSIGNAL);
    }
}
