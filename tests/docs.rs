//! The Markdown pages lead somewhere: their links resolve, in the repository and in the package, and
//! the files that they name exist.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

/// Where the package installs the manual.
const PACKAGE_DOCS: &str = "/usr/share/doc/gravicast/";

/// Folders that tools make, and that a fresh clone therefore lacks.
const GENERATED: [&str; 3] = ["target", "fuzz/artifacts", "fuzz/corpus"];

/// What one page refers to, and what other pages can refer to in it.
#[derive(Default)]
struct Page {
    /// The targets of its links and images.
    links: Vec<String>,
    /// The anchors of its headings.
    anchors: Vec<String>,
    /// The words in its code spans and code blocks that could be paths.
    code_words: Vec<String>,
}

impl Page {
    fn read(path: &Path) -> Self {
        let text = fs::read_to_string(path).unwrap();
        let mut page = Self::default();
        let (mut heading, mut in_code_block) = (None::<String>, false);
        for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
            if let (Some(heading), Event::Text(text) | Event::Code(text)) = (&mut heading, &event) {
                heading.push_str(text);
            }
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::Heading { .. }) => heading = Some(String::new()),
                Event::End(TagEnd::Heading(_)) => page.anchors.extend(heading.take().map(anchor)),
                Event::Start(Tag::CodeBlock(_)) => in_code_block = true,
                Event::End(TagEnd::CodeBlock) => in_code_block = false,
                Event::Code(code) => page.code_words.extend(words(&code)),
                Event::Text(code) if in_code_block => page.code_words.extend(words(&code)),
                _ => {}
            }
        }
        page
    }
}

/// The anchor that GitHub and most other viewers give a heading.
fn anchor(heading: String) -> String {
    let kept = heading.replace(|c: char| !c.is_alphanumeric() && !" -_".contains(c), "");
    kept.to_lowercase().replace(' ', "-")
}

/// Splits code at every character that no path of the repository has.
fn words(code: &str) -> impl Iterator<Item = String> {
    code.split(|c: char| !c.is_ascii_alphanumeric() && !"/._-".contains(c)).map(String::from)
}

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// Every file and folder under `folder`, except for Git's and Cargo's own.
fn walk(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        if entry.file_name() != ".git" && entry.file_name() != "target" {
            if entry.file_type().unwrap().is_dir() {
                paths.extend(walk(&entry.path()));
            }
            paths.push(entry.path());
        }
    }
    paths
}

fn pages(root: &Path) -> Vec<(PathBuf, Page)> {
    let paths = walk(root).into_iter().filter(|path| path.extension() == Some("md".as_ref()));
    paths.map(|path| (path.clone(), Page::read(&path))).collect()
}

/// The relative links in the pages under `root` whose file is not under `root`, or lacks the anchor.
fn broken_links(root: &Path) -> Vec<String> {
    let root = root.canonicalize().unwrap();
    let mut broken = Vec::new();
    for (path, page) in pages(&root) {
        for link in page.links.iter().filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let resolves = target.canonicalize().is_ok_and(|target| {
                target.starts_with(&root)
                    && (anchor.is_empty() || Page::read(&target).anchors.contains(&anchor.into()))
            });
            if !resolves {
                broken.push(format!("{}: {link}", path.strip_prefix(&root).unwrap().display()));
            }
        }
    }
    broken
}

/// The paths that the pages under `root` name in code, and that do not exist.
///
/// A word that starts with one of the top folders is a path from `root`. Any other word that names a
/// Rust file or ends in a slash may leave out its leading folders, as `repair/gaps.rs` does.
fn missing_paths(root: &Path) -> Vec<String> {
    let all = walk(root);
    let mut missing = Vec::new();
    for (path, page) in pages(root) {
        for word in &page.code_words {
            let word = word.strip_prefix("./").unwrap_or(word);
            let named = Path::new(word);
            let is_elsewhere = named.is_absolute() || word.starts_with("..");
            if is_elsewhere || GENERATED.iter().any(|folder| named.starts_with(folder)) {
                continue;
            }
            let starts_at_top =
                word.split_once('/').is_some_and(|(top, _)| root.join(top).is_dir());
            let is_path = starts_at_top || word.ends_with(".rs") || word.ends_with('/');
            if is_path && !root.join(named).exists() && !all.iter().any(|it| it.ends_with(named)) {
                missing.push(format!("{}: {word}", path.strip_prefix(root).unwrap().display()));
            }
        }
    }
    missing
}

#[test]
fn every_link_resolves() {
    let broken = broken_links(&repository());
    assert!(broken.is_empty(), "these links lead nowhere: {broken:#?}");
}

#[test]
fn every_path_that_a_page_names_exists() {
    let missing = missing_paths(&repository());
    assert!(missing.is_empty(), "these paths do not exist: {missing:#?}");
}

#[test]
fn every_page_that_the_code_names_exists() {
    let root = repository();
    for path in walk(&root).iter().filter(|path| path.extension() == Some("rs".as_ref())) {
        let code = fs::read_to_string(path).unwrap();
        for page in words(&code).filter(|word| word.starts_with("docs/") && word.ends_with(".md")) {
            assert!(root.join(&page).exists(), "{} names {page}", path.display());
        }
    }
}

#[test]
fn the_package_has_every_page_that_its_pages_link_to() {
    let folder = tempfile::tempdir().unwrap();
    let installer = repository().join("packaging/install-docs");
    assert!(Command::new(installer).arg(folder.path()).status().unwrap().success());

    let broken = broken_links(folder.path());
    assert!(broken.is_empty(), "these links lead out of the package: {broken:#?}");

    let words: Vec<_> = pages(folder.path()).into_iter().flat_map(|it| it.1.code_words).collect();
    let named: Vec<_> = words.iter().filter_map(|word| word.strip_prefix(PACKAGE_DOCS)).collect();
    assert!(named.contains(&"examples/alerts.yml"), "the pages were not installed");
    for file in named {
        assert!(folder.path().join(file).exists(), "the package lacks {file}");
    }
}

#[test]
fn the_checks_find_what_is_broken() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("src")).unwrap();
    fs::write(folder.path().join("src/lib.rs"), "").unwrap();
    let page = "# The `top` command's keys\n\n\
        [good](a.md#the-top-commands-keys) [bad](#keys) ![bad](b.svg) [outside](../)\n\n\
        `src/lib.rs` `lib.rs` `src/gone` `gone/` `Mbit/s`\n\n\
        ```sh\nrun src/tool --now\n```\n";
    fs::write(folder.path().join("a.md"), page).unwrap();

    assert_eq!(broken_links(folder.path()), ["a.md: #keys", "a.md: b.svg", "a.md: ../"]);
    assert_eq!(missing_paths(folder.path()), ["a.md: src/gone", "a.md: gone/", "a.md: src/tool"]);
}
