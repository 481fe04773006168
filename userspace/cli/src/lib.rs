//! Internal to Gravicast: how the `gravicast` command reads its settings. Applications use the
//! `gravicast` crate; nothing here is a stable interface.

#![forbid(unsafe_code)]

pub mod config;
