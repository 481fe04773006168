//! The `gravicast` command.

fn main() {}
