//! What is made for people to read.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command, ExitStatus};

use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{LocalModes, Winsize, tcgetattr, tcsetwinsize};

use super::assert_refused;
use crate::support::{Cluster, eventually, gravicast, output_of};

/// Moves the cursor to the top left corner, which starts each frame.
const HOME: &str = "\x1b[1;1H";

/// `gravicast top`, on a pseudo-terminal of 80 by 24.
struct Top {
    process: Child,
    keyboard: File,
}

impl Top {
    fn start(mut command: Command) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let keyboard = File::from(pty::openpt(flags).unwrap());
        pty::unlockpt(&keyboard).unwrap();
        tcsetwinsize(&keyboard, Winsize { ws_col: 80, ws_row: 24, ws_xpixel: 0, ws_ypixel: 0 })
            .unwrap();
        let terminal = || pty::ioctl_tiocgptpeer(&keyboard, flags).unwrap();
        let process =
            command.env("TERM", "xterm").stdin(terminal()).stdout(terminal()).spawn().unwrap();

        Self { process, keyboard }
    }

    fn first_frame(&mut self) -> String {
        let mut shown = String::new();
        while shown.matches(HOME).count() < 2 {
            let mut bytes = [0; 4096];
            let count = self.keyboard.read(&mut bytes).unwrap();
            shown.push_str(str::from_utf8(&bytes[..count]).unwrap());
        }
        shown.split(HOME).nth(1).unwrap().replace("\x1b[2K", "")
    }

    fn echoes(&self) -> bool {
        tcgetattr(&self.keyboard).unwrap().local_modes.contains(LocalModes::ECHO)
    }

    fn end(&mut self) -> ExitStatus {
        eventually("`top` ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }
}

impl Drop for Top {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
fn the_demo_gives_each_subscriber_its_share() {
    let _turn = Cluster::on_loopback();
    let printed = output_of(&mut gravicast("demo"));
    assert!(!printed.contains('\x1b'), "{printed}");
    let rows = printed.lines().filter(|line| line.contains("[#"));
    let percents = |row: &str| {
        row.split(' ').filter_map(|word| word.strip_suffix('%')?.parse().ok()).collect()
    };
    let rows: Vec<Vec<f64>> = rows.map(percents).collect();
    assert_eq!(rows.iter().map(|row| row[0]).collect::<Vec<_>>(), [100.0, 75.0, 50.0, 25.0]);
    assert!(rows.iter().all(|row| (row[0] - row[1]).abs() <= 2.0), "{printed}");
}

#[test]
fn top_fits_80_by_24() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, "");
    let client = gravicast::Node::connect(nodes[0].socket()).unwrap();
    let name = |number| format!("a.long.name.that.leaves.no.room.for.the.numbers.{number}");
    let _publishers: Vec<_> = (0..40).map(|n| client.publisher(&name(n)).unwrap()).collect();
    assert_refused(&mut nodes[0].client("top"), 2, &["terminal", "status"]);

    let mut top = Top::start(nodes[0].client("top"));
    let frame = top.first_frame();
    assert!(frame.lines().count() == 24 && frame.lines().all(|line| line.len() <= 80), "{frame}");
    for part in ["MISSED", "numbers.0 ", " more", &nodes[1].address().to_string()] {
        assert!(frame.contains(part), "no {part} in {frame}");
    }
}

#[test]
fn top_shows_the_shape_of_a_stream_that_has_had_a_message() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, "");
    let _subscriber = nodes[1].subscribe("a");
    let frame = || Top::start(nodes[0].client("top")).first_frame();
    let mut publisher = nodes[0].publisher("a");
    assert!(!frame().contains("SHAPE"));

    publisher.feed(b"1\n");
    eventually("the stream has a shape", || nodes[0].stream("a").shape.is_some());
    let words = frame().split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("STREAM SHAPE PARITY MENDED/S SHED/S a direct 0% 0 0"), "{words}");
}

#[test]
fn top_gives_the_terminal_back_however_it_ends() {
    let cluster = Cluster::on_loopback();
    let node = cluster.nodes(1, "").remove(0);
    let start = || {
        let mut top = Top::start(node.client("top"));
        top.first_frame();
        assert!(!top.echoes());
        top
    };
    // The last keys follow the start of an escape sequence that never ends.
    for keys in ["q", "Q", "\x03", "\x1b[q"] {
        let mut top = start();
        top.keyboard.write_all(keys.as_bytes()).unwrap();
        assert!(top.end().success() && top.echoes(), "after {keys:?}");
    }
    for signal in [Signal::INT, Signal::TERM] {
        let mut top = start();
        kill_process(Pid::from_child(&top.process), signal).unwrap();
        assert!(top.end().success() && top.echoes(), "after {signal:?}");
    }
    let mut top = start();
    drop(node);
    assert!(top.end().code() == Some(1) && top.echoes(), "after the node's end");
}

#[test]
fn top_ends_when_its_terminal_hangs_up() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(1, "");
    let mut top = Top::start(nodes[0].client("top"));
    top.first_frame();
    // The terminal is not the controlling one, so closing it sends no SIGHUP.
    top.keyboard = File::open("/dev/null").unwrap();
    top.end();
}

#[test]
fn doctor_foretells_the_mode_that_a_node_gets() {
    let Some(cluster) = Cluster::in_lab("1") else { return };
    let doctor = || {
        let mut command = cluster.lab().command("exec 1");
        output_of(command.arg(crate::support::binary()).args(["doctor", "--iface", "eth0"]))
    };
    assert!(doctor().contains("would get AF_XDP in copy mode"), "{}", doctor());
    let node = cluster.host(1, "");
    assert_eq!(node.status().io.mode.as_deref(), Some("copy"));
    assert!(doctor().contains("would get UDP"), "the interface is taken: {}", doctor());
}

#[test]
fn the_manual_has_a_page_for_each_command_and_no_hidden_flag() {
    let cluster = Cluster::on_loopback();
    output_of(gravicast("manual").arg(cluster.path("share")));
    let read = |name| std::fs::read_to_string(cluster.path("share").join(name)).unwrap();
    let page = read("man/man1/gravicast-node.1");
    assert!(page.contains(r"max\-memory") && !page.contains(r"no\-repair"));
    assert!(read("man/man1/gravicast-bench-sub.1").contains("share"));
    assert!(read("bash-completion/completions/gravicast").contains("--max-rate"));
}
