//! Files that the release's binary writes or expects, and that are too many or too local to commit.

use super::old_and_new;
use crate::support::{Cluster, output_of};

/// Users make their own scenarios from what `sim --print` gives them.
#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn every_scenario_that_the_release_prints_opens() {
    let (cluster, [old, new]) = (Cluster::on_loopback(), old_and_new());
    let list = output_of(&mut old.command("sim --list"));
    let names = list.lines().skip(1).map(|row| row.split(' ').next().unwrap().to_owned());
    for scenario in names.chain((2..=40).map(|seed| format!("faults --seed {seed}"))) {
        let text = output_of(&mut old.command(&format!("sim {scenario} --print")));
        let opened =
            output_of(new.command("sim --print").arg(cluster.file("scenario.toml", &text)));
        assert_eq!(opened, text, "{scenario}");
    }
}

/// A client that is told of no socket must find a node of another release.
#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn the_default_socket_is_the_same() {
    let [old, new] = old_and_new().map(|build| {
        let settings = output_of(&mut build.command("config"));
        settings.lines().find(|line| line.starts_with("# socket: ")).unwrap().to_owned()
    });
    assert_eq!(new, old);
}
