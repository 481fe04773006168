//! What each release's binary was recorded as doing, today's binary does too.
//!
//! Each topic observes a build and lists [`facts`] about the build. The release's facts must be among
//! today's, so an addition passes and a removal or a change fails.

mod calls;
pub(super) mod facts;
mod files;
mod flags;
pub(super) mod json;
mod local;
mod metrics;
mod scenarios;
