//! Reads the table of docs/limits.md, and holds a refusal against its row.

use crate::support::Output;

pub struct Row {
    pub area: &'static str,
    pub what: &'static str,
    /// The first number of the limit, in bytes if it is a size and in seconds if it is a time.
    pub figure: u64,
    /// The footnote after the limit, or nothing.
    pub mark: &'static str,
    /// The ways in which a message may write the figure.
    spellings: Vec<String>,
    beyond: &'static str,
}

pub fn rows() -> impl Iterator<Item = Row> {
    let lines = include_str!("../../docs/limits.md").lines();
    lines.filter(|line| line.starts_with("| ")).skip(1).map(Row::parse)
}

impl Row {
    fn parse(line: &'static str) -> Self {
        let cells: Vec<_> = line.split('|').map(str::trim).collect();
        let ["", area, what, limit, beyond, ""] = cells[..] else { panic!("not a row: {line}") };
        let mut words = limit.split(' ').skip_while(|word| !word.starts_with(char::is_numeric));
        let digits = words.next().unwrap_or_else(|| panic!("no figure: {line}"));
        let number: u64 = digits.replace(',', "").parse().unwrap();
        let unit = words.next().unwrap_or_default().trim_end_matches(',');
        let power = ["KiB", "MiB", "GiB"].iter().position(|&known| known == unit);
        let figure = number << power.map_or(0, |power| 10 * (power + 1));
        let mut spellings = vec![figure.to_string(), format!("{figure:#x}")];
        match power {
            Some(_) => spellings.extend([format!("{digits} {unit}"), format!("{digits}{unit:.1}")]),
            None => spellings.push(digits.into()),
        }
        let mark = ["†", "‡"].into_iter().find(|mark| limit.ends_with(mark)).unwrap_or_default();
        Self { area, what, figure, mark, spellings, beyond }
    }

    /// The status is the one after "exit" or "throws". The message names the figure, unless the
    /// row quotes other words.
    #[track_caller]
    pub fn assert_refusal(&self, output: Output) {
        let mut words = self.beyond.split([' ', ',', ';', ':']);
        words.find(|word| ["exit", "throws"].contains(word));
        match words.next() {
            Some(status) => _ = output.clone().exits(status.parse().unwrap()),
            None => assert_ne!(output.status, 0, "{output:?}"),
        }
        let told = format!("{}{}", output.stdout, output.stderr);
        let stands_alone = |figure: &String| {
            told.match_indices(figure).any(|(at, _)| {
                !told[..at].ends_with(|c: char| c.is_numeric() || c == ':')
                    && !told[at + figure.len()..].starts_with(char::is_numeric)
            })
        };
        let is_named = match self.beyond.split('"').nth(1) {
            Some(quoted) => told.contains(quoted),
            None => self.spellings.iter().any(stands_alone),
        };
        assert!(is_named, "the message does not name the limit: {output:?}");
    }
}
