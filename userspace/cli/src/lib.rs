//! Internal to Gravicast: how the `gravicast` command reads settings and units. Applications use the
//! `gravicast` crate; nothing here is a stable interface.

#![forbid(unsafe_code)]

pub mod config;
pub mod units;
