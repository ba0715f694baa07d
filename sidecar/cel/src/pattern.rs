//! Regular expressions. CEL gives them RE2's meaning, in which Perl's classes and word boundaries know only ASCII.

use regex::{Regex, RegexBuilder};

use crate::{Dialect, Trouble};

const COMPILED_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Pattern {
    /// As the user wrote it, which is what a search is charged by.
    pub source: String,
    pub regex: Regex,
}

impl Pattern {
    pub fn compile(source: &str, dialect: Dialect) -> Result<Pattern, Trouble> {
        let spelt = match dialect {
            Dialect::First => source.to_owned(),
            Dialect::Second => as_re2_means_it(source),
        };
        let built = RegexBuilder::new(&spelt).size_limit(COMPILED_BYTES).dfa_size_limit(COMPILED_BYTES).build();
        let regex = built.map_err(|error| Trouble::Wrong(error.to_string()))?;
        Ok(Pattern { source: source.to_owned(), regex })
    }
}

/// The `regex` crate lets classes nest, so each replacement also fits between brackets.
fn as_re2_means_it(source: &str) -> String {
    let mut spelt = String::with_capacity(source.len());
    let mut rest = source;
    while let Some((before, escaped)) = rest.split_once('\\') {
        spelt.push_str(before);
        let mut characters = escaped.chars();
        let letter = characters.next();
        rest = characters.as_str();
        match letter {
            Some('d') => spelt.push_str("[0-9]"),
            Some('D') => spelt.push_str("[^0-9]"),
            Some('w') => spelt.push_str("[0-9A-Za-z_]"),
            Some('W') => spelt.push_str("[^0-9A-Za-z_]"),
            Some('s') => spelt.push_str(r"[\t\n\f\r\x20]"),
            Some('S') => spelt.push_str(r"[^\t\n\f\r\x20]"),
            // With a brace it is one of the crate's own, such as `\b{start}`.
            Some('b') if !rest.starts_with('{') => spelt.push_str(r"(?-u:\b)"),
            Some('B') => spelt.push_str(r"(?-u:\B)"),
            Some('Q') => {
                let quoted;
                (quoted, rest) = rest.split_once(r"\E").unwrap_or((rest, ""));
                spelt.push_str(&regex::escape(quoted));
            }
            other => spelt.extend(std::iter::once('\\').chain(other)),
        }
    }
    spelt + rest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn finds(pattern: &str, dialect: Dialect, text: &str) -> Option<bool> {
        Pattern::compile(pattern, dialect).ok().map(|pattern| pattern.regex.is_match(text))
    }

    #[test]
    fn classes_know_only_ascii_and_quotes_are_literal() {
        for (pattern, text, expected) in [
            (r"^[\d\s]+$", "1 2", true),
            (r"^[^\W]$", "é", false),
            (r"a\b", "aé", true),
            (r"^\Qa.\d\E\d$", r"a.\d1", true),
            (r"^\\d$", r"\d", true),
        ] {
            assert_eq!(finds(pattern, Dialect::Second, text), Some(expected), "{pattern}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1_000, ..ProptestConfig::default() })]

        #[test]
        fn any_text_is_rewritten_without_a_panic(source in r"(\\|[QEbdé{}\[\]]|.){0,12}") {
            as_re2_means_it(&source);
        }

        #[test]
        fn on_ascii_text_both_dialects_find_the_same(
            pattern in r"(\\[dDwWsSbB\\]|\[\^?(\\[dDwWsS]|a){1,2}\]|[a1 _|^$]|a\*){1,4}",
            text in r"[a1 _\\-]{0,4}",
        ) {
            let first = finds(&pattern, Dialect::First, &text);
            prop_assert!(first.is_none() || first == finds(&pattern, Dialect::Second, &text));
        }
    }
}
