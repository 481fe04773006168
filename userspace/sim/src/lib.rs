//! Internal to Gravicast: the protocol on virtual time. Use `gravicast sim` instead.
//!
//! A [`Scenario`] describes nodes, their network and what happens to them. A [`World`] runs each
//! node's real control and data planes on that network, down to the bytes of each packet. The
//! world's [`Ledger`] sees every message published and delivered, so a [`Report`] does not rest on
//! what nodes say of themselves. A scenario and a seed fix the whole run.
//!
//! A *host* is a machine, and a *node* is the Gravicast process on that machine, which may stop and
//! restart. In the ledger, a [`Source`] is the record of one publisher, a [`Reading`] is the record
//! of one subscription, and a [`Track`] is what one subscription had from one publisher.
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
//!     name = "subscribers"
//!     count = 4
//!     subscribe = [{ stream = "grid" }]
//! "#.parse()?;
//! let mut world = World::new(&scenario, 1);
//! world.run_until(std::time::Duration::from_secs(3));
//! world.act(r#"nodes = "subscribers/0", do.pause = "500ms""#)?;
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
