//! Tests of the built binary, on loopback and in the lab. `docs/testing.md` says how to run them.

mod support;

mod loopback;
