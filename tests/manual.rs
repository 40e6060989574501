//! The README and the manual: their commands run as printed, and their links lead somewhere.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use crate::support::*;

/// A block with one of these changes the host, downloads, builds okvm or boots the rig. What it shows
/// is tested in the rig, by `service`, `vfio`, `package` and `network_tap`.
const NOT_FOR_HERE: [&str; 4] = ["sudo ", "apt-get ", "make ", "scripts/rig "];

/// The pages that start from an empty directory, and whose `text` blocks show what their commands print.
const WITH_OUTPUT: [&str; 3] = ["guide-cards.md", "card-bench.md", "register-models.md"];

/// The same, but with Debian's GRUB for PowerPC.
const BOOTLOADER_GUIDE: &str = "guide-bootloader.md";

/// How what a page shows is held against what was printed.
#[derive(Clone, Copy)]
enum Match {
    Exactly,
    /// Times differ with each run, and addresses with each of Debian's builds.
    ButForNumbers,
}

impl Match {
    /// Whether the parts of `shown`, between its lines of `...`, are in `printed` in that order.
    fn holds(self, shown: &str, printed: &str) -> bool {
        let printed = self.essence(printed);
        let mut parts = shown.split("\n...\n").map(|part| self.essence(part));
        parts.try_fold(&*printed, |rest, part| Some(rest.split_once(&part)?.1)).is_some()
    }

    fn essence(self, text: &str) -> String {
        match self {
            Self::Exactly => text.into(),
            Self::ButForNumbers => {
                let mut pieces = text.split("0x");
                let first = pieces.next();
                let rest = pieces.map(|it| it.trim_start_matches(|c: char| c.is_ascii_hexdigit()));
                let characters = first.into_iter().chain(rest).flat_map(str::chars);
                characters.filter(|c| !c.is_ascii_digit() && !c.is_whitespace()).collect()
            }
        }
    }
}

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|suffix| suffix == "md"));
    pages.chain([root().join("README.md")]).collect()
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> Vec<(&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap()).collect()
}

/// A folder with what the commands use of a clone.
fn clone() -> Files {
    let folder = Files::new();
    let used = ["examples", "examples-powerpc", "drivers", "guest-stub", "scripts"];
    let used = used.map(|name| root().join(name));
    succeed(tool("cp", "coreutils").arg("-r").args(used).arg(folder.path()));
    fs::create_dir(folder.join("target")).unwrap();
    folder
}

/// The same, with Debian's PowerPC packages, so that those are fetched only once.
fn clone_with_powerpc() -> Files {
    let (folder, modules) = (clone(), powerpc::debian("grub"));
    let packages = modules.ancestors().find(|folder| folder.ends_with("ppc64el")).unwrap();
    std::os::unix::fs::symlink(packages, folder.join("target/ppc64el")).unwrap();
    folder
}

/// Runs commands while the `ok` lines of `dialogue` are typed, and tells what went amiss.
fn try_out(folder: &Files, commands: &str, dialogue: &str, how: Match) -> Result<(), String> {
    let programs = Path::new(env!("CARGO_BIN_EXE_okvm")).parent().unwrap();
    let path = format!("{}:{}:/usr/sbin:/sbin", programs.display(), env::var("PATH").unwrap());
    let typed = dialogue.lines().filter_map(|line| line.strip_prefix("ok "));
    let keys = Files::new().with("keys", typed.map(|line| format!("{line}\n")).collect::<String>());
    let mut shell = tool("timeout", "coreutils");
    shell.args(["600", "bash", "-eo", "pipefail", "-c", commands]).env("PATH", path);
    shell.current_dir(folder.path()).stdin(fs::File::open(keys.join("keys")).unwrap());
    let output = shell.output().unwrap();
    let both = [output.stdout, output.stderr].concat();
    let printed: String = String::from_utf8_lossy(&both)
        .lines()
        .map(|line| format!("{}\n", line.trim_end()))
        .collect();
    match output.status.success() && how.holds(dialogue, &printed) {
        true => Ok(()),
        false => Err(format!("{commands}ended with {}, and printed\n{printed}\n", output.status)),
    }
}

/// The `sh` blocks of a page run in order, in one folder. One that ends at the prompt is followed
/// by a `text` block with the dialogue. With `output`, any `text` block has what was printed.
fn replay(page: &Path, folder: &Files, output: Option<Match>) -> Vec<Result<(), String>> {
    let (text, mut outcomes) = (fs::read_to_string(page).unwrap(), Vec::new());
    let blocks = blocks(&text);
    for (index, &(language, commands)) in blocks.iter().enumerate() {
        if language != "sh" || NOT_FOR_HERE.iter().any(|word| commands.contains(word)) {
            continue;
        }
        let is_shown = output.is_some() || commands.ends_with("'auto-boot?=false'\n");
        let dialogue = match blocks.get(index + 1) {
            Some(&("text", dialogue)) if is_shown => dialogue,
            _ => "",
        };
        outcomes.push(try_out(folder, commands, dialogue, output.unwrap_or(Match::Exactly)));
    }
    outcomes
}

fn run_pages(needing_powerpc: bool, least: usize) {
    let mut outcomes = Vec::new();
    let apart = [&WITH_OUTPUT[..], &[BOOTLOADER_GUIDE]].concat();
    for page in pages().into_iter().filter(|page| !apart.iter().any(|it| page.ends_with(it))) {
        let text = fs::read_to_string(&page).unwrap();
        let blocks = blocks(&text);
        let fetches =
            |commands: &str| ["ppc64el", "prep-disk"].iter().any(|it| commands.contains(it));
        if blocks.iter().any(|block| block.0 == "sh" && fetches(block.1)) != needing_powerpc {
            continue;
        }
        let folder = if needing_powerpc { clone_with_powerpc() } else { clone() };
        outcomes.extend(replay(&page, &folder, None));
    }
    assert_all_ran(outcomes, least);
}

fn assert_all_ran(outcomes: Vec<Result<(), String>>, least: usize) {
    assert!(outcomes.len() >= least, "only {} blocks were found", outcomes.len());
    let failures: String = outcomes.into_iter().filter_map(Result::err).collect();
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn the_commands_of_each_page_run_as_printed() {
    run_pages(false, 26);
}

#[test]
fn the_pages_on_cards_print_what_they_show() {
    for page in WITH_OUTPUT {
        let page = root().join("docs").join(page);
        assert_all_ran(replay(&page, &Files::new(), Some(Match::Exactly)), 1);
    }
}

#[test]
fn with_debians_powerpc_packages_the_bootloader_guide_prints_what_it_shows() {
    // The guide's download is left out: `scripts/ppc64el` has fetched the same package, once for all.
    let (folder, modules) = (Files::new(), powerpc::debian("grub"));
    let package = modules.ancestors().find(|folder| folder.ends_with("ppc64el/grub")).unwrap();
    std::os::unix::fs::symlink(package, folder.join("debian")).unwrap();
    let page = root().join("docs").join(BOOTLOADER_GUIDE);
    assert_all_ran(replay(&page, &folder, Some(Match::ButForNumbers)), 4);
}

#[test]
fn with_debians_powerpc_packages_the_commands_of_the_other_pages_run_as_printed() {
    run_pages(true, 3);
}

#[test]
fn with_debians_powerpc_packages_the_readme_s_transcripts_are_real() {
    let text = fs::read_to_string(root().join("README.md")).unwrap();
    let of_language = |language| blocks(&text).into_iter().filter(move |block| block.0 == language);
    let folder = clone_with_powerpc().with("bad-disk.toml", of_language("toml").next().unwrap().1);
    let outcomes = of_language("console").map(|(_, transcript)| {
        let (typed, shown): (Vec<_>, Vec<_>) =
            transcript.split_inclusive('\n').partition(|line| line.starts_with("$ "));
        let commands: String = typed.iter().map(|line| &line[2..]).collect();
        let status = u8::from(transcript.contains("FAIL"));
        let commands = format!("set +e\n{commands}test $? = {status}");
        try_out(&folder, &commands, &shown.concat(), Match::ButForNumbers)
    });
    assert_all_ran(outcomes.collect(), 2);
}

#[test]
fn with_debians_powerpc_packages_the_demo_boots_grub() {
    let (demo, shown) =
        ("env -u CARGO_TARGET_DIR OKVM=okvm scripts/demo", "Hello from GRUB for powerpc");
    try_out(&clone_with_powerpc(), demo, shown, Match::Exactly).unwrap();
}

/// A heading's anchor, as GitHub and GitLab make it.
fn anchor(heading: &str) -> String {
    let kept = heading.trim_start_matches('#').trim().chars();
    let kept = kept.filter(|&c| c.is_alphanumeric() || " -_".contains(c));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

#[test]
fn each_link_leads_somewhere_and_the_index_lists_each_page() {
    let index = fs::read_to_string(root().join("docs/README.md")).unwrap();
    for page in pages() {
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(name == "README.md" || index.contains(&format!("({name})")), "{name}");
        let text = fs::read_to_string(&page).unwrap();
        let prose: String = text.split("```").step_by(2).collect();
        let targets = prose.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
        for target in targets.filter(|target| !target.starts_with("https://")) {
            let (file, wanted) = target.split_once('#').unwrap_or((target, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_heading = || {
                let text = fs::read_to_string(&file).unwrap();
                text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted)
            };
            assert!(file.exists() && (wanted.is_empty() || has_heading()), "{name}: {target}");
        }
    }
}
