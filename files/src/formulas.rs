//! Keeps a spreadsheet from running a cell's text, in a way that can be undone: with one more apostrophe in front.

use std::borrow::Cow;

fn needs_guard(text: &str) -> bool {
    let rest = text.trim_start_matches('\'');
    // Text that is blank would be taken for no value.
    rest.starts_with(['\t', '\r', '\n'])
        || rest.trim_start().starts_with(['=', '+', '-', '@'])
        || rest.trim_matches([' ', '\t', '\x1a']).is_empty()
}

pub fn guarded(text: &str) -> Cow<'_, str> {
    if needs_guard(text) { format!("'{text}").into() } else { text.into() }
}

pub fn unguarded(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}
