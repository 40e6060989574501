//! Finds the name that a misspelt one was meant to be.

/// The choice most like `name`; none only when there are no choices.
pub fn nearest<'a>(name: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // No valid name is this long, and the comparison is quadratic.
    let name: String = name.chars().take(64).flat_map(char::to_lowercase).collect();
    let likeness = |choice: &str| {
        strsim::jaro_winkler(&name, choice) + strsim::normalized_damerau_levenshtein(&name, choice)
    };
    choices.into_iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// The item that `name` names, in any letter case, or else a message with the nearest.
pub fn choose<T: Copy>(what: &str, name: &str, choices: &[(T, &str)]) -> Result<T, String> {
    let found = choices.iter().find(|choice| choice.1.eq_ignore_ascii_case(name.trim()));
    found.map(|choice| choice.0).ok_or_else(|| {
        let nearest = nearest(name, choices.iter().map(|choice| choice.1)).unwrap_or_default();
        format!("unknown {what} `{name}`; did you mean `{nearest}`?")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_abbreviations_and_other_case_find_their_word() {
        let keys = ["disk", "dir", "memory", "timeout", "fail-on"];
        for (typed, meant) in
            [("dsik", "disk"), ("mem", "memory"), ("FAIL_ON", "fail-on"), ("disks", "disk")]
        {
            assert_eq!(nearest(typed, keys), Some(meant));
        }
    }
}
