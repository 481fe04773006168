//! The routes between sites. A route has the fewest trunks possible, and on a tie takes the trunks
//! that come earlier in the scenario.

use std::collections::{BTreeMap, VecDeque};

use crate::host_id::HostId;
use crate::scenario::Scenario;

/// The indices of the trunks to cross, in order. The flag is set for a trunk that is crossed from
/// its second site to its first.
type Route = Vec<(usize, bool)>;

#[derive(Debug, Clone)]
pub(super) struct Routes {
    /// Each host's site.
    sites: Vec<usize>,
    /// Indexed by the sender's site, and then by the recipient's site.
    routes: Vec<Vec<Route>>,
}

impl Routes {
    pub(super) fn new<'a>(scenario: &'a Scenario) -> Self {
        let mut numbers = BTreeMap::new();
        let mut number = |site: &'a str| {
            let next = numbers.len();
            *numbers.entry(site).or_insert(next)
        };
        let groups = scenario.groups().iter();
        let sites = groups.flat_map(|group| vec![number(group.site()); group.count()]).collect();
        let trunks: Vec<[usize; 2]> = (scenario.trunks.iter())
            .map(|trunk| trunk.between.get_ref().each_ref().map(|site| number(site)))
            .collect();
        let routes = (0..numbers.len()).map(|site| search(site, numbers.len(), &trunks)).collect();
        Self { sites, routes }
    }

    pub(super) fn between(&self, from: HostId, to: HostId) -> &[(usize, bool)] {
        &self.routes[self.sites[from.0]][self.sites[to.0]]
    }
}

/// The route from `start` to each site, breadth first.
fn search(start: usize, sites: usize, trunks: &[[usize; 2]]) -> Vec<Route> {
    let mut routes = vec![Route::new(); sites];
    let mut queue = VecDeque::from([start]);
    while let Some(site) = queue.pop_front() {
        for (trunk, &[first, second]) in trunks.iter().enumerate() {
            for (near, far, back) in [(first, second, false), (second, first, true)] {
                if near == site && far != start && routes[far].is_empty() {
                    routes[far] = [routes[site].as_slice(), &[(trunk, back)]].concat();
                    queue.push_back(far);
                }
            }
        }
    }
    routes
}
