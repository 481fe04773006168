//! The subcommands, each in a file with an `Args` and a `run` that returns its failure.

mod bench;
mod config;
mod connect;
mod demo;
mod doctor;
mod keygen;
mod manual;
mod node;
mod plan;
mod publish;
mod sim;
mod status;
mod subscribe;
mod top;

use std::path::PathBuf;

use clap::CommandFactory;

/// Fans telemetry out to many hosts with no broker. Each subscriber picks its share of a stream.
#[derive(Debug, clap::Parser)]
#[command(name = "gravicast", version, max_term_width = 100)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    /// The node's local socket
    #[arg(long, global = true, env = "GRAVICAST_SOCKET", value_name = "PATH", display_order = 99)]
    socket: Option<PathBuf>,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Run a node
    Node(node::Args),
    /// Publish each line of a file, or each datagram at a port
    Pub(publish::Args),
    /// Print a share of a stream
    Sub(subscribe::Args),
    /// Show a node's streams, peers and drops
    Status(status::Args),
    /// Watch a node's streams, peers and drops
    Top,
    /// Print a new cluster key
    Keygen,
    /// Check a config file, and print the settings that a node would run with
    Config(config::Args),
    /// Check this host for AF_XDP, and say how to mend what is amiss; changes nothing
    Doctor(doctor::Args),
    /// Run five nodes on loopback for ten seconds, and show the shares that they get
    Demo(demo::Args),
    /// Measure throughput and latency between your own hosts
    #[command(subcommand)]
    Bench(bench::Args),
    /// Print the static weights for some subgroups, and the traffic that they imply
    Plan(plan::Args),
    /// Run a scenario on virtual time, with the node's own protocol code
    Sim(sim::Args),
    /// Write the man pages and shell completions into a folder
    Manual(manual::Args),
}

impl Cli {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let socket = self.socket.as_deref();
        match self.command {
            Command::Node(args) => node::run(&args),
            Command::Pub(args) => publish::run(&args, socket),
            Command::Sub(args) => subscribe::run(&args, socket),
            Command::Status(args) => status::run(&args, socket),
            Command::Top => top::run(socket),
            Command::Keygen => keygen::run(),
            Command::Config(args) => config::run(&args),
            Command::Doctor(args) => doctor::run(&args),
            Command::Demo(args) => demo::run(&args),
            Command::Bench(args) => bench::run(&args, socket),
            Command::Plan(args) => plan::run(&args),
            Command::Sim(args) => sim::run(&args),
            Command::Manual(args) => manual::run(&args, Self::command()),
        }
    }
}
