//! Internal to Gravicast: the protocol as state machines.
