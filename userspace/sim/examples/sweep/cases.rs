//! The built-in fan-out scenarios, shortened and with some of their settings changed.

use gravicast_sim::scenario::builtin_with;

/// One of the scenarios that run for 30 s, cut to 12 s.
pub(crate) fn short(name: &str, edits: &[(&str, &str)]) -> String {
    builtin_with(name, &[edits, &[("\"30s\"", "\"12s\"")]].concat())
}

/// `far-and-lossy`, with `old` replaced by `new`.
pub(crate) fn far(old: &str, new: &str) -> String {
    short("far-and-lossy", &[(old, new)])
}

/// `far-and-lossy`, with losses in runs of this mean length.
pub(crate) fn far_in_runs(percent: u32, length: u32) -> String {
    far("loss = \"2%\"", &format!("loss = \"{percent}%\", burst = {length}"))
}

/// `wide-fanout` with fewer subscribers, and messages of `size` bytes.
pub(crate) fn unpaced(subscribers: u32, size: u32) -> String {
    let (count, size) = (format!("count = {subscribers}"), format!("size = {size}"));
    builtin_with("wide-fanout", &[("count = 300", &count), ("size = 500", &size)])
}

/// `unpaced` with 16 subscribers, on a network with these settings.
pub(crate) fn unpaced_over(network: &str) -> String {
    format!("network = {{ {network} }}\n{}", unpaced(16, 500))
}

/// `unpaced` with 16 subscribers, of which `weak` have these settings.
pub(crate) fn uneven(weak: u32, settings: &str) -> String {
    unpaced(16 - weak, 500) + &more_subscribers(weak, settings, 100)
}

/// One more group of subscribers, to append to a scenario.
pub(crate) fn more_subscribers(count: u32, settings: &str, share_percent: u32) -> String {
    if count == 0 {
        return String::new();
    }
    format!(
        "\n[[nodes]]\nname = \"others\"\ncount = {count}\n{settings}\n\
         subscribe = [{{ stream = \"s\", share = \"{share_percent}%\" }}]\n"
    )
}

/// Unpaced publishers that start together, and one subscriber behind 50 Mbit/s and a queue of 10 ms.
pub(crate) fn fan_in(publishers: u32) -> String {
    format!(
        r#"
        duration = "15s"
        measure = {{ from = "9s" }}
        [[nodes]]
        name = "collector"
        link = {{ bandwidth = "50Mbit", queue = "61KiB" }}
        subscribe = [{{ stream = "s" }}]
        [[nodes]]
        name = "sources"
        count = {publishers}
        publish = [{{ stream = "s", start = "3s" }}]
        "#
    )
}
