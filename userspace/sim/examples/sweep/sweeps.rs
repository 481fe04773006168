//! The sweeps. Each varies one setting, at seed 1.

use gravicast_sim::plot::{self, Line, Panel};

use crate::cases::{
    fan_in, far, far_in_runs, more_subscribers, short, uneven, unpaced, unpaced_over,
};
use crate::figures::{
    COST, FILL, Figure, OVERFLOW, P99, SHARE_ERROR, SOURCE_COST, cell, print_head, print_row,
};
use crate::runs::Runs;

/// A line's name, and its scenario for each value of the setting.
type Case = (&'static str, fn(u32) -> String);

pub(crate) struct Sweep {
    pub(crate) name: &'static str,
    title: &'static str,
    /// The setting that is varied, and its values.
    axis: (&'static str, &'static [u32]),
    /// Each panel shows one figure, with a line for each case.
    panels: &'static [(Figure, &'static [Case])],
}

const FAR_BY_GROUP: Case = ("far and lossy", |n| far("count = 8", &format!("count = {n}")));
const BUSY_BY_GROUP: Case =
    ("busy links", |n| short("busy-links", &[("count = 8", &format!("count = {n}"))]));

const FAR_BY_SIZE: Case =
    ("far and lossy", |size| far("rate = 2000", &format!("rate = 2000, size = {size}")));

const FAR_BY_DELAY: Case = ("2% loss", |ms| far("\"20ms\"", &format!("\"{ms}ms\"")));

const FAR_BY_RUN: &[Case] =
    &[("2% loss", |length| far_in_runs(2, length)), ("10% loss", |length| far_in_runs(10, length))];

const BY_SHARE: &[Case] = &[
    ("far and lossy", |share| short("far-and-lossy", &[]) + &more_subscribers(8, "", share)),
    ("busy links", |share| {
        let link = "link = { bandwidth = \"20Mbit\", queue = \"64KiB\" }";
        short("busy-links", &[]) + &more_subscribers(8, link, share)
    }),
];

const BY_WEAK: &[Case] = &[
    ("slow uplink", |weak| uneven(weak, "link = { bandwidth = \"20Mbit\", uplink = \"2Mbit\" }")),
    ("small cap", |weak| uneven(weak, "link.bandwidth = \"20Mbit\"\nmax_bandwidth = \"2Mbit\"")),
];

pub(crate) const SWEEPS: &[Sweep] = &[
    Sweep {
        name: "group-size",
        title: "Fan-out against the size of the group",
        axis: ("subscribers", &[2, 4, 8, 16, 32, 64]),
        panels: &[
            (FILL, &[("unpaced", |subscribers| unpaced(subscribers, 500))]),
            (P99, &[FAR_BY_GROUP, BUSY_BY_GROUP]),
            (COST, &[FAR_BY_GROUP, BUSY_BY_GROUP]),
        ],
    },
    Sweep {
        name: "message-size",
        title: "Fan-out against the size of a message",
        axis: ("bytes", &[16, 64, 250, 500, 800, 1_500, 4_000]),
        panels: &[
            (FILL, &[("unpaced", |size| unpaced(16, size))]),
            (P99, &[FAR_BY_SIZE]),
            (COST, &[FAR_BY_SIZE]),
        ],
    },
    Sweep {
        name: "path-delay",
        title: "Fan-out against the delay of a path",
        axis: ("one-way delay, ms", &[1, 5, 10, 20, 50, 100]),
        panels: &[
            (FILL, &[("unpaced", |ms| unpaced_over(&format!("delay = \"{ms}ms\"")))]),
            (P99, &[FAR_BY_DELAY]),
            (COST, &[FAR_BY_DELAY]),
        ],
    },
    Sweep {
        name: "loss-runs",
        title: "Losses that come in runs, on paths of 20 ms",
        axis: ("mean run, packets", &[1, 2, 4, 8, 16]),
        panels: &[
            (
                FILL,
                &[("unpaced, 2% loss", |length| {
                    unpaced_over(&format!("delay = \"20ms\", loss = \"2%\", burst = {length}"))
                })],
            ),
            (P99, FAR_BY_RUN),
            (COST, FAR_BY_RUN),
        ],
    },
    Sweep {
        name: "mixed-shares",
        title: "Eight full subscribers, and eight with a share",
        axis: ("share, %", &[5, 10, 25, 50, 75, 100]),
        panels: &[(SHARE_ERROR, BY_SHARE), (P99, BY_SHARE), (COST, BY_SHARE)],
    },
    Sweep {
        name: "uneven-members",
        title: "An unpaced stream to 16 subscribers, of which some can send only 2 Mbit/s",
        axis: ("weak subscribers", &[0, 1, 2, 4, 8]),
        panels: &[(FILL, BY_WEAK), (SOURCE_COST, BY_WEAK)],
    },
    Sweep {
        name: "fan-in",
        title: "Floods into one collector behind 50 Mbit/s and a queue of 10 ms",
        axis: ("publishers", &[1, 4, 12, 24, 48, 96]),
        panels: &[(FILL, &[("unpaced", fan_in)]), (OVERFLOW, &[("unpaced", fan_in)])],
    },
];

impl Sweep {
    /// Prints a row for each line of each panel, and returns the plot as SVG.
    pub(crate) fn print_and_plot(&self, runs: &mut Runs) -> std::io::Result<String> {
        let (axis, values) = self.axis;
        let mut head = vec!["Case".into(), format!("Figure, by {axis}")];
        head.extend(values.iter().map(u32::to_string));
        print_head(&head);

        let mut panels = Vec::new();
        for &(figure, cases) in self.panels {
            let mut lines = Vec::new();
            for &(name, scenario) in cases {
                let mut line = Line { name: name.into(), ..Line::default() };
                let mut row = vec![name.into(), figure.label.into()];
                for &x in values {
                    let y = runs.figure(&scenario(x), 1, figure.key).map(|y| y * figure.scale);
                    line.points.extend(y.map(|y| (x.into(), y)));
                    row.push(cell(y));
                }
                print_row(&row);
                lines.push(line);
            }
            panels.push(Panel { title: figure.label.into(), lines, top: None });
        }
        plot::svg(self.title, axis, &panels)
    }
}
