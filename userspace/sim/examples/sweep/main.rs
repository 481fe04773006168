//! Varies the fan-out scenarios, prints Markdown tables, and draws a plot of each sweep.
//!
//! `scripts/sweep` runs this. The arguments are the folder for the plots, and then the names of the
//! sweeps and tables to make, which by default are all of them.

mod cases;
mod figures;
mod runs;
mod sweeps;
mod tables;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use runs::Runs;
use sweeps::SWEEPS;
use tables::TABLES;

fn main() -> ExitCode {
    let mut arguments = std::env::args().skip(1);
    let (folder, names) = (arguments.next().map(PathBuf::from), arguments.collect::<Vec<_>>());
    let known: Vec<_> =
        TABLES.iter().map(|it| it.0).chain(SWEEPS.iter().map(|it| it.name)).collect();
    let Some(folder) = folder.filter(|_| names.iter().all(|name| known.contains(&&**name))) else {
        eprintln!("usage: scripts/sweep [NAME]...    (of {})", known.join(", "));
        return ExitCode::from(2);
    };
    match make(folder, |name| names.is_empty() || names.iter().any(|it| it == name)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("sweep: {error}");
            ExitCode::FAILURE
        }
    }
}

fn make(folder: PathBuf, wanted: impl Fn(&str) -> bool) -> Result<(), Box<dyn Error>> {
    let mut runs = Runs::default();
    for (name, print) in TABLES.iter().filter(|table| wanted(table.0)) {
        println!("\n## {name}\n");
        print(&mut runs);
    }
    for sweep in SWEEPS.iter().filter(|sweep| wanted(sweep.name)) {
        println!("\n## {}\n", sweep.name);
        let plot = sweep.print_and_plot(&mut runs)?;
        let path = folder.join(format!("sweep-{}.svg", sweep.name));
        std::fs::write(&path, plot)
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    match runs.failures() {
        0 => Ok(()),
        count => Err(format!("{count} runs broke a promise").into()),
    }
}
