//! `gravicast sim` and `gravicast plan`, as a user runs them.

use std::fs;
use std::process::{Command, Output};

use serde_json::Value;

const FOLDER: &str = env!("CARGO_TARGET_TMPDIR");

const SCENARIO: &str = r#"duration = "6s"
network = { loss = "10%" }

[[nodes]]
name = "source"
publish = [{ stream = "grid", rate = 50, start = "1s" }]

[[nodes]]
name = "readers"
count = 2
subscribe = [{ stream = "grid", share = "50%" }]
"#;

fn run(arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gravicast"));
    command.args(arguments.split(' ')).current_dir(FOLDER).output().unwrap()
}

fn printed(arguments: &str) -> String {
    let output = run(arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn save(name: &str, contents: impl AsRef<[u8]>) {
    fs::write(format!("{FOLDER}/{name}"), contents).unwrap();
}

#[test]
fn plan_gives_the_reference_weights_in_the_order_asked() {
    let subgroups = "--subgroup 50x60% --subgroup 5x100% --subgroup 200x0.1";
    let plan = printed(&format!("plan {subgroups} --rounds 12 --json"));
    let plan: Value = serde_json::from_str(&plan).unwrap();
    for (index, expected) in [0.41565, 0.20890, 0.19118].into_iter().enumerate() {
        let weight = plan["subgroups"][index]["weight"].as_f64().unwrap();
        assert!((weight / expected - 1.0).abs() < 0.001, "{weight} is not {expected}");
    }
}

#[test]
fn a_seed_gives_the_same_bytes_however_the_file_was_saved() {
    save("saved.toml", SCENARIO);
    let clean = printed("sim saved.toml --json");
    assert_ne!(
        printed("sim saved.toml --json --seed 2"),
        clean.replace("\"seed\":1", "\"seed\":2")
    );

    let windows = format!("\u{feff}{}", SCENARIO.trim_end().replace('\n', " \r\n"));
    let wide = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect();
    for saved in [wide(u16::to_le_bytes), wide(u16::to_be_bytes), windows.clone().into_bytes()] {
        save("saved.toml", saved);
        assert_eq!(printed("sim saved.toml --json"), clean);
    }
}

#[test]
fn a_printed_scenario_runs_as_the_built_in_one() {
    save("printed.toml", printed("sim faults --seed 2 --print"));
    let from_file = printed("sim printed.toml --seed 2 --json").replace("printed.toml", "faults");
    assert_eq!(from_file, printed("sim faults --seed 2 --json"));
}

#[test]
fn a_plot_names_its_lines() {
    save("plotted.toml", SCENARIO);
    for (controller, line) in [("pi", "readers"), ("all", "newton")] {
        let summary =
            printed(&format!("sim plotted.toml --controller {controller} --plot plot.svg"));
        let plot = fs::read_to_string(format!("{FOLDER}/plot.svg")).unwrap();
        assert!(summary.contains(line) && plot.starts_with("<svg") && plot.contains(line));
    }
}

#[test]
fn an_unmet_expectation_exits_1_with_its_seed() {
    save(
        "unmet.toml",
        format!(
            "{SCENARIO}[expect]\nshare_within = 0.02\n[[events]]\nat = '2s'\nnodes = 'readers'\ndo.partition = '9s'"
        ),
    );
    for call in ["sim unmet.toml --seed 5", "sim unmet.toml --seed 5 --controller pi"] {
        let output = run(call);
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).trim_end().ends_with(call));
    }
}

#[test]
fn a_wrong_call_exits_2_with_one_line() {
    save("wrong.toml", SCENARIO.replace("count", "cuont"));
    for (arguments, hint) in [
        ("sim wrong.toml", "line 10"),
        ("sim agg-impluse", "--list"),
        ("sim zones --controller pid", "proportional"),
        ("sim zones --plot zones.png", ".svg"),
        ("plan --subgroup 20", "20x25%"),
        ("plan --subgroup 0x25%", "at least one"),
        ("plan --subgroup 20x125%", "not a share"),
    ] {
        let output = run(arguments);
        let error = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), error.lines().count()), (Some(2), 1), "{error}");
        assert!(error.contains(hint), "{arguments}: {error}");
    }
}
