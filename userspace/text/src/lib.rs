//! Internal to Gravicast: what people type and save. Applications use the `gravicast` crate;
//! nothing here is a stable interface.
//!
//! Flags, config files, key files and scenarios are all read through this crate, so a spelling or
//! an encoding that works in one of them works in all.

#![forbid(unsafe_code)]

pub mod file;
pub mod units;
