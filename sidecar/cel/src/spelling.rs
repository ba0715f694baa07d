//! How strings and times are spelt. Whoever stores values for expressions to read uses these too, so that the two agree.

/// At most `chars` characters of a user's text, for quoting in a message.
pub fn excerpt(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

pub fn quote(text: &str) -> String {
    match text.bytes().any(|byte| byte < b' ' || byte == b'"' || byte == b'\\') {
        true => serde_json::Value::from(text).to_string(),
        false => ["\"", text, "\""].concat(),
    }
}

/// The parser also takes ISO 8601's other spellings, so the RFC's shape is checked first.
pub fn rfc3339_nanos(text: &str) -> Option<i128> {
    let bytes = text.as_bytes();
    let has_separators = [(4, b'-'), (7, b'-'), (13, b':'), (16, b':')].iter().all(|(at, c)| bytes.get(*at) == Some(c));
    let (local, offset_seconds) = match text.strip_suffix(['Z', 'z']) {
        Some(local) => (local, 0),
        None => {
            let (local, offset) = text.split_at_checked(text.len().checked_sub(6)?)?;
            let &[sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] = offset.as_bytes() else { return None };
            let number =
                |tens: u8, ones: u8| Some(char::from(tens).to_digit(10)? * 10 + char::from(ones).to_digit(10)?);
            let seconds =
                i128::from(number(h1, h2).filter(|h| *h < 24)? * 60 + number(m1, m2).filter(|m| *m < 60)?) * 60;
            (local, if sign == b'-' { -seconds } else { seconds })
        }
    };
    // The parser would take a leap second for the second before it, and so for another row's key.
    if !has_separators
        || bytes.get(17) == Some(&b'6')
        || !local.as_bytes().get(17..)?.iter().all(|c| c.is_ascii_digit() || *c == b'.')
    {
        return None;
    }
    // Civil arithmetic reaches 9999-12-31, a common "never", which is beyond the library's instants.
    let since_epoch = local.parse::<jiff::civil::DateTime>().ok()?.duration_since(jiff::civil::date(1970, 1, 1).into());
    Some(since_epoch.as_nanos() - offset_seconds * 1_000_000_000)
}
