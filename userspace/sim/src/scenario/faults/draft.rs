//! The text of a scenario that is being drawn at random, line by line.

use std::ops::Range;

use gravicast_proto::Rng;
use rand::seq::IndexedRandom;
use rand::{Rng as _, SeedableRng};

pub(super) struct Draft {
    rng: Rng,
    text: String,
}

impl Draft {
    pub(super) fn new(seed: u64) -> Self {
        // The seed is inverted so that these random numbers differ from those that the world draws.
        Self { rng: Rng::seed_from_u64(!seed), text: String::new() }
    }

    /// The lines that were added since the last call.
    pub(super) fn take_text(&mut self) -> String {
        std::mem::take(&mut self.text)
    }

    pub(super) fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    pub(super) fn within(&mut self, range: Range<u32>) -> u32 {
        self.rng.random_range(range)
    }

    pub(super) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).expect("there are choices")
    }

    /// One, two or 40% of `nodes`, as a TOML list. An event's own `pick` would not show in the text
    /// which nodes are hit, and could not hit the same nodes again to end a fault.
    pub(super) fn some_of(&mut self, nodes: &[String]) -> String {
        let count = self.pick(&[1, 2, (nodes.len() * 2).div_ceil(5)]);
        let mut chosen: Vec<_> = nodes.choose_multiple(&mut self.rng, count).collect();
        chosen.sort();
        format!("{chosen:?}")
    }

    pub(super) fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    /// Adds `line` with some probability, and returns whether the line was added.
    pub(super) fn maybe(&mut self, probability: f64, line: &str) -> bool {
        let chosen = self.chance(probability);
        if chosen {
            self.line(line);
        }
        chosen
    }

    /// Adds `key` with one of `values`, with some probability.
    pub(super) fn maybe_one_of(&mut self, probability: f64, key: &str, values: &[&str]) {
        let line = format!("{key} = {}", self.pick(values));
        self.maybe(probability, &line);
    }

    /// Adds an event. `nodes` is a TOML value, and `action` is the event's line that starts `do`.
    pub(super) fn event(&mut self, at_ms: u32, nodes: &str, action: &str) {
        self.line(&format!("\n[[events]]\nat = \"{at_ms}ms\"\nnodes = {nodes}\n{action}"));
    }
}
