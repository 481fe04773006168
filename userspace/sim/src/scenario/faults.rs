//! The fault search's scenarios: a random cluster, network and run of faults for each seed.
//!
//! In a mild scenario no fault comes near the deadline, so full subscribers must get every
//! message and the others their share. In a harsh scenario, faults outlast the deadline and buffers
//! are small, so full subscribers must get an exact count of what they miss. A few scenarios push
//! at random with no repair, and are held only to the promises that always hold.

use gravicast_proto::ControllerKind;
use gravicast_proto::Rng;
use rand::seq::IndexedRandom;
use rand::{Rng as _, SeedableRng};

/// When publishing starts, in milliseconds. The cluster has formed by then, or nearly.
const START_MS: u32 = 2_000;

/// The calm after a fault that cuts nodes off. A node that starts while cut off cannot know of a
/// stream, and so cannot count what it misses. The calm keeps a restart from falling in that time.
const CALM_MS: u32 = 5_000;

/// A scenario that is being drawn at random, line by line.
struct Draw {
    rng: Rng,
    text: String,
    harsh: bool,
    deadline_ms: u32,
}

/// The scenario for `seed`.
pub(super) fn draw(seed: u64) -> String {
    // The seed is inverted so that these random numbers differ from those that the world draws.
    let mut rng = Rng::seed_from_u64(!seed);
    let harsh = rng.random_bool(0.4);
    let mut draw = Draw { rng, text: String::new(), harsh, deadline_ms: 0 };
    draw.deadline_ms = draw.pick(if harsh { &[500, 2_000, 5_000] } else { &[5_000, 10_000] });
    let stop_ms = draw.events();
    let events = std::mem::take(&mut draw.text);
    draw.settings(stop_ms);
    draw.nodes(stop_ms);
    draw.text + &events
}

impl Draw {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).expect("there are choices")
    }

    fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    /// Adds `line` with some probability, and returns whether the line was added.
    fn maybe(&mut self, probability: f64, line: &str) -> bool {
        let chosen = self.rng.random_bool(probability);
        if chosen {
            self.line(line);
        }
        chosen
    }

    /// Adds `key` with one of `values`, with some probability.
    fn maybe_one_of(&mut self, probability: f64, key: &str, values: &[&str]) -> bool {
        let line = format!("{key} = {}", self.pick(values));
        self.maybe(probability, &line)
    }

    fn settings(&mut self, stop_ms: u32) {
        self.line("about = \"Random faults: each seed draws another scenario\"");
        self.line(&format!("duration = \"{}ms\"", stop_ms + self.deadline_ms + 1_500));
        self.maybe(0.1, "sealed = true");
        self.maybe(0.1, "ipv6 = true");

        self.line("\n[tuning]");
        let random = self.maybe(0.15, "push = \"random\"\nround = \"50ms\"\nrounds = 10");
        let repair = !(random && self.maybe(0.3, "repair = false"));
        let controller = format!("controller = \"{}\"", self.pick(&ControllerKind::ALL));
        self.maybe(0.3, &controller);
        self.maybe_one_of(0.2, "rumor_messages_max", &["1", "3"]);
        self.maybe(0.15, "view = 12");

        if repair && self.harsh {
            self.line("\n[expect]\nfull = \"counted\"");
        } else if repair {
            self.line("\n[expect]\nfull = \"whole\"\nshare_within = \"10%\"");
        }

        self.line("\n[network]");
        self.maybe_one_of(0.5, "delay", &["\"20us\"", "\"1ms\"", "\"25ms\""]);
        self.maybe_one_of(0.4, "jitter", &["\"100us\"", "\"5ms\""]);
        self.maybe_one_of(0.7, "loss", &["0.01", "0.05", "0.1", "0.2", "0.3"]);
        self.maybe_one_of(0.3, "burst", &["3", "8"]);
        self.maybe_one_of(0.4, "reorder", &["0.02", "0.3"]);
        self.maybe_one_of(0.3, "reorder_delay", &["\"1ms\"", "\"100ms\""]);
        self.maybe_one_of(0.4, "duplicate", &["0.02", "0.3"]);
        self.maybe(0.1, "mtu = 1280");
    }

    fn nodes(&mut self, stop_ms: u32) {
        self.group("sources", 3);
        let stream = self.pick(&["s.a", "s.a", "s.{node}"]);
        let (rate, size) =
            self.pick(&[(40, "64"), (150, "\"0..200\""), (400, "16"), (30, "\"0..4000\"")]);
        self.maybe(0.3, "subscribe = [{ stream = \"s.>\" }]");
        self.line(&format!(
            "\n[[nodes.publish]]\nstream = \"{stream}\"\nrate = {rate}\nsize = {size}"
        ));
        self.line(&format!("start = \"{START_MS}ms\"\nstop = \"{stop_ms}ms\""));
        self.line(&format!("deadline = \"{}ms\"", self.deadline_ms));
        self.maybe_one_of(0.3, "burst", &["2", "5"]);
        self.maybe(0.15, "never_wait = true");

        for (name, share) in [
            ("full", 1.0),
            ("most", self.pick(&[1.0, 0.75, 0.5])),
            ("few", self.pick(&[0.33, 0.1])),
        ] {
            self.group(name, 7);
            let exact = stream.replace("{node}", "0");
            let pattern = self.pick(&[&exact, &exact, "s.*"]);
            self.line(&format!("\n[[nodes.subscribe]]\nstream = \"{pattern}\"\nshare = {share}"));
            self.maybe(0.2, "unordered = true");
            self.maybe(0.15, "start = \"3s\"");
            self.maybe(if self.harsh { 0.3 } else { 0.0 }, "buffer = 50");
        }
    }

    fn group(&mut self, name: &str, most: u32) {
        let count = self.rng.random_range(1..=most);
        self.line(&format!(
            "\n[[nodes]]\nname = \"{name}\"\ncount = {count}\njoin = [\"sources\", \"full\"]"
        ));
        self.maybe(0.2, "zone = \"other\"");
        self.maybe(0.3, "stagger = \"1s\"");
        self.maybe(0.3, "drift_ppm = 1000");
        self.maybe(0.15, "link = { bandwidth = \"50Mbit\", queue = \"64KiB\" }");
        self.maybe(if self.harsh { 0.3 } else { 0.0 }, "memory = \"512KiB\"");
    }

    /// Adds the faults, and returns when publishing stops.
    fn events(&mut self) -> u32 {
        let mut at_ms = START_MS + 2_000;
        for _ in 0..self.rng.random_range(1..=4) {
            at_ms += self.rng.random_range(0..1_000);
            let most_ms = if self.harsh { 12_000 } else { self.deadline_ms * 2 / 5 };
            let length_ms = self.rng.random_range(50..most_ms);
            let length = format!("\"{length_ms}ms\"");
            let (moves, goodbye) = (self.pick(&[false, true]), self.pick(&[false, true]));
            let (subscribers, anyone) = ("[\"full\", \"most\", \"few\"]", "\"all\"");
            let (nodes, action, cuts) = match self.rng.random_range(0..11) {
                0 => (
                    "[\"most\", \"few\"]",
                    format!("do = {}", self.pick(&["\"crash\"", "\"leave\""])),
                    false,
                ),
                1 | 2 => {
                    let how = format!(
                        "after = \"{}ms\", new_address = {moves}, goodbye = {goodbye}",
                        length_ms / 8
                    );
                    (anyone, format!("do.restart = {{ {how} }}"), true)
                }
                3 | 4 => (anyone, format!("do.partition = {length}"), true),
                5 => (anyone, format!("do.pause = {length}"), true),
                6 => (subscribers, format!("do.stall = {length}"), false),
                7 => (anyone, format!("do.hold = {{ for = {length} }}"), true),
                8 => {
                    let after = self.pick(&["0s", "3s", "12s"]);
                    (
                        anyone,
                        format!(
                            "do.hold = {{ for = {length}, after = \"{after}\", replay = true }}"
                        ),
                        false,
                    )
                }
                9 => (
                    "[\"most\", \"few\"]",
                    format!("do.share = {:?}", self.pick(&[0.05, 0.4, 1.0])),
                    false,
                ),
                _ => {
                    (anyone, format!("do.link = {{ mtu = {} }}", self.pick(&[1_280, 1_400])), false)
                }
            };
            let pick = self.pick(&["1", "2", "\"40%\""]);
            self.line(&format!(
                "\n[[events]]\nat = \"{at_ms}ms\"\nnodes = {nodes}\npick = {pick}\n{action}"
            ));
            at_ms += if cuts { length_ms + CALM_MS } else { 0 };
        }
        at_ms.max(START_MS + 8_000) + 1_000
    }
}
