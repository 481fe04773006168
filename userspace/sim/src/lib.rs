//! Internal to Gravicast: the protocol on virtual time. Use `gravicast sim` instead.
//!
//! A [`Scenario`] describes nodes, their network and what happens to them. A [`World`] runs each
//! node's own control and data planes on it, bytes on the wire included. Its [`Ledger`] sees every
//! message published and delivered, so a [`Report`] does not rest on what nodes say of themselves.
//! A scenario and a seed fix the whole run.
//!
//! ```
//! use gravicast_sim::{Scenario, World};
//!
//! let scenario: Scenario = r#"
//!     duration = "6s"
//!     network = { loss = "10%" }
//!     [[nodes]]
//!     name = "source"
//!     publish = [{ stream = "grid", rate = 100, count = 200, start = "2s" }]
//!     [[nodes]]
//!     name = "readers"
//!     count = 4
//!     subscribe = [{ stream = "grid" }]
//! "#.parse()?;
//! let mut world = World::new(&scenario, 1);
//! world.run_until(std::time::Duration::from_secs(3));
//! world.act(r#"nodes = "readers/0", do.pause = "500ms""#)?;
//! let report = world.finish();
//! assert!(report.violations.is_empty());
//! # Ok::<(), gravicast_sim::ScenarioError>(())
//! ```

#![forbid(unsafe_code)]

mod host_id;
mod ledger;
mod network;
pub mod plot;
mod report;
pub mod scenario;
mod world;

pub use host_id::HostId;
pub use ledger::{Ledger, Promise, Reading, Source, Track, Violation};
pub use network::Traffic;
pub use report::{Report, Series, SubgroupReport};
pub use scenario::{Scenario, ScenarioError};
pub use world::World;
