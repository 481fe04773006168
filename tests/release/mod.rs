//! The release guard: today's tree against every release. See `docs/development/release-guard.md`.
//!
//! The tests in [`samples`] need only what is committed in each release's folder. The tests in
//! [`mixed`] run the release's own programs, which `scripts/release-guard` builds.

mod mixed;
mod releases;
mod samples;
