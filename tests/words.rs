//! The words of the user interface, each by its behaviour. The cases are in `words/*.txt`:
//!
//! ```text
//! word | a command line | what it prints
//! word | a command line | ~ a part of what it prints
//! word | @ the_name_of_the_test_that_covers_it
//! ```
//!
//! White space in the output counts only as a separator. Each line starts in hexadecimal with an
//! empty stack, and must leave the stack empty. Lines that start with `-- ` are comments.

use std::{collections::HashSet, fs, path::Path};

use crate::support::*;

const CHECKLIST: &str = include_str!("words/checklist.txt");
const FORTH: &str = include_str!("words/forth.txt");
const FORTH_2012: &str = include_str!("words/forth-2012.txt");
const ADMIN: &str = include_str!("words/admin.txt");
const DEVICE: &str = include_str!("words/device.txt");
pub const CLIENT_DEBUGGING: &str = include_str!("words/client-debugging.txt");
pub const ASSEMBLER: &str = include_str!("words/assembler.txt");
const DEBUGGING: &str = include_str!("words/debugging.txt");
const PACKAGES: &str = include_str!("words/packages.txt");

fn rows(table: &str) -> impl Iterator<Item = (&str, &str, &str)> {
    table.lines().filter(|line| !line.is_empty() && !line.starts_with("-- ")).map(|line| {
        let (word, rest) = line.split_once(" | ").expect(line);
        let (command, printed) = rest.split_once(" |").unwrap_or((rest, ""));
        (word.trim(), command, printed.trim())
    })
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Types each case of a table at one machine's prompt.
pub fn check(command: Okvm, table: &str) {
    check_then(command, table, "");
}

/// The same, with more input after the last case.
pub fn check_then(command: Okvm, table: &str, last: &str) {
    const AFTER: &str = "device-end depth hex . clear";
    let cases: Vec<_> = rows(table).filter(|(_, line, _)| !line.starts_with("@ ")).collect();
    let input: String = cases.iter().map(|(_, line, _)| format!("{line}\n{AFTER}\n")).collect();
    let output =
        command.option("--setenv", "auto-boot?=false").stdin(input + last).output().exits(0);
    let mut rest = output.stdout.as_str();
    let mut wrong = Vec::new();
    for (word, line, expected) in cases {
        let printed;
        (_, rest) = rest.split_once(&format!("ok {line}\n")).expect(line);
        (printed, rest) = rest.split_once(&format!("ok {AFTER}\n")).expect(line);
        let printed = squeezed(printed);
        let right = match expected.strip_prefix("~ ") {
            Some(part) => printed.contains(part),
            None => printed == squeezed(expected),
        };
        if !right || !rest.starts_with("0 ") {
            let depth = rest.lines().next().unwrap();
            wrong.push(format!(
                "{word}: `{line}` gave `{printed}`, not `{expected}`; depth {depth}"
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn each_word_of_the_checklist_has_help_and_a_test() {
    let names: Vec<_> = CHECKLIST.split_once("\n\n").unwrap().1.split_whitespace().collect();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests");
    let sources: String = fs::read_dir(&folder)
        .unwrap()
        .chain(fs::read_dir(folder.join("display")).unwrap())
        .filter_map(|file| fs::read_to_string(file.unwrap().path()).ok())
        .collect();
    let mut tested = HashSet::new();
    for (word, line, _) in
        [FORTH, ADMIN, DEBUGGING, DEVICE, CLIENT_DEBUGGING, ASSEMBLER].into_iter().flat_map(rows)
    {
        match line.strip_prefix("@ ") {
            Some(test) => assert!(sources.contains(&format!("fn {test}()")), "no test {test}"),
            None => assert!(line.split(' ').any(|typed| typed == word), "{word} is not in {line}"),
        }
        tested.insert(word);
    }
    let untested: Vec<_> = names.iter().filter(|name| !tested.contains(*name)).collect();
    assert!(untested.is_empty(), "{untested:?} have no test");

    let help = forth(&names.iter().map(|name| format!("help {name}\n")).collect::<String>());
    for name in names {
        assert!(
            help.lines().any(|line| line.starts_with(&format!("{name} ( "))),
            "{name} has no help"
        );
    }
}

#[test]
fn the_forth_language_group_behaves_as_annex_a_says() {
    under_each_accel(|accel| check(run_under(accel), FORTH));
}

#[test]
fn the_words_of_forth_2012_and_the_64_bit_extension_behave() {
    check(run(), FORTH_2012);
}

#[test]
fn the_device_words_that_no_other_test_types_behave() {
    check(run(), DEVICE);
}

#[test]
fn the_administration_group_behaves_as_annex_a_says() {
    check(run(), ADMIN);
}

#[test]
fn the_firmware_debugging_group_behaves_as_annex_a_says() {
    check(run(), DEBUGGING);
}

#[test]
fn packages_instances_and_paths_behave_as_clauses_3_and_4_say() {
    check(run(), PACKAGES);
}

#[test]
fn the_hayes_core_tests_and_their_companions_pass() {
    under_each_accel(|accel| {
        // The tester names these floating-point words even where it has found that there are none.
        let command =
            run_under(accel).eval(": 0e 0 ; : fdrop drop ; : f@ abort ; : fconf= abort ;");
        let command = command
            .option("--script", gforth_file("/test/ttester.fs"))
            .eval(": { t{ ; : } }t ; : require parse-name 2drop ;");
        // gforth's own tests also use some of its own words.
        let command = command.eval(": d<> d= 0= ; : d> 2swap d< ; : d<= d> 0= ; : d>= d< 0= ;");
        let suites = ["coretest", "coreext", "dbltest", "postpone", "deferred"]
            .map(|name| gforth_file(&format!("/test/{name}.fs")));
        let command = suites.iter().fold(command, |command, file| command.option("--script", file));
        // The last line shows that a wrong result would have been reported.
        let output =
            command.eval(".( finished) t{ 1 -> 2 }t").stdin("typed text\n").output().exits(0);
        let (results, control) = output.stdout.split_once("finished").unwrap();
        assert!(
            !results.contains("INCORRECT RESULT") && !results.contains("WRONG NUMBER"),
            "{results}"
        );
        assert!(results.contains("YOU SHOULD SEE TWO SEPARATE LINES"), "{results}");
        assert!(control.contains("INCORRECT RESULT"));
    });
}

/// Every category, with the lines that `help` shows for it.
fn categories() -> Vec<(String, String, Vec<String>)> {
    let overview = forth("help");
    let listed = overview.lines().skip(1).map(|line| line.trim().split_once(' ').unwrap());
    let listed: Vec<_> = listed.collect();
    let all = forth(
        &listed.iter().map(|(name, _)| format!("help {name}\n.( @@) cr\n")).collect::<String>(),
    );
    let pages = all.split("@@\n").map(|page| page.lines().map(String::from).collect());
    listed
        .iter()
        .zip(pages)
        .map(|((name, title), page)| ((*name).into(), title.trim().into(), page))
        .collect()
}

#[test]
fn help_covers_every_word_in_categories_of_one_screen() {
    let categories = categories();
    for (name, _, lines) in &categories {
        assert!((1..=23).contains(&lines.len()), "help {name} has {} lines", lines.len());
    }
    let lines = categories.iter().flat_map(|(_, _, lines)| lines);
    let explained: HashSet<_> =
        lines.filter_map(|line| line.split_once(" ( ")).map(|(name, _)| name).collect();
    for word in forth("words").split_whitespace() {
        assert!(explained.contains(word), "{word} is in no category");
    }
}

/// `OKVM_WRITE_DOCS=1` writes the page instead.
#[test]
fn the_word_reference_is_what_help_says() {
    let mut page = String::from(
        "# Word reference\n\nWhat `help` says of every built-in word. `OKVM_WRITE_DOCS=1 make e2e \
         ONLY=word_reference`\nwrites this page from the firmware.\n",
    );
    for (name, title, lines) in categories() {
        page += &format!("\n## {name}\n\n{title}.\n\n```text\n{}\n```\n", lines.join("\n"));
    }
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/words.md");
    if std::env::var_os("OKVM_WRITE_DOCS").is_some() {
        fs::write(&path, &page).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == page,
        "docs/words.md is out of date; its head says how to write it"
    );
}
